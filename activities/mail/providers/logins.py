"""The mail password as people paste it, and what a server's refusal of it really means."""

import os
import re
import unicodedata
from collections.abc import Callable

from activities.mail.providers.base import MailError, Misconfigured, Unreachable

PASSWORD = "SPRINGDRIFT_MAIL_PASSWORD"
NO_PASSWORDS = (
    "takes no password at all, not even an app password: it needs OAuth, which Springdrift's mail lacks."
    " Have it forward to a mailbox elsewhere, or use AgentMail."
)

_APP_PASSWORD = re.compile(r"(?:\w{4} ){3}\w{4}")
_OUTLOOK = re.compile(r"(?:^|\.)(?:office365|outlook|office|hotmail|live)\.com\.?$")
_OAUTH_ONLY = re.compile(r"(?i)basic ?auth|5\.7\.139")
_WRONG = re.compile(r"(?i)AUTHENTICATIONFAILED|credentials|password|failures|failed (?:login|attempt)")
_PASSING = re.compile(
    r"(?i)\[(?:UNAVAILABLE|INUSE|LIMIT|SERVERBUG|OVERQUOTA|THROTTLED)\]|too many|maximum number|exceeded"
    r"|try again|temporar|throttl|rate limit|busy|system error|not connected"
)
_accepted: set[str] = set()
"""Tried first from then on, so that a server sees no failed login at each look."""


def spellings() -> list[str]:
    """The likeliest first. Google shows an app password in groups, parted by no-break spaces."""
    typed = os.environ.get(PASSWORD, "").strip("\r\n")
    if any(unicodedata.category(char) == "Cc" and char != "\t" for char in typed):
        raise Misconfigured(f"{PASSWORD} holds a line break or a control character.")
    words = "".join(" " if unicodedata.category(char) == "Cf" else char for char in typed).split()
    if not words:
        raise Misconfigured(f"{PASSWORD} is not set. Set it, then restart the agent.")
    spaced, joined = " ".join(words), "".join(words)
    likely = [joined, typed] if _APP_PASSWORD.fullmatch(spaced) else [typed, spaced, joined]
    return sorted(dict.fromkeys(likely), key=lambda spelling: spelling not in _accepted)


def log_in(attempt: Callable[[str], None]) -> None:
    """`attempt` raises `Misconfigured` for a password that is refused. The first refusal is the one told."""
    refusal: Misconfigured | None = None
    for password in spellings():
        try:
            attempt(password)
        except Misconfigured as error:
            refusal = refusal or error
        except Exception:
            if not refusal:  # Otherwise the server has hung up on the first try.
                raise
        else:
            _accepted.add(password)
            return
    assert refusal
    raise refusal


def is_outlook(host: str) -> bool:
    return _OUTLOOK.search(host) is not None


def passes(answer: str) -> bool:
    """Whether the server's "no" is about its own state, and not about the account."""
    return "[UNAVAILABLE]" in answer or bool(_PASSING.search(answer) and not _WRONG.search(answer))


def refusal(server: str, user: str, answer: str) -> MailError:
    if passes(answer):
        return Unreachable(f"{server} put off the login, and will be tried again: {answer[:200]}")
    return refused_login(server, user, answer)


def refused_login(server: str, user: str, answer: str) -> Misconfigured:
    if _OAUTH_ONLY.search(answer):
        return Misconfigured(f"{server} {NO_PASSWORDS}")
    said = f"{server} refused the login of {user}: {answer[:200]}"
    if re.search(r"(?i)not enabled for IMAP|IMAP (?:access )?is disabled|enable IMAP", answer):
        return Misconfigured(f"{said} Switch IMAP on in the account's settings.")
    return Misconfigured(f"{said} Check mail.username and {PASSWORD}. Many providers need an app password.")
