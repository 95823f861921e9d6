"""Work that the operator did not ask for: its hourly limits, its back-off, and its results."""

import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import ClassVar

from memory.librarian import Librarian
from schemas import ids
from schemas.base import Record, now
from schemas.cycle_log import CycleFinished, CycleStarted, Message, ModelError, ModelResponse, Node
from schemas.services.schedule import SchedulerSettings

_HOUR = timedelta(hours=1)
_FIRST_BACK_OFF = timedelta(minutes=1)
_LASTING = ("denied", "billing")
"""Troubles that no retry mends: a bad key, or no credit."""
_PASSING = ("unavailable", "unconfigured")
"""Troubles that are an outage only once they have gone on for `_PATIENCE`."""
_PATIENCE = timedelta(minutes=10)
_POSITION = "SELECT seq FROM records WHERE store = 'cycle-log' AND id = ?"


@dataclass(frozen=True)
class Exhausted:
    reason: str
    until: datetime
    """When to look again."""
    outage: bool = False


@dataclass(frozen=True)
class Outage:
    """The provider has refused a call for a lasting reason, or failed for long, and answered none since."""

    id: str
    """Of its first error."""
    error: str
    until: datetime
    """The end of the back-off, which doubles up to an hour."""
    refused: bool
    """The key or the credit is at fault, not the connection."""


class Autonomy:
    schema: ClassVar[str] = """
        CREATE TABLE autonomous (
            cycle_id TEXT PRIMARY KEY, origin TEXT, conversation TEXT, started REAL, result INTEGER
        );
        CREATE INDEX autonomous_by_start ON autonomous (started);
        CREATE INDEX autonomous_by_result ON autonomous (result);
        CREATE TABLE outage (only INTEGER PRIMARY KEY, id TEXT, first REAL, last REAL, error TEXT, refused);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        CycleStarted,
        CycleFinished,
        ModelError,
        ModelResponse,
    )

    def __init__(self, librarian: Librarian, settings: SchedulerSettings) -> None:
        self._librarian = librarian
        self.settings = settings
        self._opened = now()

    def apply(self, db: sqlite3.Connection, record: Node) -> None:
        time = record.timestamp.timestamp()
        match record:
            # A plain reminder is free and is told as it falls due, so it meets no limit and is no result.
            case Message() if not record.from_operator and not (record.overrides or record.verbatim):
                row = (record.cycle_id, record.labels.get("job", record.cycle_id), record.conversation_id)
                db.execute("INSERT INTO autonomous VALUES (?, ?, ?, NULL, NULL)", row)
            case CycleStarted():
                db.execute("UPDATE autonomous SET started = ? WHERE cycle_id = ?", (time, record.cycle_id))
            case CycleFinished() if record.status == "done" and not record.silent:
                sql = f"UPDATE autonomous SET result = ({_POSITION}) WHERE cycle_id = ?"
                db.execute(sql, (record.id, record.cycle_id))
            case ModelError() if record.trouble in _LASTING or (record.final and record.trouble in _PASSING):
                db.execute(
                    "INSERT INTO outage VALUES (1, ?, ?, ?, ?, ?) ON CONFLICT (only) DO UPDATE"
                    " SET last = excluded.last, error = excluded.error, refused = refused | excluded.refused",
                    (record.id, time, time, record.error, record.trouble in _LASTING),
                )
            case ModelResponse():
                db.execute("DELETE FROM outage")

    def includes(self, cycle_id: str) -> bool:
        return bool(self._librarian.query("SELECT 1 FROM autonomous WHERE cycle_id = ?", (cycle_id,)))

    def results(
        self, after: CycleFinished | None, limit: int, conversation_id: str = ""
    ) -> tuple[list[CycleFinished], int]:
        """Replies with something to say, oldest first, and how many did not fit.

        Each job's latest goes before any job's second, so that a frequent job cannot crowd out the rest.
        """
        rows = self._librarian.query(
            "SELECT cycle_id, result, count(*) OVER () AS total,"
            " row_number() OVER (PARTITION BY origin ORDER BY result DESC) AS age"
            f" FROM autonomous WHERE result > coalesce(({_POSITION}), 0) AND conversation = ?"
            " ORDER BY age, result DESC LIMIT ?",
            (after and after.id, conversation_id, limit),
        )
        found = [
            self._librarian.require(CycleFinished, ids.finished(row["cycle_id"]))
            for row in sorted(rows, key=lambda row: row["result"])
        ]
        return found, rows[0]["total"] - len(rows) if rows else 0

    def outage(self) -> Outage | None:
        sql = "SELECT id, first, last, error, refused FROM outage WHERE refused OR last - first >= ?"
        for error_id, first, last, error, refused in self._librarian.query(sql, (_PATIENCE.total_seconds(),)):
            failed = datetime.fromtimestamp(last, UTC)
            longest = _HOUR if refused else _PATIENCE
            wait = min(max(timedelta(seconds=last - first), _FIRST_BACK_OFF), longest)
            # A restart is how a new key arrives, so it ends the wait.
            until = failed + wait if failed >= self._opened else failed
            return Outage(error_id, error, until, bool(refused))
        return None

    def shut_out(self, cycle_id: str) -> bool:
        """Whether the cycle met an outage, which the operator is told of once."""
        return any(error.trouble in _LASTING for error in self._librarian.of_cycle(ModelError, cycle_id))

    def used(self, moment: datetime) -> tuple[int, int]:
        """Cycles begun, and their tokens, in the hour up to `moment`."""
        return len(self._starts(moment)), sum(tokens for _, tokens in self._spending(moment))

    def exhausted(self, moment: datetime, *, with_queued: bool = True) -> Exhausted | None:
        """Ask before handing in autonomous input. What is queued counts, since it is about to run."""
        # What is already queued is not held by an outage, which may end long before its back-off does.
        if with_queued and (outage := self.outage()) and moment < outage.until <= moment + 2 * _HOUR:
            reason = "The provider is refusing the model calls." if outage.refused else "No model answers."
            return Exhausted(reason, outage.until, outage=True)
        limits, starts, spending = self.settings, self._starts(moment), self._spending(moment)
        queued = "SELECT count(*) FROM queued_cycles JOIN autonomous USING (cycle_id)"
        waiting = self._librarian.number(queued) if with_queued else 0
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
        sql = (
            "SELECT time, tokens FROM spending JOIN autonomous USING (cycle_id) WHERE time > ? AND time <= ?"
        )
        return [(row[0], row[1]) for row in self._librarian.query(sql, _window(moment))]


def _window(moment: datetime) -> tuple[float, float]:
    """Closed at its end too, so that a clock set back does not hold work up for longer than an hour."""
    return (moment - _HOUR).timestamp(), (moment + timedelta(minutes=1)).timestamp()


def _an_hour_after(times: list[float], moment: datetime) -> datetime:
    return (datetime.fromtimestamp(min(times), UTC) if times else moment) + _HOUR
