"""Any provider's mailbox, over IMAP."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import UTC
from typing import Any

from imapclient import IMAPClient, SocketTimeout
from imapclient.exceptions import IMAPClientAbortError, IMAPClientError, LoginError

from activities.mail.parsing.message import glance
from activities.mail.providers import base, smtp
from activities.mail.providers.base import Fetched, Misconfigured, Survey, Unreachable
from schemas.base import now
from schemas.mail import MailSending, MailSettings

_GLANCE = "BODY.PEEK[HEADER.FIELDS (MESSAGE-ID DATE FROM SUBJECT)]"
_BATCH = 500


class ImapProvider:
    def __init__(self, settings: MailSettings) -> None:
        self._settings = settings
        self._user = settings.username or settings.me.address
        self._server = f"{settings.imap_host}:{settings.imap_port}"

    @property
    def name(self) -> str:
        """Without the host: an account that moves to another server is still the same mailbox."""
        folder = self._settings.folder
        return f"imap:{self._settings.me.address}/{'INBOX' if folder.upper() == 'INBOX' else folder}"

    def check(self) -> None:
        base.secret(smtp.PASSWORD)
        base.tls_context(self._settings)

    @contextlib.contextmanager
    def open(self) -> Iterator["ImapMailbox"]:
        settings, password = self._settings, base.secret(smtp.PASSWORD)
        implicit = settings.imap_tls == "implicit" or (settings.imap_tls, settings.imap_port) == ("auto", 993)
        context, timeout = base.tls_context(settings), SocketTimeout(15, base.SILENCE_SECONDS)
        try:
            with IMAPClient(
                settings.imap_host, settings.imap_port, ssl=implicit, ssl_context=context, timeout=timeout
            ) as client:
                client.normalise_times = False
                if not implicit:
                    if not client.has_capability("STARTTLS"):
                        raise Misconfigured(f"{self._server} offers no STARTTLS, so no password was sent.")
                    client.starttls(context)
                self._log_in(client, password)
                yield ImapMailbox(client, self._examine(client))
        except (OSError, UnicodeError, IMAPClientError) as error:
            raise base.connection_error(self._server, error) from None

    def send(self, mail: MailSending, text: str, answered_remote_id: str | None) -> None:
        smtp.send(self._settings, mail, text)

    def _log_in(self, client: IMAPClient, password: str) -> None:
        try:
            (client.login if (self._user + password).isascii() else client.plain_login)(self._user, password)
        except LoginError as error:
            if "UNAVAILABLE" in str(error) or isinstance(error.__context__, IMAPClientAbortError):
                raise
            raise smtp.refused_login(self._server, self._user, str(error)) from None

    def _examine(self, client: IMAPClient) -> dict[bytes, Any]:
        try:
            return dict(client.select_folder(self._settings.folder, readonly=True))
        except IMAPClientAbortError:
            raise
        except IMAPClientError as error:
            raise Misconfigured(f"mail.folder: {self._server} cannot open it: {error}") from None


class ImapMailbox:
    """A position is `UIDVALIDITY:UID`. When the first changes, the whole folder is read again."""

    def __init__(self, client: IMAPClient, status: dict[bytes, Any]) -> None:
        self._client = client
        self._validity = str(status.get(b"UIDVALIDITY", 0))
        self._count = int(status.get(b"EXISTS", 0))

    def survey(self) -> Survey:
        first = max(1, self._count - base.OLD_NOTED + 1)
        uids = sorted(self._client.search(f"{first}:{self._count}")) if self._count else []
        glances = []
        for start in range(0, len(uids), _BATCH):
            found = self._client.fetch(uids[start : start + _BATCH], [_GLANCE, "RFC822.SIZE"])
            glances += [glance(_section(item) or b"", item.get(b"RFC822.SIZE", 0)) for item in found.values()]
        return Survey(self._at(max(uids, default=0)), glances, self._readable(uids[-base.OLD_STORED :]))

    def after(self, position: str, known: Callable[[str], bool]) -> Iterator[tuple[Fetched | None, str]]:
        validity, _, uid_text = position.partition(":")
        last = int(uid_text) if validity == self._validity else 0
        # `N:*` also matches the newest mail when that is below N.
        uids = sorted(self._client.search(f"UID {last + 1}:*")) if self._count else []
        stuck: Unreachable | None = None
        for uid in (uid for uid in uids if uid > last):
            mail = None
            try:
                mail = None if known(self._at(uid)) else self._fetch(uid)
            except Unreachable as error:
                stuck = stuck or error
            # The position stays in front of a mail that failed, and those behind it are still read.
            last = last if stuck else uid
            yield mail, self._at(last)
        if stuck:
            raise stuck

    def _readable(self, uids: list[int]) -> Iterator[Fetched]:
        for uid in uids:
            with contextlib.suppress(Unreachable):
                yield from filter(None, [self._fetch(uid)])

    def _fetch(self, uid: int) -> Fetched | None:
        """None if it has been deleted meanwhile."""
        try:
            about = self._client.fetch([uid], ["RFC822.SIZE", "INTERNALDATE"]).get(uid)
            if not about:
                return None
            size = about.get(b"RFC822.SIZE", 0)
            limit = base.WHOLE_BYTES if size <= base.WHOLE_BYTES else base.START_BYTES
            raw = _section(self._client.fetch([uid], [f"BODY.PEEK[]<0.{limit}>"]).get(uid, {}))
        except IMAPClientAbortError:
            raise
        except IMAPClientError as error:
            raise Unreachable(f"The server cannot hand over the mail with UID {uid}: {error}") from None
        if raw is None:
            raise Unreachable(f"The server gave nothing for the mail with UID {uid}.")
        return Fetched(self._at(uid), raw, size, (about.get(b"INTERNALDATE") or now()).astimezone(UTC))

    def _at(self, uid: int) -> str:
        return f"{self._validity}:{uid}"


def _section(item: dict[bytes, Any]) -> bytes | None:
    """Servers differ in how they echo a section's name."""
    return next((value for key, value in item.items() if key.startswith(b"BODY[")), None)
