"""A mail's calendar part, in a few lines that a person would read."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any

from schemas.text import clip, headline

_LONGEST = 200_000
_MOST_EVENTS = 10
_METHODS = {"REQUEST": "Invitation", "CANCEL": "Cancellation", "REPLY": "Answer to an invitation"}
# The library would keep a sender's own zone rules for the whole process, and follow them at any cost.
_ZONE_RULES = re.compile(r"(?is)BEGIN:VTIMEZONE.*?(?:END:VTIMEZONE\s*|\Z)")


def describe_calendar(text: str) -> str:
    """Empty if it holds no event that can be read."""
    if not text or len(text) > _LONGEST:
        return ""
    from icalendar import Calendar

    try:
        calendar = Calendar.from_ical(_ZONE_RULES.sub("", text).encode())
        kind, events = _METHODS.get(str(calendar.get("METHOD")).upper(), "Event"), calendar.walk("VEVENT")
        described = [_event(kind, event) for event in events[:_MOST_EVENTS]]
    except Exception:  # It raises many kinds. The part is then shown as it came.
        return ""
    more = [f"[And {len(events) - _MOST_EVENTS} more events.]"] * (len(events) > _MOST_EVENTS)
    return "\n\n".join(described + more)


def _event(kind: str, event: Any) -> str:
    guests = event.get("ATTENDEE", [])
    lines = {
        "When": _when(event),
        "Repeats": event["RRULE"].to_ical().decode() if "RRULE" in event else "",
        "Where": event.get("LOCATION", ""),
        "Organiser": _person(event["ORGANIZER"]) if "ORGANIZER" in event else "",
        "Guests": ", ".join(map(_person, guests if isinstance(guests, list) else [guests])),
    }
    shown = [f"{name}: {headline(str(value), 500)}" for name, value in lines.items() if value]
    title = headline(str(event.get("SUMMARY", "(no title)")), 300)
    return "\n".join([f"[{kind}: {title}]", *shown, clip(str(event.get("DESCRIPTION", "")), 2_000)]).strip()


def _when(event: Any) -> str:
    if "DTSTART" not in event:
        return ""
    start, end, zone = event.start, event.end, event["DTSTART"].params.get("TZID", "")
    if not isinstance(start, datetime):
        last = end - timedelta(days=1)
        return f"{start} to {last}, all day" if last > start else f"{start}, all day"
    return " to ".join(dict.fromkeys(_moment(moment, zone) for moment in (start, end)))


def _moment(moment: date, zone: str) -> str:
    written = f"{moment:%Y-%m-%d %H:%M}"
    if not isinstance(moment, datetime) or moment.tzinfo is None:
        return f"{written} {zone or 'local time'}"
    utc = f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    return f"{written} {moment.tzinfo} ({utc})" if moment.utcoffset() else utc


def _person(value: Any) -> str:
    answer = str(value.params.get("PARTSTAT", "")).lower()
    address = re.sub(r"(?i)^mailto:", "", str(value))
    return f"{address} ({answer})" if answer in ("accepted", "declined", "tentative") else address
