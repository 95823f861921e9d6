"""The calendars' tools. An event's text is outside text, since anyone can send an invitation."""

import asyncio
import re
from datetime import datetime, timedelta, tzinfo
from functools import partial
from itertools import islice
from typing import Annotated

from pydantic import Field, StringConstraints

from activities.calendars.agenda import Calendars, event_times
from activities.calendars.changes import Change, writable
from activities.calendars.checkup import NOT_SET_UP
from activities.calendars.free import free_periods
from activities.calendars.outlook import OutlookSource
from activities.calendars.outlook_changes import OutlookChange
from activities.calendars.ranges import Slot, period_of, slot_of
from activities.calendars.sources import ics_text
from activities.scheduling.times import appointments
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, as_tool_error, tool
from memory.cycles.readings import made_by_agent
from memory.files import FileStore
from schemas.containment import Exit
from schemas.files import StoredFile
from schemas.services.calendars import Agenda, CalendarError, CalendarEvent
from schemas.settings import Settings
from schemas.text import clip, headline
from schemas.typed_times import TimeError, span_of
from schemas.typed_times.clocks import clock_of

_LISTED, _GAPS, _CLASHES = 100, 40, 3
_CLASH_SECONDS = 5
_INVITATION_BYTES = 1_000_000

_Line = Annotated[str, StringConstraints(strip_whitespace=True, max_length=300)]
_Given = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=300)]


class Range(ToolInput):
    start: _Line = Field(default="today", description='A day, a time or "next week".')
    end: _Line = ""
    calendar: _Line = ""


class Gaps(Range):
    length: _Given = Field(default="30m", description="The shortest gap of use.")
    earliest: _Given = Field(default="09:00", description="On each day.")
    latest: _Given = "18:00"


class Times(ToolInput):
    start: _Given = Field(description='"2027-03-14 09:00". A day alone: all day.')
    end: _Line = Field(default="", description='A time, a last day, or a length: "90m".')


class NewEvent(Times):
    title: _Given
    location: _Line = ""
    description: str = Field(default="", max_length=8_000)
    repeats: _Line = Field(default="", description="An RRULE.")
    calendar: _Line = ""


class Listed(ToolInput):
    id: _Given = Field(description="From list_events.")
    title: _Given = Field(description="As listed, so that the operator sees which event is meant.")
    tell_guests: bool = Field(default=False, description="Only if the operator agrees that guests get mail.")
    series: bool = Field(default=False, description="Every occurrence, and not only this one.")


class Move(Listed, Times):
    pass


class Invitation(ToolInput):
    file: _Given = Field(description="The id or name of the .ics file that came with a mail or message.")
    title: _Given = Field(description="The event's title, so that the operator sees what is added.")
    calendar: _Line = ""


def _no_calendar(settings: Settings) -> str:
    return "" if settings.calendars else NOT_SET_UP


def _no_caldav(settings: Settings) -> str:
    any_writable = any(each.may_be_writable for each in settings.calendars.values())
    return _no_calendar(settings) or ("" if any_writable else "Changing a calendar needs its CalDAV address.")


# A change is repeatable, since its retry sends the same conditional request.
_changing = partial(tool, Effect.OUTSIDE, repeatable=True, lacks=_no_caldav)


# It only reads, and all that leaves is a range of days for a server that the operator chose.
@tool(Effect.READS, lacks=_no_calendar)
async def list_events(arguments: Range, context: ToolContext, calendars: Calendars) -> str:
    """The operator's calendar events."""
    with as_tool_error(CalendarError, TimeError):
        start, end = period_of(arguments.start, arguments.end, calendars.zone, context.now)
        agenda = await calendars.between(start, end, arguments.calendar)
    if agenda.unread and not (agenda.events or agenda.stale):
        raise ToolError(" ".join([*_doubts(agenda, calendars.zone), "No events were found otherwise."]))
    lines, chars = [], 2_000 if len(agenda.events) <= 3 else 150
    for event in agenda.events[:_LISTED]:
        words = "\n".join([event.title, event.location, headline(event.description, chars)])
        context.read(event.id, words, by_agent=event.by_agent)
        lines.append(_line(event, chars))
    if agenda.problems:
        context.read("events that were left out", "\n".join(agenda.problems))
    if more := len(agenda.events) - len(lines):
        lines.append(f"And {more:,} more. Ask for fewer days.")
    heading = f"Events from {_period(start, end, calendars.zone)}: {len(agenda.events)}"
    return "\n".join([heading, *lines, *agenda.problems, *_doubts(agenda, calendars.zone)])


