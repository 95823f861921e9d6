"""Who is let in: a holder of the token, or a browser that traded a login link for a session.

A session is not a cookie. Cookies go to every port of 127.0.0.1, and so to the pages that the sandbox
serves and to other agents. The page keeps it in its own origin's storage, and sends it as a bearer token.
"""

import hmac
import secrets
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from schemas.base import now

LINK_LIFE = timedelta(days=1)
LINK_LIFE_ONCE_USED = timedelta(minutes=10)
SESSION_LIFE = timedelta(days=30)
_MOST_LINKS = 100


class Logins:
    def __init__(
        self, tokens: Sequence[str], sign: Callable[..., str], clock: Callable[[], datetime] = now
    ) -> None:
        """Sessions are bound to the first token: they outlive a restart, and end when it is changed."""
        self._tokens = list(tokens)
        self._sign = sign
        self._clock = clock
        self._codes: dict[str, datetime] = {}

    def link(self, url: str) -> str:
        """It may land in a log file, so it holds a short-lived code, in the part that is never sent."""
        code = secrets.token_urlsafe(24)
        self._codes = dict([*self._codes.items(), (code, self._clock() + LINK_LIFE)][-_MOST_LINKS:])
        return f"{url}/#login={code}"

    def log_in(self, secret: str) -> str | None:
        """A new session, for a link's code, the token or a session that still holds."""
        moment = self._clock()
        code = next((code for code in self._codes if _same(secret, code)), None)
        if code and moment < self._codes[code]:
            self._codes[code] = min(self._codes[code], moment + LINK_LIFE_ONCE_USED)
        elif not self.admits(secret):
            return None
        return self._session(str(int((moment + SESSION_LIFE).timestamp())))

    def admits(self, secret: str) -> bool:
        if is_token(secret, self._tokens):
            return True
        ends = secret.partition(".")[0][:20]
        return _same(secret, self._session(ends)) and self._clock().timestamp() < int(ends)

    def _session(self, ends: str) -> str:
        return f"{ends}.{self._sign('session', self._tokens[0], ends)}"


def is_token(secret: str, tokens: Sequence[str]) -> bool:
    return any(_same(secret, token) for token in tokens)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="surrogatepass"), secret.encode(errors="surrogatepass"))
