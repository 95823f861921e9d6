"""An AgentMail inbox, through its SDK. Mail is fetched raw, so that it is read just as IMAP's is."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from activities.mail.providers import base
from activities.mail.providers.base import Doubt, Fetched, MailError, Misconfigured, Survey, Unreachable
from schemas.services.mail import MailSending, MailSettings, private_url

if TYPE_CHECKING:
    import httpx
    from agentmail.core.request_options import RequestOptions
    from agentmail.inboxes.messages.client import MessagesClient
    from agentmail.messages.types import MessageItem

_KEY = "AGENTMAIL_API_KEY"
_ONCE: "RequestOptions" = {"max_retries": 0}
_OVERLAP = timedelta(days=3)
"""The list is ordered by when a mail was sent, which can be well before it arrived."""


class AgentMailProvider:
    def __init__(self, settings: MailSettings) -> None:
        self._settings = settings
        self._inbox = settings.me.address

    @property
    def name(self) -> str:
        return f"agentmail:{self._inbox}"

    def check(self) -> None:
        if not find_spec("agentmail"):
            raise Misconfigured(
                "AgentMail's SDK is not installed. In Springdrift's folder, run: pip install '.[agentmail]'"
            )
        base.secret(_KEY)

    @contextlib.contextmanager
    def open(self) -> Iterator["AgentMailbox"]:
        with self._client(sending=False) as (messages, http):
            yield AgentMailbox(messages, http, self._inbox)

    def send(self, mail: MailSending, text: str, answered_remote_id: str | None) -> str:
        # Each list is given even when empty, so that the service adds no recipient of its own.
        letter: dict[str, Any] = {"to": mail.to, "cc": mail.cc, "bcc": mail.bcc, "text": text}
        letter |= {"headers": base.robot_marks(mail), "idempotency_key": mail.id, "request_options": _ONCE}
        with self._client(sending=True) as (messages, _):
            if answered_remote_id:
                return messages.reply(self._inbox, _in_path(answered_remote_id), **letter).message_id
            return messages.send(self._inbox, subject=mail.subject, **letter).message_id

    @contextlib.contextmanager
    def _client(self, *, sending: bool) -> Iterator[tuple["MessagesClient", "httpx.Client"]]:
        self.check()
        import httpx
        from agentmail import AgentMail
        from agentmail.core.api_error import ApiError
        from agentmail.environment import AgentMailEnvironment

        url = self._settings.agentmail_url
        with httpx.Client(timeout=base.SILENCE_SECONDS, verify=base.tls_context(self._settings)) as http:
            where = AgentMailEnvironment(http=url, websockets="")
            client = AgentMail(environment=where, api_key=base.secret(_KEY).strip(), httpx_client=http)
            try:
                yield client.inboxes.messages, http
            except ApiError as error:
                raise _failure(error.status_code or 0, error.body, sending) from None
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                raise base.connection_error(url, error) from None
            except httpx.HTTPError as error:
                lost = base.connection_error(url, error)
                raise (Doubt(str(lost)) if sending else lost) from None


def _in_path(message_id: str) -> str:
    """The SDK puts an id into its URL as it is, and a sender's Message-ID may hold `/`, `?` or `#`."""
    return quote(message_id, safe="")


def _failure(status: int, body: object, sending: bool) -> Exception:
    said = f"AgentMail answered {status}: {str(getattr(body, 'message', body))[:200]}"
    if status == 401 or (status in (403, 404) and not sending):
        return Misconfigured(f"{said}. Check {_KEY} and mail.address.")
    if not sending or status == 429:
        return Unreachable(said)
    return MailError(said) if status // 100 == 4 and status not in (408, 409) else Doubt(said)


class AgentMailbox:
    """A position is two arrival times: of the old inbox's newest mail, and of the newest that was read."""

    def __init__(self, messages: "MessagesClient", http: "httpx.Client", inbox: str) -> None:
        self._messages = messages
        self._http = http
        self._inbox = inbox

    def survey(self) -> Survey:
        page = self._messages.list(
            self._inbox, limit=base.OLD_STORED, labels=["received"], request_options=_ONCE
        )
        newest = max((item.created_at for item in page.messages), default=datetime(2000, 1, 1, tzinfo=UTC))
        return Survey(f"{newest.isoformat()} {newest.isoformat()}", [], self._readable(page.messages[::-1]))

    def after(
        self, position: str, known: Callable[[str], bool], old: Callable[[Fetched], bool]
    ) -> Iterator[tuple[Fetched | None, str]]:
        first, last = map(datetime.fromisoformat, position.split())
        items = [item for item in self._listed(last - _OVERLAP) if item.created_at > first]
        stuck: Unreachable | None = None
        for item in sorted(items, key=lambda item: item.created_at):
            mail = None
            try:
                mail = None if known(item.message_id) else self._fetch(item)
            except Unreachable as error:
                stuck = stuck or error
            last = last if stuck else max(last, item.created_at)
            yield mail, f"{first.isoformat()} {last.isoformat()}"
        if stuck:
            raise stuck

    def _listed(self, after: datetime) -> Iterator["MessageItem"]:
        token = None
        while True:
            page = self._messages.list(
                self._inbox,
                limit=100,
                page_token=token,
                labels=["received"],
                after=after,
                request_options=_ONCE,
            )
            yield from page.messages
            if not (token := page.next_page_token):
                return

    def _readable(self, items: list["MessageItem"]) -> Iterator[Fetched]:
        for item in items:
            with contextlib.suppress(Unreachable):
                yield self._fetch(item)

    def _fetch(self, item: "MessageItem") -> Fetched:
        import httpx
        from agentmail.core.api_error import ApiError

        limit, raw = base.WHOLE_BYTES if item.size <= base.WHOLE_BYTES else base.START_BYTES, bytearray()
        try:
            url = self._messages.get_raw(
                self._inbox, _in_path(item.message_id), request_options=_ONCE
            ).download_url
            if not private_url(url):
                raise Unreachable("AgentMail offered a mail over a connection that is not encrypted.")
            with self._http.stream("GET", url) as response:
                for chunk in response.raise_for_status().iter_bytes():
                    raw += chunk
                    if len(raw) >= limit:
                        break
        except (ApiError, httpx.HTTPStatusError) as error:
            # Not the error's own text, which holds the signed address.
            status = error.status_code if isinstance(error, ApiError) else error.response.status_code
            raise Unreachable(f"AgentMail cannot hand over one mail: it answered {status}.") from None
        return Fetched(item.message_id, bytes(raw[:limit]), item.size, item.created_at)
