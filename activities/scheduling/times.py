"""When a job is due. Every time here is in UTC, since two times of one zone compare by the wall clock."""

import re
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import count, takewhile
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from schemas.services.schedule import JobError, Timing
from schemas.text import headline

LONGEST = timedelta(days=36_500)

_ALIASES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_UNITS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_PART = re.compile(
    r"\s*([0-9]{1,10})\s*(weeks?|days?|hours?|hrs?|minutes?|mins?|seconds?|secs?|[wdhms])(?![a-z])"
)
_MINUTE = timedelta(minutes=1)
_UP_TO_SUNDAY = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|[1-6])-(?:sun|0)\b")
_BARREN = timedelta(days=50 * 366)
"""The calendar repeats sooner, so an expression with no time in this span has none."""


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {key.lower(): key for key in available_timezones()}
    if key := known.get(name.lower().replace(" ", "_")):
        return ZoneInfo(key)
    raise JobError(f'"{headline(name)}" is not a known time zone. Use an IANA name, such as Europe/Dublin.')


def zone_of(timing: Timing, operators: tzinfo) -> tzinfo:
    return zone_named(timing.zone) if timing.zone else operators


def checked_cron(text: str) -> str:
    fields = _ALIASES.get(text.strip().lower(), text).split()
    fields[4:] = [_UP_TO_SUNDAY.sub(r"\1-7", field) for field in fields[4:]]
    if not (fault := _fault(fields)):
        return " ".join(fields)
    if "day-of-month" in fault and not _fault([*fields[:3], "*", *fields[4:]]):
        raise JobError(
            f'The cron expression "{headline(text)}" never comes round: its month has no such day.'
        )
    raise JobError(
        f'"{headline(text)}" is not a cron expression. {fault}.'
        ' Give minute, hour, day of month, month and day of week, as in "0 9 * * 1-5".'
    )


def _fault(fields: list[str]) -> str | None:
    if len(fields) != 5:
        return f"It has {len(fields)} fields"
    try:
        CronSim(" ".join(fields), datetime.fromtimestamp(0, UTC))
    except CronSimError as error:
        return str(error)
    except (AssertionError, TypeError, ValueError):
        return "Its parts do not go together"
    return None


def checked_span(text: str) -> str:
    """`1 hour 30 min` gives `1h30m`."""
    parts = _PART.findall(text.lower())
    if not parts or _PART.sub("", text.lower()).strip():
        raise JobError(
            f'"{headline(text)}" is not a length of time. Write it like 45s, 20m, 1h30m, 3d or 2w.'
        )
    span = "".join(f"{int(number)}{unit[0]}" for number, unit in parts)
    if not 0 < seconds_in(span) <= LONGEST.total_seconds():
        raise JobError(f'"{headline(text)}" must be more than nothing, and at most 100 years.')
    return span


def seconds_in(span: str) -> int:
    return sum(int(number) * _UNITS[unit] for number, unit in _PART.findall(span))


def later(moment: datetime, span: str, zone: tzinfo, times: int = 1) -> datetime:
    """Days and weeks keep the time of day when the clocks change. `24h` is 24 hours."""
    length = timedelta(seconds=seconds_in(span) * times)
    if times and not set(span) & set("hms"):
        return instant(_wall(moment, zone) + length, zone)
    return moment.astimezone(UTC) + length


def instant(wall: datetime, zone: tzinfo) -> datetime:
    """The first moment at which the zone's clocks read `wall`, or have jumped past it."""
    while not (found := _instants(wall, zone)):
        wall = wall.replace(second=0, microsecond=0) + _MINUTE
    return found[0]


def local(moment: datetime, zone: tzinfo) -> datetime:
    """With the zone's offset at that moment."""
    return datetime.fromisoformat(moment.astimezone(zone).isoformat())


def written(moment: datetime, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%a %Y-%m-%d %H:%M %Z}"


def occurrences(timing: Timing, operators: tzinfo, after: datetime) -> Iterator[datetime]:
    """Each time later than `after`, once and in order."""
    zone, after = zone_of(timing, operators), after.astimezone(UTC)
    times: Iterator[datetime]
    if timing.cron:
        after = max(after, timing.at - timedelta(microseconds=1)) if timing.at else after
        times = _cron(timing.cron, zone, after)
    elif timing.at and timing.every:
        times = _interval(timing.at, timing.every, zone, after)
    else:
        times = iter([timing.at.astimezone(UTC)] if timing.at else [])
    for time in takewhile(lambda time: not timing.until or time <= timing.until, times):
        if time > after:
            yield (after := time)


def _interval(first: datetime, span: str, zone: tzinfo, after: datetime) -> Iterator[datetime]:
    behind = max(0, int((after - first).total_seconds() // seconds_in(span)) - 1)
    return (later(first, span, zone, times) for times in count(behind))


def _cron(cron: str, zone: tzinfo, after: datetime) -> Iterator[datetime]:
    """As Debian's cron: a set time of day comes once on the days when the clocks change, while a job with
    `*` for its minute or hour keeps its rhythm through them.

    cronsim is given the wall clock alone, since with a zone it steps over times where the change is not
    a whole hour.
    """
    rhythmic = any(field.startswith("*") for field in cron.split()[:2])
    wall = _wall(after, zone)
    readings = _instants(wall, zone)
    repeated: deque[datetime] = deque()
    for match in CronSim(cron, wall - (readings[-1] - readings[0])):
        found = _instants(match, zone) if rhythmic else [instant(match, zone)]
        if found:
            wall = match
        elif match - wall > _BARREN:  # Every match is in the hour that spring skips.
            return
        while found and repeated and repeated[0] < found[0]:
            yield repeated.popleft()
        yield from found[:1]
        repeated += found[1:]


def _instants(wall: datetime, zone: tzinfo) -> list[datetime]:
    """None in the hour that spring skips, and two in the hour that autumn repeats."""
    first, second = (wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return [first] if first == second else [first, second] if first < second else []


def _wall(moment: datetime, zone: tzinfo) -> datetime:
    return moment.astimezone(zone).replace(tzinfo=None, fold=0)
