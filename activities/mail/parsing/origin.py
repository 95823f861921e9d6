"""What a mail's headers show about who, or what, sent it."""

import re
from email.message import Message

from schemas.services.mail import Authentication, Automatic

_DAEMON = re.compile(r"(?:mailer-daemon|postmaster)@")
_NO_REPLY = re.compile(r"(?:no|do[-_.]?not)[-_.]?reply\b[^@]*@")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"|\([^()]*\)')
_RESULT = re.compile(r"\s*(dmarc|dkim|spf)\s*=\s*(\w+)")
_DOMAIN = re.compile(r"\s(?:header\.(?:from|d|i)|smtp\.mailfrom)=(?:\S*@)?([\w.-]+)")


def automatic(message: Message, sender: str, me: str) -> Automatic | None:
    def said(name: str) -> list[str]:
        return [re.split(r"[;(]", value)[0].strip().lower() for value in message.get_all(name, [])]

    if sender == me or me in said("x-loop"):
        return "own"
    report = message.get_content_type() == "multipart/report"
    if report or _DAEMON.match(sender) or "x-failed-recipients" in message:
        return "bounce"
    if (
        set(said("auto-submitted")) - {"no"}
        or "auto_reply" in said("precedence")
        or any(name in message for name in ("x-autoreply", "x-autorespond"))
    ):
        return "automatic"
    if "<>" in said("return-path"):
        return "bounce"
    listed = any(name in message for name in ("list-id", "list-unsubscribe", "list-post", "mailing-list"))
    if listed or {"bulk", "list", "junk"} & set(said("precedence")):
        return "bulk"
    return "automatic" if _NO_REPLY.match(sender) else None


def authentication(message: Message, sender: str) -> Authentication:
    """What the receiving server found (RFC 8601). It writes at the top; a sender can write what is below."""
    headers = [_QUOTED.sub(" ", value).lower() for value in message.get_all("authentication-results", [])]
    if not headers:
        return "none"
    server = headers[0].partition(";")[0]
    reports = [_results(header, sender) for header in headers if header.partition(";")[0] == server]
    results = set().union(*reports)
    if "dmarc=fail" in results:
        return "fail"
    if "aligned" in reports[0]:
        return "pass"
    failed = results & {"spf=fail", "spf=softfail", "dkim=fail"}
    return "fail" if failed and "aligned" not in results else "none"


def _results(header: str, sender: str) -> set[str]:
    """Each `method=result`, and `aligned` if one that passed was for the sender's own domain."""
    found, domain = set(), sender.rpartition("@")[2]
    for clause in header.split(";"):
        if result := _RESULT.match(clause):
            found.add(f"{result[1]}={result[2]}")
            checked = _DOMAIN.findall(clause)
            if result[2] == "pass" and any(f".{domain}".endswith(f".{name}") for name in checked):
                found.add("aligned")
    return found
