"""From iCalendar text to occurrences. It runs in the confined process: a rule can take for ever to follow."""

import re
import signal
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import recurring_ical_events
from icalendar import Calendar, vDDDTypes
from icalendar.timezone import tzp

from activities.calendars.dialects import settle, standard
from activities.files.readers.base import Unreadable
from schemas.text import clip, headline

MOST_EVENTS = 20_000

_MOST_OF_A_SERIES = 5_000
_SERIES_SECONDS = 2
_SLACK = timedelta(days=2)
"""The library compares floating times as they stand, so it is asked for more than is wanted."""
_TIMES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")


def calendars_in(text: str) -> list[Any]:
    text = text.strip()
    if not re.match(r"(?i)BEGIN:VCALENDAR", text):
        raise Unreadable("It is not a calendar: it does not begin with BEGIN:VCALENDAR.")
    if not re.search(r"(?im)^END:VCALENDAR", text[text.upper().rfind("BEGIN:VCALENDAR") :]):
        raise Unreadable("It is cut short: it does not end with END:VCALENDAR.")
    # The library keeps each zone's rules by name, and Outlook gives different rules the same name.
    tzp.use_zoneinfo()
    with _bounded(_SERIES_SECONDS + len(text) / 20_000):
        return list(Calendar.from_ical(standard(text).encode(), multiple=True))


def expand(documents: list[str], start: datetime, end: datetime, zone: tzinfo) -> dict[str, Any]:
    """A series that cannot be read is named, and spoils no other."""
    events: list[dict[str, Any]] = []
    problems: list[str] = []
    for number, text in enumerate(documents):
        try:
            calendars = calendars_in(text)
        except (Unreadable, ValueError, TimeoutError) as error:
            if len(documents) == 1:
                raise
            problems.append(f"One entry is left out. {headline(str(error), 200)}")
            continue
        for calendar, series in ((each, series) for each in calendars for series in _series(each)):
            title = headline(str(series[0].get("SUMMARY", "(no title)")))
            try:
                found = [
                    fields(each, series, zone) for each in occurrences(calendar, series, start, end, zone)
                ]
            except Exception as error:  # The libraries raise many kinds.
                problems.append(f'"{title}" is left out. {headline(str(error), 200)}')
                continue
            events += ({**each, "document": number} for each in found)
            if found and (unknown := _unknown_zone(series)):
                problems.append(
                    f'"{title}" is in the unknown zone {headline(unknown)}, and is read as in yours.'
                )
        if len(events) > MOST_EVENTS:
            raise Unreadable(f"It has over {MOST_EVENTS:,} events in those days. Ask for fewer.")
    return {"events": events, "problems": problems}


def occurrences(calendar: Any, series: list[Any], start: datetime, end: datetime, zone: tzinfo) -> list[Any]:
    for event in series:
        if broken := [name for name, _ in event.errors if name in _TIMES]:
            raise ValueError(f"Its {broken[0]} cannot be read.")
        settle(event, zone)
        if "DTSTART" not in event:
            raise ValueError("It has no start.")
    alone = Calendar()
    alone.subcomponents = series
    if _known(named := str(calendar.get("X-WR-TIMEZONE", ""))):
        alone["X-WR-TIMEZONE"] = named
    with _bounded(_SERIES_SECONDS):
        near = recurring_ical_events.of(alone).between(start - _SLACK, end + _SLACK)
    found = []
    lengths = {event["DURATION"].dt for event in series if "DURATION" in event}
    for event in near:
        _end_exactly(event, lengths, zone)
        first, last = (moment(event[key].dt, zone) for key in ("DTSTART", "DTEND"))
        if first < end and (last > start or first >= start) and _word(event, "STATUS") != "CANCELLED":
            found.append(event)
    if len(found) > _MOST_OF_A_SERIES:
        raise ValueError(f"It comes over {_MOST_OF_A_SERIES:,} times in those days.")
    return found


def fields(event: Any, series: list[Any], zone: tzinfo) -> dict[str, Any]:
    first, last = event["DTSTART"].dt, event["DTEND"].dt
    all_day = not isinstance(first, datetime)
    return {
        "start": moment(first, zone).isoformat(),
        "end": moment(max(last, first + timedelta(days=1)) if all_day else last, zone).isoformat(),
        "all_day": all_day,
        "title": headline(_text(event, "SUMMARY"), 300) or "(no title)",
        "location": headline(_text(event, "LOCATION"), 300),
        "description": clip(_text(event, "DESCRIPTION").strip(), 2_000),
        "uid": clip(_text(event, "UID"), 300),
        "recurrence": event["RECURRENCE-ID"].dt.isoformat() if repeats(series) else "",
        "busy": _word(event, "TRANSP") != "TRANSPARENT"
        and _word(event, "X-MICROSOFT-CDO-BUSYSTATUS") != "FREE",
        "guests": [
            headline(re.sub("(?i)^mailto:", "", str(each))) for each in listed(event, "ATTENDEE")[:100]
        ],
    }


def repeats(series: list[Any]) -> bool:
    return any(key in event for event in series for key in ("RRULE", "RDATE", "RECURRENCE-ID"))


def moment(value: date, zone: tzinfo) -> datetime:
    """In UTC. A day, and a time with no zone, are wherever the operator is."""
    wall = value if isinstance(value, datetime) else datetime.combine(value, time())
    return (wall if wall.tzinfo else wall.replace(tzinfo=zone)).astimezone(UTC)


def listed(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _end_exactly(event: Any, lengths: set[timedelta], zone: tzinfo) -> None:
    """The library adds a length to the clock's reading, which is wrong when the clocks change."""
    first, last = event["DTSTART"].dt, event["DTEND"].dt
    if isinstance(first, datetime) and (length := last - first) in lengths and not length.days:
        event["DTEND"] = vDDDTypes(moment(first, zone) + length)


def _series(calendar: Any) -> list[list[Any]]:
    by_uid: dict[object, list[Any]] = defaultdict(list)
    for event in calendar.walk("VEVENT"):
        by_uid[_text(event, "UID") or id(event)].append(event)
    return [series for events in by_uid.values() for series in _apart(events)]


def _apart(events: list[Any]) -> list[list[Any]]:
    """Some feeds give every event one UID. Those are not versions of each other, unless they say so."""
    versions = {(_text(event, "SEQUENCE"), _text(event, "LAST-MODIFIED")) for event in events}
    if len(events) == 1 or len(versions) > 1 or any("RECURRENCE-ID" in event for event in events):
        return [events]
    return [
        [event]
        for event in {_text(each, "DTSTART") + _text(each, "SUMMARY"): each for each in events}.values()
    ]


def _text(event: Any, name: str) -> str:
    return " ".join(map(str, listed(event, name)))


def _word(event: Any, name: str) -> str:
    return _text(event, name).strip().upper()


def _unknown_zone(series: list[Any]) -> str:
    starts = (event["DTSTART"] for event in series if isinstance(event["DTSTART"].dt, datetime))
    return next((str(start.params.get("TZID", "")) for start in starts if not start.dt.tzinfo), "")


def _known(name: str) -> bool:
    try:
        return bool(name and ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


@contextmanager
def _bounded(seconds: float) -> Iterator[None]:
    """By processor time, so that a busy machine drops nothing."""

    def give_up(*_: object) -> None:
        raise TimeoutError("Its rule takes too long to follow.")

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
