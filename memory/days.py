"""The names of the journal's files and of the packs, which go by the day and must keep their order.

After a clock that ran far ahead is corrected, today's name would sort before the last file's. So a new
era begins, and its number follows the day in every later name, as in `2026-03-14+1`.
"""

import os
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path

from schemas.base import now

DAY = r"\d{4}-\d\d-\d\d(?:\+\d{1,4})?"

_WAITED_OUT = timedelta(days=7)
"""A file that is no further ahead is written to until the clock has caught up."""


def horizon(since: datetime | None) -> datetime:
    """The upper end of "since then". Without one, what a clock that ran ahead has dated would stay recent."""
    return max(now(), since or now()) + _WAITED_OUT


def era_of(day: str) -> int:
    return int(day.partition("+")[2] or 0)


def day_order(day: str) -> str:
    return f"z{era:04} {day}" if (era := era_of(day)) else day


def file_order(file: str) -> tuple[str, str]:
    """For paths with forward slashes: by folder, and within one as they were written."""
    folder, _, name = file.rpartition("/")
    return folder, day_order(day) if re.fullmatch(DAY, day := name.partition(".")[0]) else name


def days_in(folder: Path, suffix: str) -> list[str]:
    """In the order written."""
    try:
        names = os.listdir(folder)  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []
    found = map(re.compile(f"({DAY}){re.escape(suffix)}").fullmatch, names)
    return sorted((name[1] for name in found if name), key=day_order)


def day_after(last: str, today: date, era: int = 0) -> str:
    """The name to write to now, given the last one written to. `era` is the least that it may have."""
    if era <= era_of(last):
        era = era_of(last)
        if last[:10] > str(today + _WAITED_OUT):
            era += 1
        elif last[:10] > str(today):
            return last
    return f"{today}+{era}" if era else str(today)


def local_time(seconds: float, zone: tzinfo) -> datetime:
    """With a fixed offset: two times of one zone compare wrongly in the hour that autumn repeats."""
    moment = datetime.fromtimestamp(seconds, UTC)
    try:
        there = moment.astimezone(zone)
    except OverflowError:  # An import may be dated at the very start or end of the calendar.
        return moment
    offset = there.utcoffset()
    return moment if offset is None else moment.astimezone(timezone(offset, there.tzname() or ""))