@tool(Effect.READS, on_request=True, lacks=_no_calendar)
async def find_free_time(arguments: Gaps, context: ToolContext, calendars: Calendars) -> str:
    """The gaps in the operator's calendars and appointments."""
    zone = calendars.zone
    with as_tool_error(CalendarError, TimeError):
        start, end = period_of(arguments.start, arguments.end, zone, context.now)
        least = timedelta(seconds=span_of(arguments.length).seconds)
        hours = clock_of(arguments.earliest, "start"), clock_of(arguments.latest, "end")
        if hours[0] >= hours[1]:
            raise ToolError("earliest must come before latest.")
        agenda = await calendars.between(start, end, arguments.calendar)
    if agenda.unread.keys() - agenda.stale.keys():
        raise ToolError(" ".join([*_doubts(agenda, zone), "So it is not known when the operator is free."]))
    busy = [(event.start, event.end) for event in agenda.events if event.busy]
    for job in context.memory.schedule.of_kind("appointment"):
        busy += appointments(job.timing, zone, start, end) if job.state == "active" else []
    gaps = list(islice(free_periods(busy, (max(start, context.now), end), hours, least, zone), _GAPS + 1))
    lines = [f"Free: {_period(*gap, zone)}" for gap in gaps[:_GAPS]] or ["There is no such gap."]
    lines += ["And more after that."] * (len(gaps) > _GAPS)
    lines += ["Some events could not be read: list_events names them."] * bool(agenda.problems)
    return "\n".join([*lines, *_doubts(agenda, zone)])


def _check_new(arguments: NewEvent, context: ToolContext, calendars: Calendars) -> None:
    with as_tool_error(CalendarError, TimeError):
        writable(calendars, arguments.calendar)
        slot_of(arguments.start, arguments.end, calendars.zone, context.asked)


def _new_exit(arguments: NewEvent, context: ToolContext) -> Exit:
    text = "\n".join([arguments.title, arguments.location, arguments.description])
    return Exit(way="own", to=[arguments.calendar or "the calendar"], text=text)


def _listed_exit(arguments: Listed, context: ToolContext) -> Exit:
    if arguments.tell_guests:
        return Exit(way="open", to=["the event's guests"])
    return Exit(way="own", to=[arguments.id.partition("/")[0]])


def _invitation_exit(arguments: Invitation, context: ToolContext) -> Exit:
    """A stranger's links are theirs. In a file of the agent's, folds and escapes could hide one."""
    own = made_by_agent(context.memory, _invitation_file(arguments, context))
    return Exit(way="open" if own else "own", to=[arguments.calendar or "the calendar"])


def _check_invitation(arguments: Invitation, context: ToolContext, calendars: Calendars) -> None:
    with as_tool_error(CalendarError, TimeError):
        writable(calendars, arguments.calendar)
    _invitation(arguments, context)


def _check_listed(arguments: Listed, context: ToolContext, calendars: Calendars) -> None:
    with as_tool_error(CalendarError, TimeError):
        writable(calendars, arguments.id.partition("/")[0])
        if isinstance(arguments, Move):
            slot_of(arguments.start, arguments.end, calendars.zone, context.asked)


async def _new_in_words(arguments: NewEvent, context: ToolContext, calendars: Calendars) -> Wording:
    with as_tool_error(CalendarError, TimeError):
        name = writable(calendars, arguments.calendar).name
        slot = slot_of(arguments.start, arguments.end, calendars.zone, context.asked)
        told = f"Add “{arguments.title}” to {name}: {_slot(slot, calendars.zone)}."
        return Wording(told + await _clashes(slot, calendars), ["title", "start", "end", "calendar"])


