"""From times as someone writes them to a job's timing, and back."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any, TypeVar

from pydantic import ValidationError

from activities.scheduling import times
from schemas.services.schedule import JobError, Timing, When
from schemas.text import headline

W = TypeVar("W", bound=When)


def read(kind: type[W], fields: object) -> W:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, e['loc'])) or 'job'}: {e['msg']}" for e in error.errors()[:5])
        raise JobError(headline("; ".join(problems), 600)) from None


def moment_of(text: str, zone: tzinfo, moment: datetime) -> datetime:
    """ISO 8601, in `zone` unless it has an offset. A time of day alone is the next such."""
    try:
        if clock := re.fullmatch(r"(\d\d?):(\d\d)", text):
            today = datetime.combine(moment.astimezone(zone).date(), time(int(clock[1]), int(clock[2])))
            candidates = (times.instant(today + timedelta(days=days), zone) for days in range(3))
            return next(found for found in candidates if found > moment)
        given = datetime.fromisoformat(text.upper())
        found = given.astimezone(UTC) if given.tzinfo else times.instant(given, zone)
    except (ValueError, OverflowError):
        raise JobError(
            f'"{headline(text)}" is not a time. Write it like 2027-03-14T09:00, with or without an offset.'
        ) from None
    if abs(found - moment) > times.LONGEST:
        raise JobError(f'"{headline(text)}" is more than 100 years from now.')
    return found


def resolve(
    when: When, operators: tzinfo, moment: datetime, shortest: int, before: Timing | None = None
) -> Timing:
    """Raises `JobError` unless the times are sound and one of them is still to come."""
    before = before or Timing(zone=_name_of(operators))
    fields: dict[str, Any] = dict(before) | {"max_runs": when.max_runs or before.max_runs}
    old_zone = times.zone_of(before, operators)
    zone = times.zone_named(when.zone) if when.zone else old_zone
    fields["zone"] = _name_of(zone)
    if when.at or when.delay or when.cron or when.every:
        fields |= _pattern(when, zone, moment, shortest)
    elif when.zone and before.at:
        fields["at"] = times.instant(before.at.astimezone(old_zone).replace(tzinfo=None), zone)
    if when.until:
        whole_day = f"{when.until}T23:59:59" if _is_date(when.until) else when.until
        fields["until"] = moment_of(whole_day, zone, moment)
    for key in ("at", "until"):
        fields[key] = fields[key] and times.local(fields[key], zone)
    timing = Timing.model_validate(fields)
    if not timing.repeats:
        if when.until or when.max_runs:
            raise JobError("until and max_runs are for a job that repeats. Add cron or every.")
        timing = timing.model_copy(update={"until": None, "max_runs": None})
    if (timing.at or timing.repeats) and not any(times.occurrences(timing, operators, moment)):
        raise JobError(_why_never(timing, zone, moment))
    return timing


def describe(timing: Timing, operators: tzinfo) -> str:
    zone = times.zone_of(timing, operators)
    if not timing.repeats:
        return f"once, {times.written(timing.at, zone)}" if timing.at else "no time set"
    return ", ".join(
        [
            f"{f'cron {timing.cron}' if timing.cron else f'every {timing.every}'} in {zone}",
            *([f"until {times.written(timing.until, zone)}"] if timing.until else []),
            *([f"at most {timing.max_runs:,} runs"] if timing.max_runs else []),
        ]
    )


def _pattern(when: When, zone: tzinfo, moment: datetime, shortest: int) -> dict[str, object]:
    if when.cron and when.every:
        raise JobError("Give cron or every, not both.")
    if when.at and when.delay:
        raise JobError("Give a time or a delay, not both.")
    every = when.every and times.checked_span(when.every)
    if every and times.seconds_in(every) < shortest:
        raise JobError(f"A job can repeat at most every {shortest}s (scheduler.shortest_interval_seconds).")
    at = None
    if when.at:
        if _is_date(when.at):
            raise JobError(f"{when.at} has no time of day. Add one, as in {when.at}T09:00.")
        if (at := moment_of(when.at, zone, moment)) <= moment:
            raise JobError(_past(at, zone, moment))
    elif span := when.delay or every:
        whole_second = moment.replace(microsecond=0) + timedelta(seconds=bool(moment.microsecond))
        at = times.later(whole_second, times.checked_span(span), zone)
    return {"at": at, "cron": when.cron and times.checked_cron(when.cron), "every": every}


def _why_never(timing: Timing, zone: tzinfo, moment: datetime) -> str:
    if timing.until and timing.until <= moment:
        return _past(timing.until, zone, moment)
    if timing.until:
        return f"It would never run before it stops, at {times.written(timing.until, zone)}."
    if timing.at and not timing.repeats:
        return _past(timing.at, zone, moment)
    return f'The cron expression "{timing.cron}" never comes round.'


def _past(given: datetime, zone: tzinfo, moment: datetime) -> str:
    return f"{times.written(given, zone)} is in the past: it is now {times.written(moment, zone)}."


def _is_date(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text))


def _name_of(zone: tzinfo) -> str:
    """A machine's zone may be a bare file, whose name another machine would not know."""
    try:
        return times.zone_named(str(zone)).key
    except JobError:
        return ""
