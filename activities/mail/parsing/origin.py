"""What a mail's headers show about who, or what, sent it."""

import re
from collections.abc import Iterator
from email.message import Message
from itertools import dropwhile

from schemas.services.mail import Authentication, Automatic

_DAEMON = re.compile(r"(?:mailer-daemon|postmaster)@")
_NO_REPLY = re.compile(r"(?:no|do[-_.]?not)[-_.]?reply\b[^@]*@")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"|\((?:[^()\\]|\\.)*\)')
_RESULT = re.compile(r"\s*(dmarc|dkim|spf)\s*=\s*(\w+)")
_DOMAIN = re.compile(r"\s(?:header\.(?:from|d|i)|smtp\.mail(?:from)?)=<?(?:\S*@)?([\w.-]+)")

_SPREAD = {
    "icloud.com": {"spf"},
    "messagingengine.com": {"spf"},
    "posteo.de": {"spf"},
    "protonmail.ch": {"spf", "dkim"},
}
"""Providers that spread a report over several headers, and the checks that each has reported by its end.

Of any other, only the first header can be told from one that the sender wrote.
"""
_REPORTS_AS = {
    "gmail.com": "google.com",
    "googlemail.com": "google.com",
    "me.com": "icloud.com",
    "fastmail.com": "messagingengine.com",
    "yahoo.com": "yahoo.com",
    "aol.com": "yahoo.com",
    "posteo.de": "posteo.de",
    "mail.ru": "mail.ru",
}
"""By the IMAP server's domain. There, a report in any other name is the sender's."""
_WRITES_LAST = "mail.ru"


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


def authentication(message: Message, sender: str, host: str = "") -> Authentication:
    """What the receiving server found (RFC 8601). It writes at the top; a sender can write what is below."""
    fields = [(key.lower(), value) for key, value in message.items()]
    expected = _REPORTS_AS.get(_provider(host))
    if expected == _WRITES_LAST:
        fields.reverse()
    headers = [_bare(value) for key, value in fields if key == "authentication-results"]
    if not headers:
        return "none"
    provider = _provider(headers[0])
    if expected not in (None, provider):
        return "none"
    results = set().union(*(_results(header, sender) for header in headers if _provider(header) == provider))
    if "dmarc=fail" in results:
        return "fail"
    if any("aligned" in _results(header, sender) for header in _own_report(fields, provider)):
        return "pass"
    # A server that we do not know may have written a later header itself, so that leaves the matter open.
    if "aligned" in results and provider not in {*_SPREAD, *_REPORTS_AS.values()}:
        return "none"
    return "fail" if results & {"spf=fail", "spf=softfail", "dkim=fail"} else "none"


def _own_report(fields: list[tuple[str, str]], provider: str) -> Iterator[str]:
    """The headers that only the receiving server can have written."""
    reported: set[str] = set()
    for key, value in dropwhile(lambda field: field[0] != "authentication-results", fields):
        if key in ("received", "from"):
            return
        if key == "authentication-results":
            header = _bare(value)
            checks = {found[1] for clause in header.split(";") if (found := _RESULT.match(clause))}
            # There is a DKIM result for each signature, and one of each other kind.
            if _provider(header) != provider or (checks & reported) - {"dkim"}:
                return
            yield header
            reported |= checks
            if reported >= _SPREAD.get(provider, set()):
                return


def _bare(header: str) -> str:
    """Without comments, which nest, and quoted strings. A sender's words can stand in both."""
    for _ in range(10):
        header, found = _QUOTED.subn(" ", header)
        if not found:
            break
    return header.partition("(")[0].lower()


def _provider(name: str) -> str:
    """The domain of a host, or of the server that a header names. Microsoft names none."""
    server = next(iter(name.partition(";")[0].split()), "")
    return "" if "=" in server else ".".join(server.rstrip(".").split(".")[-2:])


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
