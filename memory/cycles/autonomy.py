"""The hourly limits on work that the operator did not ask for."""

import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.cycle_log import CycleStarted, Message
from schemas.schedule import SchedulerSettings

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Exhausted:
    reason: str
    until: datetime
    """When to look again."""


class Autonomy:
    schema: ClassVar[str] = """
        CREATE TABLE autonomous (cycle_id TEXT PRIMARY KEY, started REAL);
        CREATE INDEX autonomous_by_start ON autonomous (started);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (Message, CycleStarted)

    def __init__(self, librarian: Librarian, settings: SchedulerSettings) -> None:
        self._librarian = librarian
        self._settings = settings

    def apply(self, db: sqlite3.Connection, record: Message | CycleStarted) -> None:
        if isinstance(record, CycleStarted):
            row = (record.timestamp.timestamp(), record.cycle_id)
            db.execute("UPDATE autonomous SET started = ? WHERE cycle_id = ?", row)
        elif record.source != "operator" and not record.overrides:
            db.execute("INSERT INTO autonomous VALUES (?, NULL)", (record.cycle_id,))

    def used(self, moment: datetime) -> tuple[int, int]:
        """Cycles begun, and their tokens, in the hour up to `moment`."""
        return len(self._starts(moment)), sum(tokens for _, tokens in self._spending(moment))

    def exhausted(self, moment: datetime, *, with_queued: bool = True) -> Exhausted | None:
        """Ask before handing in autonomous input. What is queued counts, since it is about to run."""
        limits, starts, spending = self._settings, self._starts(moment), self._spending(moment)
        queued = "SELECT count(*) FROM unanswered u JOIN autonomous USING (cycle_id) WHERE NOT u.started"
        waiting = self._librarian.query(queued)[0][0] if with_queued else 0
        if len(starts) + waiting >= limits.cycles_per_hour:
            reason = f"{limits.cycles_per_hour} autonomous cycles an hour (scheduler.cycles_per_hour)"
            return Exhausted(f"The limit of {reason} is reached.", _an_hour_after(starts, moment))
        if sum(tokens for _, tokens in spending) >= limits.tokens_per_hour:
            reason = f"{limits.tokens_per_hour:,} autonomous tokens an hour (scheduler.tokens_per_hour)"
            times = [time for time, _ in spending]
            return Exhausted(f"The limit of {reason} is reached.", _an_hour_after(times, moment))
        return None

    def _starts(self, moment: datetime) -> list[float]:
        sql = "SELECT started FROM autonomous WHERE started > ? AND started <= ?"
        return [row[0] for row in self._librarian.query(sql, _window(moment))]

    def _spending(self, moment: datetime) -> list[tuple[float, int]]:
        sql = "SELECT time, tokens FROM spend JOIN autonomous USING (cycle_id) WHERE time > ? AND time <= ?"
        return [(row[0], row[1]) for row in self._librarian.query(sql, _window(moment))]


def _window(moment: datetime) -> tuple[float, float]:
    """Closed at its end too, so that a clock set back does not hold work up for longer than an hour."""
    return (moment - _HOUR).timestamp(), (moment + timedelta(minutes=1)).timestamp()


def _an_hour_after(times: list[float], moment: datetime) -> datetime:
    return (datetime.fromtimestamp(min(times), UTC) if times else moment) + _HOUR
