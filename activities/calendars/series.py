"""Moving a whole series, in the confined process. Its rule, its gaps and its exceptions move with it."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from dateutil.relativedelta import relativedelta, weekday
from icalendar import Event, vRecur

from activities.calendars.editing import add_zones, find, set_times, touched
from activities.calendars.ical import listed, moment, occurrences
from activities.files.readers.base import Unreadable

_WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_TOO_INTRICATE = "Its rule cannot follow that move. Cancel the series, and add it with a new rule."


def move_series(job: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    """The named occurrence goes to the new time, and each other one moves as it does."""
    calendar, series, occurrence = find(job, zone)
    master = next((each for each in series if "RECURRENCE-ID" not in each), None)
    if master is None:
        raise Unreadable("The calendar holds only single dates of that series. Move each by itself.")
    if _was_moved(occurrence, zone):
        raise Unreadable("That occurrence has been moved by itself. Name another of the series.")
    first, rules = master["DTSTART"].dt, listed(master, "RRULE")
    if len(rules) > 1 or "EXRULE" in master or any({"BYHOUR", "BYMINUTE"} & set(rule) for rule in rules):
        raise Unreadable(_TOO_INTRICATE)
    own = first.tzinfo if isinstance(first, datetime) else zone
    start, end = (datetime.fromisoformat(job[key]) for key in ("start", "end"))
    target, rule = start.astimezone(own or zone), rules[0] if rules else vRecur()

    def day_of(value: date) -> date:
        return moment(value, own or zone).astimezone(own or zone).date()

    until = rule.get("UNTIL") and _last(calendar, master, zone)
    new_day = _follow(rule, day_of(occurrence["RECURRENCE-ID"].dt), target.date())

    def carried(value: date) -> date:
        day = new_day(day_of(value))
        return day if job["all_day"] else datetime.combine(day, target.time(), own)

    if until:
        last = carried(until)
        rule["UNTIL"] = [moment(last, zone) if getattr(last, "tzinfo", None) else last]
    for name in ("EXDATE", "RDATE"):
        dates = [each.dt for line in listed(master, name) for each in line.dts]
        if not all(isinstance(each, date) for each in dates):
            raise Unreadable(_TOO_INTRICATE)
        master.pop(name, None)
        for each in dates:
            master.add(name, carried(each), parameters={"VALUE": "DATE"} if job["all_day"] else None)
    length = end.astimezone(zone) - start.astimezone(zone) if job["all_day"] else end - start
    for event in series:
        if event is master or not _was_moved(event, zone):
            begins = moment(carried(event["DTSTART"].dt), zone).astimezone(zone if job["all_day"] else UTC)
            times = {"start": begins.isoformat(), "end": (begins + length).isoformat()}
            set_times(event, job | times, own, zone)
        if event is not master:
            event.add("RECURRENCE-ID", carried(event.pop("RECURRENCE-ID").dt))
        touched(event, job, changed=True)
    add_zones(calendar, day_of(first))
    return {"text": calendar.to_ical().decode()}


def _was_moved(event: Any, zone: tzinfo) -> bool:
    return moment(event["DTSTART"].dt, zone) != moment(event["RECURRENCE-ID"].dt, zone)


def _last(calendar: Any, master: Any, zone: tzinfo) -> date | None:
    """The last occurrence that the rule's UNTIL allows, cancelled or not. None if that is for ever."""
    until, rule = master["RRULE"]["UNTIL"][0], master["RRULE"]
    if until.year > 2200:
        return None
    bare = Event({name: master[name] for name in ("UID", "DTSTART", "RRULE")})
    end, years = moment(until, zone) + timedelta(days=2), int(rule.get("INTERVAL", [1])[0])
    found = occurrences(calendar, [bare], end - timedelta(days=370 * years), end, zone)
    return max((each["DTSTART"].dt for each in found), default=None)


def _follow(rule: Any, old: date, new: date) -> Callable[[date], date]:
    """Changes the rule so that it falls on `new` as it fell on `old`, and says where its other days go."""
    parts, shift = {name for name in rule if name.startswith("BY")}, new - old
    if not shift or (rule.get("FREQ", ["DAILY"])[0] in ("DAILY", "WEEKLY") and parts <= {"BYDAY"}):
        if shift and parts:
            # With the week's start, so that a fortnightly series keeps its weeks.
            for name, days in (("BYDAY", rule["BYDAY"]), ("WKST", rule.get("WKST", ["MO"]))):
                rule[name] = [_WEEKDAYS[(_WEEKDAYS.index(day) + shift.days) % 7] for day in days]
        return lambda day: day + shift
    months = relativedelta(months=12 * (new.year - old.year) + new.month - old.month)
    several = any(len(rule[name]) > 1 for name in parts)
    nth = "BYSETPOS" in rule or any(day not in _WEEKDAYS for day in rule.get("BYDAY", []))
    if several or nth != ("BYDAY" in rule) or parts - {"BYDAY", "BYSETPOS", "BYMONTHDAY", "BYMONTH"}:
        raise Unreadable(_TOO_INTRICATE)
    if new.day > 28 and not nth and rule["FREQ"] == ["MONTHLY"]:
        raise Unreadable(
            f"Not every month has a day {new.day}. Cancel the series, and add it with a new rule."
        )
    was_last = any(str(each).startswith("-1") for name in parts for each in rule[name])
    for name in parts:
        del rule[name]
    if rule["FREQ"] == ["YEARLY"]:
        rule["BYMONTH"] = [new.month]
    if not nth:
        return lambda day: day + months + relativedelta(day=new.day)
    is_last = (new + timedelta(days=7)).month != new.month
    week = -1 if new.day > 28 or (was_last and is_last) else (new.day + 6) // 7
    rule["BYDAY"] = [f"{week}{_WEEKDAYS[new.weekday()]}"]
    in_month = relativedelta(day=1 if week > 0 else 31, weekday=weekday(new.weekday(), week))
    return lambda day: day + months + in_month
