"""Writing and changing iCalendar text, in the confined process. What is not asked to change is kept."""

from copy import deepcopy
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from icalendar import Calendar, Event, vRecur

from activities.calendars.ical import calendars_in, fields, listed, moment, occurrences, repeats
from activities.files.readers.base import Unreadable
from schemas.text import headline

_RULES = ("RRULE", "RDATE", "EXDATE", "EXRULE")
_ADOPTED = (
    *("UID", "SUMMARY", "DESCRIPTION", "LOCATION", "DTSTART", "DTEND", "DURATION", "RECURRENCE-ID"),
    *("SEQUENCE", "STATUS", "TRANSP", *_RULES),
)
"""No guest, organiser or alarm: with any of those, a server may send mail."""
_SECOND = timedelta(seconds=1)


def create(job: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    calendar, event = _new_calendar(), Event()
    event.add("UID", job["uid"])
    for name, key in {"SUMMARY": "title", "LOCATION": "location", "DESCRIPTION": "description"}.items():
        if job[key]:
            event.add(name, job[key])
    # A series keeps its time of day through a change of the clocks only in a named zone.
    set_times(event, job, zone if job["rule"] else UTC, zone)
    if job["rule"]:
        event.add("RRULE", _rule(job["rule"]))
    calendar.add_component(touched(event, job))
    if job["rule"] and not job["all_day"]:
        add_zones(calendar, datetime.fromisoformat(job["start"]).date())
    return {"text": calendar.to_ical().decode()}


def adopt(job: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    """An invitation, as an event of the operator's own."""
    source, calendar = calendars_in(job["text"])[0], _new_calendar()
    method, events = str(source.get("METHOD", "PUBLISH")).upper(), source.walk("VEVENT")
    if method not in ("REQUEST", "PUBLISH", "ADD"):
        raise Unreadable(f"It is not an invitation, but a {headline(method)} of one.")
    uids = {str(event.get("UID", "")) for event in events}
    if len(uids) != 1 or any("DTSTART" not in event or event.errors for event in events):
        raise Unreadable("It does not hold exactly one event that can be read.")
    uid = uids.pop() or job["uid"]
    calendar.subcomponents += source.walk("VTIMEZONE")
    for given in events:
        if given["DTSTART"].params.get("TZID") and not getattr(given["DTSTART"].dt, "tzinfo", True):
            raise Unreadable("Its time zone is unknown. Ask when it is, and add it as a new event.")
        event = Event({name: given[name] for name in _ADOPTED if name in given} | {"UID": uid})
        if organiser := str(given.get("ORGANIZER", "")).rpartition(":")[2]:
            event.add("DESCRIPTION", f"{event.pop('DESCRIPTION', '')}\n\nOrganiser: {organiser}".strip())
        calendar.add_component(touched(event, job))
    first = min(moment(event["DTSTART"].dt, zone) for event in events)
    add_zones(calendar, first.date())
    found = occurrences(calendar, calendar.walk("VEVENT"), first, first + timedelta(days=366), zone)
    if not found:
        raise Unreadable("Its event is cancelled.")
    earliest = min(found, key=lambda event: moment(event["DTSTART"].dt, zone))
    return {"text": calendar.to_ical().decode(), "event": fields(earliest, events, zone)}


def move(job: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    calendar, series, occurrence = find(job, zone)
    event = series[0] if not repeats(series) else _exception(series, occurrence, zone)
    if event is None:
        event = deepcopy(next(each for each in series if "RECURRENCE-ID" not in each))
        for name in _RULES:
            event.pop(name, None)
        event.add("RECURRENCE-ID", occurrence["RECURRENCE-ID"].dt)
        calendar.add_component(event)
    was = event["DTSTART"].dt
    set_times(event, job, was.tzinfo if isinstance(was, datetime) else UTC, zone)
    touched(event, job, changed=True)
    return {"text": calendar.to_ical().decode()}


def cancel(job: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    """One of a series. The text is None if nothing is left."""
    calendar, series, occurrence = find(job, zone)
    exception = _exception(series, occurrence, zone)
    calendar.subcomponents = [each for each in calendar.subcomponents if each is not exception]
    for master in (each for each in series if "RECURRENCE-ID" not in each):
        first, own = occurrence["RECURRENCE-ID"].dt, master["DTSTART"].dt
        if not isinstance(own, datetime):
            master.add("EXDATE", date(first.year, first.month, first.day), parameters={"VALUE": "DATE"})
        else:
            master.add("EXDATE", moment(first, zone).astimezone(own.tzinfo) if own.tzinfo else first)
        touched(master, job, changed=True)
    return {"text": calendar.to_ical().decode() if calendar.walk("VEVENT") else None}


def find(job: dict[str, Any], zone: tzinfo) -> tuple[Any, list[Any], Any]:
    calendar, start = calendars_in(job["text"])[0], datetime.fromisoformat(job["was"])
    series = calendar.walk("VEVENT")
    if any("RANGE" in each.params for event in series for each in listed(event, "RECURRENCE-ID")):
        raise Unreadable("This series was changed from a date onwards. Change it in a calendar app.")
    near = occurrences(calendar, series, start, start + _SECOND, zone)
    return (
        calendar,
        series,
        next(e for e in near if fields(e, series, zone)["recurrence"] == job["recurrence"]),
    )


def _exception(series: list[Any], occurrence: Any, zone: tzinfo) -> Any:
    first = moment(occurrence["RECURRENCE-ID"].dt, zone)
    changed = (event for event in series if "RECURRENCE-ID" in event)
    return next((event for event in changed if moment(event["RECURRENCE-ID"].dt, zone) == first), None)


def set_times(event: Any, job: dict[str, Any], own: tzinfo | None, operators: tzinfo) -> None:
    """`own` is the zone to write them in, or None for a floating time."""
    event.pop("DURATION", None)
    for name, key in {"DTSTART": "start", "DTEND": "end"}.items():
        time = datetime.fromisoformat(job[key]).astimezone(operators)
        event.pop(name, None)
        if job["all_day"]:
            event.add(name, time.date())
        else:
            # A named zone cannot tell the second 01:30 of autumn from the first.
            zoned = time.astimezone(own) if own else time.replace(tzinfo=None)
            event.add(name, time.astimezone(UTC) if own and zoned.fold else zoned)


def touched(event: Any, job: dict[str, Any], *, changed: bool = False) -> Any:
    for name in ("DTSTAMP", "LAST-MODIFIED"):
        event.pop(name, None)
        event.add(name, datetime.fromisoformat(job["stamp"]))
    if changed:
        event.add("SEQUENCE", int(event.pop("SEQUENCE", 0) or 0) + 1)
    return event


def add_zones(calendar: Any, first: date) -> None:
    calendar.add_missing_timezones(first - timedelta(days=366), first + timedelta(days=15 * 366))


def _rule(text: str) -> Any:
    try:
        rule = vRecur.from_ical(text.upper().removeprefix("RRULE:"))
    except ValueError:
        rule = vRecur()
    if rule.get("FREQ") not in (["DAILY"], ["WEEKLY"], ["MONTHLY"], ["YEARLY"]):
        raise Unreadable(f'"{headline(text)}" is not a rule such as FREQ=WEEKLY;BYDAY=MO;COUNT=10.')
    return rule


def _new_calendar() -> Any:
    return Calendar({"VERSION": "2.0", "PRODID": "-//Springdrift//EN"})
