"""All the calendars together, and the copy of their coming days that no turn has to wait for."""

import asyncio
import logging
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo

from activities.calendars import ranges
from activities.calendars.outlook import OutlookSource
from activities.calendars.sources import Source
from activities.mailboxes.accounts import Account
from activities.runtime.secrets import Secrets
from memory.disk import write_whole
from memory.home import Home
from schemas.base import now
from schemas.gates import SensoryEvent
from schemas.ids import hashed
from schemas.services.calendars import (
    Agenda,
    CalendarCopy,
    CalendarError,
    CalendarEvent,
    CalendarSettings,
    SignInEnded,
)
from schemas.text import headline

log = logging.getLogger(__name__)

_COPIED_DAYS = 15
_FAILURES_BEFORE_TELLING = 3
_STAMP = re.compile(r"(?m)^DTSTAMP:.*")
"""Some feeds give the time of the request here."""
_LONGEST = timedelta(days=3_660)


class Calendars:
    def __init__(
        self,
        settings: Mapping[str, CalendarSettings],
        home: Home,
        zone: tzinfo | Callable[[], tzinfo],
        secrets: Secrets,
        accounts: Mapping[str, Account] | None = None,
    ) -> None:
        """`accounts` are the operator's mailboxes, whose sign-in a calendar may share."""
        self._zone = zone if callable(zone) else lambda: zone
        self.sources: dict[str, Source] = {}
        for name, each in settings.items():
            account = (accounts or {}).get(each.mailbox)
            kind = OutlookSource if account and account.graph else Source
            self.sources[name] = kind(name, each, home.path, zone, secrets.clean_json, account)
        secrets.add(*(secret for source in self.sources.values() for secret in source.secrets))
        self._folder = home.cache / "calendars"
        self._copies = {name: copy for name, source in self.sources.items() if (copy := self._load(source))}
        self._changed = {name: asyncio.Event() for name in self.sources}

    @property
    def zone(self) -> tzinfo:
        return self._zone()

    def source(self, name: str) -> Source:
        for source in self.sources.values():
            if source.name.casefold() == name.strip().casefold():
                return source
        raise CalendarError(f"There is no calendar {headline(name)}. Use one of: {', '.join(self.sources)}.")

    async def between(self, start: datetime, end: datetime, only: str = "") -> Agenda:
        """Asks each server. For one that fails, the copy stands in if it covers those days."""
        if not timedelta() < end - start <= _LONGEST:
            raise CalendarError("The last day must not come before the first, or over ten years after it.")
        sources = [self.source(only)] if only else list(self.sources.values())
        parts = await asyncio.gather(*(self._read(source, start, end) for source in sources))
        return Agenda(
            events=_in_order([event for part in parts for event in part.events]),
            problems=[problem for part in parts for problem in part.problems],
            unread={name: why for part in parts for name, why in part.unread.items()},
            stale={name: seen for part in parts for name, seen in part.stale.items()},
        )

    def sensed(self, moment: datetime) -> list[Mapping[str, object]]:
        """What is left of today, from the copies alone. Titles and places are outside text."""
        midnight, copies = self._midnight(moment, 1), dict(self._copies)
        events = [
            event for copy in copies.values() for event in copy.events if event.overlaps(moment, midnight)
        ]
        # Only the first few are shown, and a day of holidays and birthdays must not hide the next meeting.
        timed, whole = (
            [event for event in _in_order(events) if event.all_day == kind] for kind in (False, True)
        )
        return [
            self._attributes(event, copies[event.calendar].seen, moment)
            for event in [*whole[:1], *timed, *whole[1:]]
        ]

    def look_again(self, name: str) -> None:
        self._changed[name].set()

    async def keep_fresh(self, name: str, tell: Callable[[SensoryEvent], object]) -> None:
        source, failures, began = self.sources[name], 0, now()
        while True:
            self._changed[name].clear()
            try:
                await self.refresh(source)
                failures, began = 0, now()
            except Exception as error:  # Whatever one calendar does, the agent goes on.
                failures += 1
                why = str(error) if isinstance(error, CalendarError) else type(error).__name__
                if failures == _FAILURES_BEFORE_TELLING and not isinstance(error, SignInEnded):
                    text = f"The calendar {name} cannot be read."
                    log.warning("%s %s", text, why)
                    event = SensoryEvent(
                        id=f"calendar/{name}/{began.date()}", name="calendar_trouble", text=text, detail=why
                    )
                    with suppress(OSError):
                        await asyncio.to_thread(tell, event)
            minutes = source.settings.refresh_minutes
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    60 * (min(minutes, 2 ** min(failures, 10)) if failures else minutes)
                ):
                    await self._changed[name].wait()

    async def refresh(self, source: Source) -> None:
        moment = now()
        start, end = self._midnight(moment, 0), self._midnight(moment, _COPIED_DAYS)
        content, agenda = await self._fetch(source, start, end)
        found = {"events": agenda.events, "problems": agenda.problems}
        span = {"source": _identity(source), "content": content, "seen": moment, "start": start, "end": end}
        self._copies[source.name] = copy = CalendarCopy.model_validate(found | span)
        await asyncio.to_thread(self._save, source, copy)

    async def _fetch(self, source: Source, start: datetime, end: datetime) -> tuple[str, Agenda]:
        """With a hash of the text. Years of events take seconds to parse, so the same text is parsed once."""
        documents, copy = await source.documents(start, end), self._copies.get(source.name)
        content = await asyncio.to_thread(lambda: _hash(*(_STAMP.sub("", each.text) for each in documents)))
        if copy and copy.content == content and (known := copy.between(start, end)) is not None:
            return content, Agenda(events=known, problems=copy.problems)
        events, problems = await source.expand(documents, start, end)
        return content, Agenda(events=[event for event, _ in events], problems=problems)

    async def _read(self, source: Source, start: datetime, end: datetime) -> Agenda:
        try:
            return (await self._fetch(source, start, end))[1]
        except CalendarError as error:
            unread, copy = {source.name: str(error)}, self._copies.get(source.name)
        if not copy or (kept := copy.between(start, end)) is None:
            return Agenda(unread=unread)
        return Agenda(events=kept, unread=unread, stale={source.name: copy.seen})

    def _attributes(self, event: CalendarEvent, seen: datetime, moment: datetime) -> Mapping[str, object]:
        old = moment - seen > timedelta(minutes=2 * self.sources[event.calendar].settings.refresh_minutes + 5)
        return {
            "when": "all day"
            if event.all_day
            else event_times(event, dated=event.start.date() != event.end.date()),
            "title": headline(event.title, 100),
            "location": headline(event.location, 60) or None,
            "as_of": seen.astimezone(self.zone).isoformat(timespec="minutes") if old else None,
            "untrusted": "true",
        }

    def _midnight(self, moment: datetime, days: int) -> datetime:
        return ranges.midnight(moment.astimezone(self.zone).date() + timedelta(days), self.zone)

    def _load(self, source: Source) -> CalendarCopy | None:
        try:
            copy = CalendarCopy.model_validate_json((self._folder / f"{source.name}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return copy if copy.source == _identity(source) else None

    def _save(self, source: Source, copy: CalendarCopy) -> None:
        with suppress(OSError):  # It is only a cache.
            write_whole(self._folder / f"{source.name}.json", copy.model_dump_json().encode())


def event_times(event: CalendarEvent, *, dated: bool = True) -> str:
    start, end = event.start, event.end - timedelta(seconds=event.all_day)
    day, last = (f"{each:%a %Y-%m-%d}" for each in (start, end))
    if event.all_day:
        return f"{day}, all day" if day == last else f"{day} to {last}, all day"
    until = "" if end == start else f"-{end:%H:%M}" if day == last else f" to {last} {end:%H:%M}"
    return f"{day if dated else ''} {start:%H:%M}{until}".strip()


def _in_order(events: list[CalendarEvent]) -> list[CalendarEvent]:
    return sorted(events, key=lambda event: (event.start, not event.all_day, event.end, event.title))


def _identity(source: Source) -> str:
    settings = source.settings
    return _hash(settings.address or settings.mailbox, settings.username, settings.calendar, str(source.zone))


def _hash(*texts: str) -> str:
    return hashed("\0".join(texts))