async def _clashes(slot: Slot, calendars: Calendars, but: str = "") -> str:
    """Whole days are left out, since most are birthdays and holidays."""
    if slot.all_day or slot.end <= slot.start:
        return ""
    try:
        agenda = await asyncio.wait_for(calendars.between(slot.start, slot.end), _CLASH_SECONDS)
    except (CalendarError, TimeoutError):
        return " Clashes could not be checked."
    busy = [event for event in agenda.events if event.busy and not event.all_day and event.id != but]
    named = [f"{_quoted(event.title)} ({event_times(event)})" for event in busy[:_CLASHES]]
    told = f" It overlaps {', '.join(named)}{', and more' * (len(busy) > _CLASHES)}." * bool(busy)
    return told + "".join(f" Clashes in {name} could not be checked." for name in agenda.unread)


def _quoted(title: str) -> str:
    """Whoever sent the invitation wrote it, and must not seem to end the quotation."""
    return "“" + re.sub('[“”„‟"＂]', "'", headline(title, 80)) + "”"


async def _listed_in_words(arguments: Listed, context: ToolContext, calendars: Calendars) -> Wording:
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.id.partition("/")[0])
        event, _ = await change.find(arguments.id, arguments.title, tell_guests=True)
        which = f"{_quoted(event.title)} in {change.source.name}"
        told, clashes = f"Cancel {which}, on {event_times(event)}", ""
        if isinstance(arguments, Move):
            slot = slot_of(arguments.start, arguments.end, calendars.zone, context.asked, event)
            told = f"Move {which}. Now: {event_times(event)}. New: {_slot(slot, calendars.zone)}"
            clashes = await _clashes(slot, calendars, but=event.id)
    guests = " Its guests may get mail about it." * arguments.tell_guests
    return Wording(f"{told}{_others(event, arguments)}.{clashes}{guests}", [*Move.model_fields])


async def _invitation_in_words(arguments: Invitation, context: ToolContext, calendars: Calendars) -> Wording:
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.calendar)
        event, _ = await change.invited(_invitation(arguments, context), arguments.title)
    told = f"Add the invitation {_quoted(event.title)} to {change.source.name}: {event_times(event)}."
    told += await _clashes(Slot(event.start, event.end, event.all_day), calendars)
    return Wording(told, [*Invitation.model_fields])


@_changing(check=_check_new, sends=_new_exit, in_words=_new_in_words, closes=True)
async def add_event(arguments: NewEvent, context: ToolContext, calendars: Calendars) -> str:
    """Add an event to a calendar. It invites nobody."""
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.calendar)
        slot = slot_of(arguments.start, arguments.end, calendars.zone, context.asked)
        words = (arguments.location, arguments.description, arguments.repeats)
        added = await change.resumed() or await change.add(arguments.title, slot, *words)
    return _added(context, added, change, arguments.title, _slot(slot, calendars.zone))


@_changing(on_request=True, check=_check_listed, sends=_listed_exit, in_words=_listed_in_words)
async def move_event(arguments: Move, context: ToolContext, calendars: Calendars) -> str:
    """Give an event another time. Without an end it keeps its length."""
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.id.partition("/")[0])
        if await change.resumed():
            return "Moved."
        event, document = await change.find(arguments.id, arguments.title, tell_guests=arguments.tell_guests)
        slot = slot_of(arguments.start, arguments.end, calendars.zone, context.asked, event)
        await change.move(event, document, slot, series=arguments.series)
    context.receipt(f"Event moved to {_slot(slot, calendars.zone)}: {headline(event.title, 60)}")
    return f"Moved to {_slot(slot, calendars.zone)}{_others(event, arguments)}."


