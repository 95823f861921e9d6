"""One configured calendar: where its text comes from, and its events on some days."""

import asyncio
import json
import os
import re
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from activities.calendars.dav import MOST_BYTES, Document, Server, calendar_errors
from activities.files.decoding import decode_text
from activities.files.reading import Unreadable, confined
from activities.mailboxes.accounts import Account
from activities.scheduling.times import name_of
from schemas.ids import hashed
from schemas.services.calendars import CalendarError, CalendarEvent, CalendarSettings

_CHILD = Path(__file__).with_name("child.py")
_CHILD_SECONDS = 90
_SLACK = timedelta(days=2)
"""A server does not know in which zone floating times and whole days are meant."""
_ADDRESS = re.compile(r"(?i)(https?|webcals?)://(?:([^/?#]*)@)?(.*)")


class Source:
    def __init__(
        self,
        name: str,
        settings: CalendarSettings,
        home: Path,
        zone: tzinfo | Callable[[], tzinfo],
        clean: Callable[[Any], Any],
        account: Account | None = None,
    ) -> None:
        self.name, self.settings = name, settings
        self._zone = zone if callable(zone) else lambda: zone
        self._home, self._clean = home, clean
        self._collection: str | None = None
        self.server: Server | None = None
        self._password = os.environ.get(settings.password_env, "").strip()
        self.secrets = [self._password]
        self._tokens = account.tokens if account else None
        if account and account.settings.login == "google":
            # Another of the account's calendars goes by its id, which is in its settings at Google.
            url = f"{account.settings.api}/{quote(settings.calendar or account.me.address)}/events/"
            self.server, self._collection = Server(url, None, self._tokens), url
        if remote := _ADDRESS.fullmatch(settings.address):
            user, _, password = map(unquote, (remote[2] or "").partition(":"))
            user, self._password = settings.username or user, password or self._password
            url = f"{'http' if remote[1].lower() == 'http' else 'https'}://{remote[3]}"
            self.server = Server(url, (user, self._password) if user else None)
            # Whoever knows a feed's address can read it.
            self.secrets += [password, *([] if user else [settings.address, url])]

    @property
    def zone(self) -> tzinfo:
        return self._zone()

    def check(self) -> None:
        """What can be known without a request."""
        if self._tokens:
            with calendar_errors():
                self._tokens.check()
            return
        if name := self.settings.mailbox:
            raise CalendarError(f"[mailboxes.{name}] has no sign-in. `springdrift login` makes one.")
        if not self.settings.address:
            raise CalendarError(f"{self.settings.url_env} is not set.")
        if self.settings.username and not self._password:
            raise CalendarError(f"{self.settings.password_env} is not set.")
        if not (self.server or self._path().exists()):
            raise CalendarError("Its url is neither a web address, nor a file or folder that exists.")

    async def collection(self) -> str | None:
        """None unless it is on a CalDAV server."""
        self.check()
        feed = re.search(r"(?i)^webcal|\.ics(\?|$)", self.settings.address)
        if self.server and not feed and not self._collection:
            self._collection = await self.server.collection(self.settings.calendar, self.name)
        return self._collection

    async def documents(self, start: datetime, end: datetime) -> list[Document]:
        collection = await self.collection()
        if not self.server:
            return await asyncio.to_thread(self._files)
        if collection:
            return await self.server.between(collection, start - _SLACK, end + _SLACK)
        return [Document(ics_text(await self.server.feed()))]

    async def expand(
        self, documents: list[Document], start: datetime, end: datetime
    ) -> tuple[list[tuple[CalendarEvent, Document]], list[str]]:
        """Each event with the document that it is in, and what was left out."""
        if not documents:
            return [], []
        found = await self.ical("expand", documents=[each.text for each in documents], start=start, end=end)
        events = [(self.event(fields), documents[fields["document"]]) for fields in found["events"]]
        return events, [f"{self.name}: {problem}" for problem in self._clean(found["problems"][:20])]

    def event(self, fields: dict[str, Any]) -> CalendarEvent:
        own = {key: value for key, value in fields.items() if key != "document"}
        start, end = (datetime.fromisoformat(own[key]).astimezone(self.zone) for key in ("start", "end"))
        digest = hashed(json.dumps(own, sort_keys=True), 8)
        # With a fixed offset: two times of one zone compare wrongly in the hour that autumn repeats.
        times = {"start": start.isoformat(), "end": end.isoformat()}
        names = {"calendar": self.name, "id": f"{self.name}/{start:%Y-%m-%d}/{digest}"}
        return CalendarEvent.model_validate(self._clean(own) | times | names)

    async def ical(self, task: str, **job: object) -> dict[str, Any]:
        zone = name_of(self.zone)
        data = json.dumps(job, default=datetime.isoformat).encode()
        try:
            return await confined(_CHILD, {"task": task, "zone": zone}, data, _CHILD_SECONDS, "a fixed limit")
        except Unreadable as error:
            raise CalendarError(self._clean(str(error))) from None

    def _path(self) -> Path:
        address = self.settings.address
        path = unquote(urlsplit(address).path) if address.lower().startswith("file:") else address
        return self._home / os.path.expanduser(path)  # noqa: PTH111 - Path's raises on an unknown user.

    def _files(self) -> list[Document]:
        path = self._path()
        try:
            inside = (
                sorted(each for each in path.iterdir() if each.suffix.lower() == ".ics")
                if path.is_dir()
                else [path]
            )
            files = [each for each in inside if each.is_file()]
            if sum(each.stat().st_size for each in files) > MOST_BYTES:
                raise CalendarError(f"It is over the limit of {MOST_BYTES // 1_000_000} MB.")
            return [Document(ics_text(each.read_bytes())) for each in files]
        except OSError as error:
            raise CalendarError(f"Its file cannot be read: {error.strerror}.") from None


def ics_text(data: bytes) -> str:
    """Lines are unfolded first, since some programs fold in the middle of a character."""
    text = decode_text(data if b"\0" in data[:100] else re.sub(rb"\r?\n[ \t]", b"", data))[0]
    # With a space after "BEGIN:VEVENT", the library would see no event.
    return "\n".join(line.rstrip() for line in re.sub(r"\n[ \t]", "", text).split("\n"))
