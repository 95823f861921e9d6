"""Typed starts and ends, as ranges of time."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

from character.typed import NoTimeOfDay, TimeError, TwoReadings, days_of, moment_of
from character.typed.clocks import clocks_of, instant
from character.typed.days import readings_of
from character.typed.moments import Edge, later
from character.typed.spans import span_if_any
from character.typed.words import plain, quoted
from schemas.services.calendars import CalendarEvent

_DAY, _USUAL_LENGTH = timedelta(days=1), timedelta(hours=1)


@dataclass(frozen=True)
class Slot:
    start: datetime
    end: datetime
    all_day: bool


def period_of(start: str, end: str, zone: tzinfo, moment: datetime) -> tuple[datetime, datetime]:
    """To the end of the last day named. With no `end`, that is the end of the day or days of `start`."""
    start, today = start or "today", moment.astimezone(zone).date()
    first = moment_of(start, zone, moment, whole_day="start")
    if not end:
        days = readings_of(start, today, True)
        return first, _midnight((days[0].last if days else first.astimezone(zone).date()) + _DAY, zone)
    return first, _end(end, first, zone, moment)


def slot_of(
    start: str, end: str, zone: tzinfo, moment: datetime, before: CalendarEvent | None = None
) -> Slot:
    """A day alone is all day. An event that is moved keeps its length, and what else is not said."""
    today, timed = moment.astimezone(zone).date(), before and not before.all_day
    length = before.end - before.start if before else None
    try:
        # "4pm", of an event that is moved, is on its own day.
        own_day = before and clocks_of(plain(start).removeprefix("at "))
        first = moment_of(f"{before.start.date()} {start}" if before and own_day else start, zone, moment)
        slot = Slot(first, first + (length if timed and length is not None else _USUAL_LENGTH), False)
    except NoTimeOfDay:
        days = days_of(start, today)
        if before and timed and length is not None:
            first = instant(datetime.combine(days.first, before.start.time()), zone)
            slot = Slot(first, first + length, False)
        else:
            after = days.first + (before.end.date() - before.start.date()) if before else days.last + _DAY
            slot = Slot(_midnight(days.first, zone), _midnight(after, zone), True)
    if not end:
        return slot
    last = _end(end, slot.start, zone, moment)
    if last <= slot.start:
        raise TimeError(f"The end, {quoted(end)}, does not come after the start.")
    if slot.all_day and last != _midnight(last.astimezone(zone).date(), zone):
        raise TimeError(
            f"{quoted(start)} has no time of day, and {quoted(end)} has. Give both one, or neither."
        )
    return Slot(slot.start, last, slot.all_day)


def clock_of(text: str, edge: Edge) -> timedelta:
    clocks = clocks_of(plain(text))
    if plain(text) == "midnight":
        return clocks[0 if edge == "start" else -1]
    if len(clocks) > 1:
        raise TwoReadings(text, (str(clock)[:-3] for clock in clocks))
    if not clocks:
        raise TimeError(f'{quoted(text)} is not a time of day. Write it like "9:00" or "5pm".')
    return clocks[0]


def _end(text: str, first: datetime, zone: tzinfo, moment: datetime) -> datetime:
    """A length, or a time of day alone, counts from the start."""
    words = plain(text)
    if ":" not in words and not words.startswith("in ") and (span := span_if_any(text)):
        return later(first, span, zone)
    if clocks_of(words):
        return moment_of(text, zone, first)
    try:
        return moment_of(text, zone, moment)
    except NoTimeOfDay:
        return _midnight(days_of(text, moment.astimezone(zone).date()).last + _DAY, zone)


def _midnight(day: date, zone: tzinfo) -> datetime:
    return instant(datetime.combine(day, time()), zone)
