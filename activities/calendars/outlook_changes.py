"""Changing an Outlook calendar. As over CalDAV, each request is journalled first, and overwrites no edit."""

import json
import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from activities.calendars.changes import CHANGED, Change
from activities.calendars.dav import Document
from activities.calendars.outlook import Item, OutlookSource, document_of
from activities.calendars.outlook_rules import recurrence
from activities.calendars.ranges import Slot
from activities.calendars.sources import ics_text
from activities.mailboxes import http
from activities.scheduling.times import name_of
from schemas.services.calendars import CalendarChange, CalendarError, CalendarEvent

_EVENTS = re.compile(r"(?ms)^BEGIN:VEVENT$.*?^END:VEVENT$")


class OutlookChange(Change):
    source: OutlookSource

    async def add(self, title: str, slot: Slot, location: str, description: str, rule: str) -> bool:
        if await self._has(title, slot):
            return False
        event = {
            "subject": title,
            "body": {"contentType": "text", "content": description},
            "location": {"displayName": location},
            # Graph makes one event of two requests with the same one.
            "transactionId": self._uid,
            **self._times(slot, repeats=bool(rule)),
            **({"recurrence": recurrence(rule, slot.start, self.source.zone)} if rule else {}),
        }
        await self._make("add", "", None, json.dumps(event, ensure_ascii=False))
        return True

    async def adopt(self, text: str, title: str) -> tuple[CalendarEvent, bool]:
        event, document = await self.invited(text, title)
        first, *exceptions = _EVENTS.findall(ics_text(document.encode()))
        if exceptions or re.search(r"(?m)^(RDATE|EXDATE|EXRULE)", first):
            raise CalendarError(
                "That series has exceptions, which cannot be carried over. Accept it in Outlook."
            )
        rule = "".join(re.findall(r"(?m)^RRULE:(.*)", first))
        slot = Slot(event.start, event.end, event.all_day)
        return event, await self.add(event.title, slot, event.location, event.description, rule)

    async def move(self, event: CalendarEvent, document: Document, slot: Slot, *, series: bool) -> None:
        if whole := series and bool(event.recurrence):
            zone, start = self.source.zone, slot.start.astimezone(self.source.zone)
            if (start.date(), slot.all_day) != (event.start.astimezone(zone).date(), event.all_day):
                raise CalendarError(
                    "At Outlook a series can only get another time of day. Cancel it, and add it anew."
                )
            document = await self._master(document)
            day = self.source.moment(json.loads(document.text), "start").astimezone(zone).date()
            first = datetime.combine(day, start.timetz())
            slot = Slot(first, first + (slot.end - slot.start), slot.all_day)
        await self._make("move", document.href, document, json.dumps(self._times(slot, repeats=whole)))

    async def cancel(self, event: CalendarEvent, document: Document, *, series: bool) -> None:
        document = await self._master(document) if series and event.recurrence else document
        await self._make("cancel", document.href, document, None)

    def _has_guests(self, event: CalendarEvent, document: Document) -> bool:
        return bool(event.guests)

    async def _require_writable(self) -> None:
        await self.source.collection()

    async def _master(self, occurrence: Document) -> Document:
        path = f"events/{quote(json.loads(occurrence.text)['seriesMasterId'], safe='')}"
        return document_of(await self.source.ask(lambda: self.source.graph.get(path)))

    def _times(self, slot: Slot, *, repeats: bool) -> dict[str, Any]:
        """A series needs a named zone to keep its time of day. Otherwise UTC, which is never ambiguous."""
        name = name_of(self.source.zone) if repeats or slot.all_day else ""
        zone = self.source.zone if name or slot.all_day else UTC
        times = {"start": slot.start, "end": slot.end}
        return {"isAllDay": slot.all_day} | {
            key: {"dateTime": f"{time.astimezone(zone):%Y-%m-%dT%H:%M:%S}", "timeZone": name or "UTC"}
            for key, time in times.items()
        }

    async def _send(self, change: CalendarChange, *, again: bool) -> None:
        graph, collection = self.source.graph, await self.source.collection()
        body: Item = json.loads(self._memory.blobs.get(change.after)) if change.after else {}
        path, version = f"events/{change.resource}", {"If-Match": change.etag or "*"}

        def went_through(status: int) -> bool:
            if change.action != "move":
                return status == (409 if change.action == "add" else 404)
            as_sent = {"Prefer": f'outlook.timezone="{body["start"]["timeZone"]}"'}
            held = http.fields(graph.call("GET", path, as_sent)) if status == 412 else {}
            return bool(held) and all(
                held[key]["dateTime"].startswith(body[key]["dateTime"]) for key in ("start", "end")
            )

        def send() -> None:
            try:
                if change.action == "add":
                    graph.call("POST", f"{collection}/events", json=body)
                else:
                    graph.call("PATCH" if body else "DELETE", path, version, json=body or None)
            except http.Refused as error:
                if error.status not in (404, 409, 412):
                    raise
                if not (again and went_through(error.status)):
                    raise CalendarError(CHANGED) from None

        try:
            await self.source.ask(send)
        finally:
            self._calendars.look_again(self.source.name)
