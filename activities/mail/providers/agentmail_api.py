"""An AgentMail inbox, through its SDK. Mail is fetched raw, so that it is read just as IMAP's is."""

import base64
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from pydantic import BaseModel

from activities.mail.providers import base
from activities.mail.providers.base import (
    Doubt,
    Enclosure,
    Fetched,
    MailError,
    Misconfigured,
    Survey,
    Unconfirmed,
    Unreachable,
)
from activities.runtime import extras
from activities.runtime.retry_after import seconds_asked
from schemas.errors import OperatorError
from schemas.services.mail import MailSending, MailSettings, private_url
from schemas.text import headline

if TYPE_CHECKING:
    import httpx
    from agentmail.core.api_error import ApiError
    from agentmail.core.request_options import RequestOptions
    from agentmail.inboxes.messages.client import MessagesClient
    from agentmail.messages.types import MessageItem

_KEY = "AGENTMAIL_API_KEY"
_ONCE: "RequestOptions" = {"max_retries": 0}
_PASSING = (408, 429, 502, 503, 504)
_MOST_ATTACHED = 4_200_000
"""Bytes. In base64 and with the text, that is the 6 MB that a request may have."""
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
        try:
            extras.require("agentmail", "AgentMail")
        except OperatorError as error:
            raise Misconfigured(str(error)) from None
        base.secret(_KEY)

    def try_out(self) -> None:
        with self._client(sending=False) as (messages, _):
            messages.list(self._inbox, limit=1, request_options=_ONCE)

    @contextlib.contextmanager
    def open(self) -> Iterator["AgentMailbox"]:
        with self._client(sending=False) as (messages, http):
            yield AgentMailbox(messages, http, self._inbox)

    def send(
        self, mail: MailSending, text: str, answered_remote_id: str | None, files: Sequence[Enclosure] = ()
    ) -> str:
        # Each list is given even when empty, so that the service adds no recipient of its own.
        letter: dict[str, Any] = {"to": mail.to, "cc": mail.cc, "bcc": mail.bcc, "text": text}
        letter |= {"headers": base.robot_marks(mail), "idempotency_key": mail.id, "request_options": _ONCE}
        if sum(len(file.data) for file in files) > _MOST_ATTACHED:
            raise MailError(f"AgentMail takes at most {_MOST_ATTACHED / 1e6:g} MB of attachments in a mail.")
        if files:
            letter["attachments"] = [
                {
                    "filename": file.name,
                    "content_type": file.media_type,
                    "content": base64.b64encode(file.data).decode(),
                }
                for file in files
            ]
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
                raise _failure(error, sending) from None
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                raise base.connection_error(url, error) from None
            except httpx.HTTPError as error:
                lost = base.connection_error(url, error)
                raise (Unconfirmed(str(lost)) if sending else lost) from None


def _in_path(message_id: str) -> str:
    """The SDK puts an id into its URL as it is, and a sender's Message-ID may hold `/`, `?` or `#`."""
    return quote(message_id, safe="")


def _failure(error: "ApiError", sending: bool) -> Exception:
    status, body = error.status_code or 0, error.body
    told = body.model_dump() if isinstance(body, BaseModel) else body if isinstance(body, dict) else {}
    said = f"AgentMail answered {status}: {headline(str(told.get('message') or body), 200).rstrip('.')}."
    said += f" {headline(str(told['fix']), 500)}" if told.get("fix") else ""
    if status == 401 or (status in (403, 404) and not sending):
        return Misconfigured(f"{said} Check {_KEY} and mail.address.")
    if not sending or status in _PASSING:
        passing = Unconfirmed(said) if sending and status != 429 else Unreachable(said)
        passing.retry_after = _retry_after(error.headers or {})
        return passing
    return MailError(said) if status // 100 == 4 and status != 409 else Doubt(said)


def _retry_after(headers: Mapping[str, str]) -> float:
    value = next((value for name, value in headers.items() if name.lower() == "retry-after"), "")
    return min(seconds_asked(value) or 0, 86_400)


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
            if isinstance(error, ApiError) and error.status_code in (429, 503):
                raise  # It is the service and not this mail, so the others wait too.
            # Not the error's own text, which holds the signed address.
            status = error.status_code if isinstance(error, ApiError) else error.response.status_code
            raise Unreachable(f"AgentMail cannot hand over one mail: it answered {status}.") from None
        return Fetched(item.message_id, bytes(raw[:limit]), item.size, item.created_at)
