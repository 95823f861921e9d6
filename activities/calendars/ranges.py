"""Typed starts and ends, as ranges of time."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

from schemas.services.calendars import CalendarEvent
from schemas.typed_times import NoTimeOfDay, TimeError, TwoReadings, days_of, moment_of
from schemas.typed_times.clocks import clocks_of, instant, written_clock
from schemas.typed_times.days import readings_of
from schemas.typed_times.moments import later
from schemas.typed_times.spans import span_unless_clock
from schemas.typed_times.words import WEEKDAY, plain, quoted

_DAY, _USUAL_LENGTH = timedelta(days=1), timedelta(hours=1)
_LATELY = timedelta(days=90)
"""In a listing, "1 Dec" in mid-December is the day just gone, and not next year's."""
_BY_WEEKDAY = rf"(?:on )?{WEEKDAY}(?:,? (?:at )?(?:[\d:.h ]+(?:[ap]m)?|noon))?"


@dataclass(frozen=True)
class Slot:
    start: datetime
    end: datetime
    all_day: bool


def period_of(start: str, end: str, zone: tzinfo, moment: datetime) -> tuple[datetime, datetime]:
    """To the end of the last day named. With no `end`, that is the end of the day or days of `start`."""
    start = start or "today"
    base = moment - _LATELY if _lacks_year(start, zone, moment) else moment
    first = moment_of(start, zone, base, whole_day="start")
    if not end:
        days = readings_of(start, base.astimezone(zone).date(), True)
        return first, midnight((days[0].last if days else first.astimezone(zone).date()) + _DAY, zone)
    # A date with no year ends the run that it follows.
    return first, _end(end, first, zone, first if _lacks_year(end, zone, moment) else moment)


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
            slot = Slot(midnight(days.first, zone), midnight(after, zone), True)
    if not end:
        return slot
    last = _end(end, slot.start, zone, moment)
    if last <= slot.start:
        raise TimeError(f"The end, {quoted(end)}, does not come after the start.")
    if slot.all_day and last != midnight(last.astimezone(zone).date(), zone):
        raise TimeError(
            f"{quoted(start)} has no time of day, and {quoted(end)} has. Give both one, or neither."
        )
    return Slot(slot.start, last, slot.all_day)


def _end(text: str, first: datetime, zone: tzinfo, moment: datetime) -> datetime:
    """A length, or a time of day alone, counts from the start. So does a weekday that would precede it."""
    words = plain(text)
    is_length = re.fullmatch(r"\d ?h(?:\d\d)?|.*hrs", words)
    if (clocks := clocks_of(words)) and not is_length:
        return _next_clock(text, clocks, first, zone)
    if not words.startswith("in ") and (span := span_unless_clock(text)):
        return later(first, span, zone)
    last = _through(text, zone, moment)
    if last <= midnight(first.astimezone(zone).date(), zone) and re.fullmatch(_BY_WEEKDAY, words):
        return _through(text, zone, first - _DAY)
    return last


def _next_clock(text: str, clocks: list[timedelta], first: datetime, zone: tzinfo) -> datetime:
    last = moment_of(text, zone, first)
    # After 5pm, "6:30" need not be the next morning.
    if re.fullmatch(r"(?:[6-9]|1[01])[:.]\d\d", plain(text)) and last - first > _DAY / 2:
        raise TwoReadings(text, [written_clock(clocks[0] + _DAY / 2), written_clock(clocks[0])])
    return last


def _through(text: str, zone: tzinfo, moment: datetime) -> datetime:
    try:
        return moment_of(text, zone, moment)
    except NoTimeOfDay:
        return midnight(days_of(text, moment.astimezone(zone).date()).last + _DAY, zone)


def _lacks_year(text: str, zone: tzinfo, moment: datetime) -> bool:
    """Such as "1 Dec" or "end of March", which on any other day is a year apart looking back and ahead."""
    today = moment.astimezone(zone).date()
    coming, gone = (readings_of(text, today, ahead) for ahead in (True, False))
    return bool(
        coming and gone and (coming[0].first - gone[0].first).days in (365, 366)
    ) and not span_unless_clock(text)


def midnight(day: date, zone: tzinfo) -> datetime:
    return instant(datetime.combine(day, time()), zone)
