"""Adding, moving and cancelling events.

Each request is journalled first and names the version that it may replace. So a retry repeats it harmlessly,
and an edit made meanwhile is never overwritten.
"""

import asyncio
import re
from datetime import UTC, date, datetime, timedelta
from typing import Literal
from xml.sax.saxutils import unescape

from activities.calendars.agenda import Calendars
from activities.calendars.dav import Document, NoAnswer, Server
from activities.calendars.ranges import Slot, midnight
from activities.calendars.sources import Source
from memory.stores import Memory
from schemas.ids import hashed
from schemas.services.calendars import CalendarChange, CalendarError, CalendarEvent
from schemas.text import headline

CHANGED = "That event has been changed or removed since it was listed, so nothing was done. List it again."


class Change:
    """One tool call's change to one calendar."""

    def __init__(
        self, calendars: Calendars, name: str, memory: Memory, record_id: str, cycle_id: str, asked: datetime
    ) -> None:
        self.source = writable(calendars, name)
        self._calendars, self._memory = calendars, memory
        self._record_id, self._cycle_id = record_id, cycle_id
        self._stamp = asked.astimezone(UTC).replace(microsecond=0)

    async def resumed(self) -> bool:
        """Whether an earlier attempt began this change, which has now been seen through."""
        if begun := self._memory.librarian.get(CalendarChange, self._record_id):
            await self._send(begun, again=True)
        return begun is not None

    async def add(self, title: str, slot: Slot, location: str, description: str, rule: str) -> bool:
        """False if the calendar has it already, as when a model asks twice."""
        if await self._has(title, slot):
            return False
        uid = self._uid
        words = {"title": title, "location": location, "description": description, "rule": rule}
        made = await self.source.ical("create", uid=uid, stamp=self._stamp, **words, **vars(slot))
        await self._make("add", f"{_hash(uid)}.ics", None, made["text"])
        return True

    async def invited(self, text: str, title: str) -> tuple[CalendarEvent, str]:
        """An invitation's event, and the document that would hold it."""
        made = await self.source.ical("adopt", text=text, uid=f"{_hash(text)}@springdrift", stamp=self._stamp)
        return _titled(self.source.event(made["event"]), title), made["text"]

    async def adopt(self, text: str, title: str) -> tuple[CalendarEvent, bool]:
        event, document = await self.invited(text, title)
        if await self._has(event.title, Slot(event.start, event.end, event.all_day)):
            return event, False
        await self._make("add", f"{_hash(event.uid)}.ics", None, document)
        return event, True

    async def find(self, event_id: str, title: str, *, tell_guests: bool) -> tuple[CalendarEvent, Document]:
        try:
            day = date.fromisoformat(event_id.split("/")[1])
        except (IndexError, ValueError):
            raise CalendarError(
                f"{headline(event_id)} is not an event's id. list_events gives them."
            ) from None
        await self._require_writable()
        start = midnight(day, self.source.zone)
        found = [
            pair for pair in await self._events(start, start + timedelta(hours=25)) if pair[0].id == event_id
        ]
        if not found:
            raise CalendarError(CHANGED)
        event, document = found[0]
        if not document.etag:
            raise CalendarError(
                "The server does not say which version it holds, so a change could undo another's."
            )
        if self._has_guests(event, document) and not tell_guests:
            raise CalendarError(
                "Nothing was done: that event has guests, and the server may mail them about a change."
                " If the operator wants that, call again with tell_guests."
            )
        return _titled(event, title), document

    async def move(self, event: CalendarEvent, document: Document, slot: Slot, *, series: bool) -> None:
        task = "move_series" if series and event.recurrence else "move"
        moved = await self.source.ical(task, **self._about(event, document), **vars(slot))
        await self._make("move", document.href, document, moved["text"])

    async def cancel(self, event: CalendarEvent, document: Document, *, series: bool) -> None:
        left = None
        if event.recurrence and not series:
            left = (await self.source.ical("cancel", **self._about(event, document)))["text"]
        await self._make("cancel", document.href, document, left)

    @property
    def _uid(self) -> str:
        return f"{_hash(self._record_id)}@springdrift"

    def _has_guests(self, event: CalendarEvent, document: Document) -> bool:
        without_alarms = re.sub(r"(?ims)^BEGIN:VALARM.*?^END:VALARM", "", document.text)
        return re.search(r"(?im)^ATTENDEE[;:]", without_alarms) is not None

    async def _require_writable(self) -> None:
        await self._collection()

    def _about(self, event: CalendarEvent, document: Document) -> dict[str, object]:
        return {
            "text": document.text,
            "was": event.start,
            "recurrence": event.recurrence,
            "stamp": self._stamp,
        }

    async def _events(self, start: datetime, end: datetime) -> list[tuple[CalendarEvent, Document]]:
        return (await self.source.expand(await self.source.documents(start, end), start, end))[0]

    async def _has(self, title: str, slot: Slot) -> bool:
        await self._require_writable()
        near = (event for event, _ in await self._events(slot.start, slot.start + timedelta(seconds=1)))
        return any(
            _same(event.title, title) and (event.start, event.end) == (slot.start, slot.end) for event in near
        )

    async def _collection(self) -> tuple[Server, str]:
        if not ((collection := await self.source.collection()) and self.source.server):
            await self.source.documents(self._stamp, self._stamp)  # A refused login is the likelier cause.
            raise CalendarError(f"{self.source.name} is an ICS address, which can only be read.")
        return self.source.server, collection

    async def _make(
        self, action: Literal["add", "move", "cancel"], href: str, before: Document | None, after: str | None
    ) -> None:
        def record() -> CalendarChange:
            blobs = self._memory.blobs
            change = CalendarChange(
                id=self._record_id,
                cycle_id=self._cycle_id,
                calendar=self.source.name,
                action=action,
                resource=href.rpartition("/")[2],
                etag=before.etag if before else None,
                before=blobs.put(before.text) if before else None,
                after=blobs.put(after) if after else None,
            )
            return self._memory.librarian.write(change)

        change = await asyncio.to_thread(record)
        try:
            await self._send(change, again=False)
        except NoAnswer:
            try:
                await self._send(change, again=True)
            except CalendarError as error:
                raise CalendarError(
                    f"{error} The change may have been made: list the events to see."
                ) from None

    async def _send(self, change: CalendarChange, *, again: bool) -> None:
        server, collection = await self._collection()
        href = f"{collection.rstrip('/')}/{change.resource}"
        headers = {"If-Match": change.etag} if change.etag else {"If-None-Match": "*"}
        if change.after:
            headers["Content-Type"] = "text/calendar; charset=utf-8"
            answer = await server.send("PUT", href, self._memory.blobs.get(change.after), headers)
        else:
            answer = await server.send("DELETE", href, "", headers)
        self._calendars.look_again(self.source.name)
        if answer.status in (404, 409, 412) or b"no-uid-conflict" in answer.body:
            if not (again and await self._went_through(server, href, change)):
                raise CalendarError(
                    CHANGED if change.etag else "The calendar has a version of that event already."
                )
        else:
            answer.require(200, 201, 204)

    async def _went_through(self, server: Server, href: str, change: CalendarChange) -> bool:
        held = await server.send("GET", href)
        if not change.after:
            return held.status in (404, 410)
        # Nobody else knows a new event's address, and a changed one carries this call's time.
        return held.status == 200 and (
            not change.etag or f"{self._stamp:%Y%m%dT%H%M%SZ}".encode() in held.body
        )


def writable(calendars: Calendars, name: str) -> Source:
    """The one named, or else the first that can be changed."""
    sources = [calendars.source(name)] if name else list(calendars.sources.values())
    if not (source := next((each for each in sources if each.settings.may_be_writable), None)):
        raise CalendarError(f"{', '.join(each.name for each in sources)} can only be read.")
    return source


def _titled(event: CalendarEvent, title: str) -> CalendarEvent:
    """The operator approves a call by the title in it, so that must be the event's own."""
    if not _same(event.title, title):
        raise CalendarError("Nothing was done: that is not the event's title. Give it as it was listed.")
    return event


def _same(one: str, other: str) -> bool:
    return headline(unescape(one), 300).casefold() == headline(unescape(other), 300).casefold()


def _hash(text: str) -> str:
    return hashed(text, 32)