@_changing(on_request=True, check=_check_listed, sends=_listed_exit, in_words=_listed_in_words)
async def cancel_event(arguments: Listed, context: ToolContext, calendars: Calendars) -> str:
    """Take an event out of its calendar."""
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.id.partition("/")[0])
        if await change.resumed():
            return "Cancelled."
        event, document = await change.find(arguments.id, arguments.title, tell_guests=arguments.tell_guests)
        await change.cancel(event, document, series=arguments.series)
    context.receipt(f"Event cancelled: {headline(event.title, 60)}, {event_times(event)}")
    return f"Cancelled the event of {event_times(event)}{_others(event, arguments)}."


@_changing(on_request=True, check=_check_invitation, sends=_invitation_exit, in_words=_invitation_in_words)
async def add_invitation(arguments: Invitation, context: ToolContext, calendars: Calendars) -> str:
    """Add an invitation from a mail or a file to a calendar. Its organiser is sent no answer."""
    with as_tool_error(CalendarError, TimeError):
        change = _change(context, calendars, arguments.calendar)
        if await change.resumed():
            return f"Added to {change.source.name}."
        event, added = await change.adopt(_invitation(arguments, context), arguments.title)
    return _added(context, added, change, event.title, event_times(event))


def _added(context: ToolContext, added: bool, change: Change, title: str, times: str) -> str:
    told = f"{'Added to' if added else 'It was already in'} {change.source.name}"
    context.receipt(f"{told}: {headline(title, 60)}, {times}")
    context.warned = not added
    return f"{told}: {times}."


def _others(event: CalendarEvent, arguments: Listed) -> str:
    if not event.recurrence:
        return ""
    return ", with all its series" if arguments.series else ", and no other of its series"


def _invitation(arguments: Invitation, context: ToolContext) -> str:
    files = FileStore(context.memory.librarian, context.memory.blobs)
    return ics_text(files.data(_invitation_file(arguments, context).id))


def _invitation_file(arguments: Invitation, context: ToolContext) -> StoredFile:
    files = FileStore(context.memory.librarian, context.memory.blobs)
    found = files.called(arguments.file)
    found = [file for file in found if file.id in context.message.files] or found
    if len(found) != 1 or found[0].size > _INVITATION_BYTES:
        raise ToolError(
            f"No one invitation is kept as {headline(arguments.file)}. Give its id, or use add_event."
        )
    return found[0]


def _change(context: ToolContext, calendars: Calendars, name: str) -> Change:
    kind = OutlookChange if isinstance(writable(calendars, name), OutlookSource) else Change
    return kind(calendars, name, context.memory, context.record_id, context.cycle_id, context.asked)


def _line(event: CalendarEvent, chars: int) -> str:
    parts = [
        f"{event_times(event)}: {event.title}",
        "added by you" if event.by_agent else "",
        event.location and f"at {event.location}",
        "repeats" if event.recurrence else "",
        "" if event.busy else "not busy",
        f"guests {clip(', '.join(event.guests), chars)}" if event.guests else "",
        f"id {event.id}",
        event.description and f"notes: {headline(event.description, chars)}",
    ]
    return " | ".join(filter(None, parts))


def _doubts(agenda: Agenda, zone: tzinfo) -> list[str]:
    return [
        f"The calendar {name} cannot be read. {why}"
        + (
            f" This is its copy of {seen.astimezone(zone):%a %H:%M}."
            if (seen := agenda.stale.get(name))
            else ""
        )
        for name, why in agenda.unread.items()
    ]


def _period(start: datetime, end: datetime, zone: tzinfo) -> str:
    first, last = start.astimezone(zone), end.astimezone(zone)
    return f"{first:%a %Y-%m-%d %H:%M} to {last:{'' if first.date() == last.date() else '%a %Y-%m-%d '}%H:%M}"


def _slot(slot: Slot, zone: tzinfo) -> str:
    if not slot.all_day:
        return _period(slot.start, slot.end, zone)
    days = (f"{each.astimezone(zone):%a %Y-%m-%d}" for each in (slot.start, slot.end - timedelta(seconds=1)))
    return f"{' to '.join(dict.fromkeys(days))}, all day"
