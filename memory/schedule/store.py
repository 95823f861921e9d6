"""Each job as it stands, and what became of its runs."""

import hashlib
import sqlite3
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, tzinfo
from typing import ClassVar

from memory.cycles.spend import Cost
from memory.days import local_time
from memory.librarian import Librarian
from schemas import ids
from schemas.base import Record, Source
from schemas.cycle_log import CycleFinished
from schemas.gates import SensoryEvent
from schemas.services.schedule import (
    SILENT_RUN,
    JobKind,
    JobNoted,
    JobRun,
    JobSaved,
    JobView,
    RunOutcome,
    RunView,
)

_LIVE = "state IN ('active', 'paused')"
_OWN = "CASE state WHEN 'active' THEN next_due END"
_SOONEST = f"coalesce(min({_OWN}, extra_due), {_OWN}, extra_due)"
_WITH_A_TIME = "(state = 'active' OR extra_due NOT NULL)"
_AS_INDEXED = ("state", "created_in", "revision", "runs", "extra_runs", "last_outcome")
_TODOS_FIRST = 2
_TIMER_SLACK = timedelta(seconds=15)


class Schedule:
    schema: ClassVar[str] = """
        CREATE TABLE jobs (
            job_id TEXT PRIMARY KEY, created REAL, created_in TEXT, revision DEFAULT 0, runs DEFAULT 0,
            record_id TEXT, name TEXT, folded_name TEXT, kind, state, source, untrusted, stays_open,
            next_due REAL, reckoned REAL, deferred DEFAULT 0, last_outcome, last_run REAL,
            extra_due REAL, extra_runs DEFAULT 0, starts REAL, wording TEXT, text_hash BLOB,
            waits_for TEXT, watch_until REAL, note_id TEXT
        );
        CREATE INDEX jobs_by_state ON jobs (state, next_due);
        CREATE INDEX jobs_by_name ON jobs (folded_name);
        CREATE INDEX jobs_with_extra ON jobs (extra_due) WHERE extra_due NOT NULL;
        CREATE VIEW listed_jobs AS SELECT job_id, name, kind, state, next_due, created AS time FROM jobs;
        CREATE TABLE job_runs (seq INTEGER PRIMARY KEY, id TEXT, job_id TEXT, outcome, reason, cycle_id);
        CREATE INDEX job_runs_by_job ON job_runs (job_id, outcome);
        CREATE TABLE open_job_runs (cycle_id TEXT PRIMARY KEY, id TEXT, job_id TEXT);
        CREATE TABLE reminders (job_id TEXT PRIMARY KEY, id TEXT);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (JobSaved, JobRun, JobNoted, SensoryEvent)

    def __init__(self, librarian: Librarian, zone: tzinfo | Callable[[], tzinfo]) -> None:
        self._librarian = librarian
        self._zone = zone if callable(zone) else lambda: zone
        self.next_round: datetime | None = None
        """When the Scheduler's timer should go off."""

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        if isinstance(record, JobSaved):
            _apply_job(db, record)
        elif isinstance(record, JobRun):
            _apply_run(db, record)
        elif isinstance(record, JobNoted):
            db.execute("UPDATE jobs SET note_id = ? WHERE job_id = ?", (record.id, record.job_id))
        elif job_id := ids.reminded_job(record.id):
            db.execute("INSERT OR REPLACE INTO reminders VALUES (?, ?)", (job_id, record.id))

    def job(self, job_id: str) -> JobView | None:
        return next(iter(self._jobs("job_id = ?", job_id)), None)

    def jobs(self, *, ended: bool = False, limit: int = 100, offset: int = 0) -> list[JobView]:
        """The soonest first. With `ended`, those that are over follow, the newest first."""
        order = (
            f"NOT {_LIVE}, state = 'paused', coalesce({_SOONEST}, starts) NULLS LAST, next_due, rowid DESC"
        )
        return self._jobs(f"{'1' if ended else _LIVE} ORDER BY {order} LIMIT ? OFFSET ?", limit, offset)

    def count(self, *, ended: bool = False, by: Source | None = None) -> int:
        sql = f"SELECT count(*) FROM jobs WHERE {'1' if ended else _LIVE} AND source = coalesce(?, source)"
        return self._librarian.number(sql, (by,))

    def named(self, name: str) -> list[JobView]:
        """The live jobs of that name, else the latest that had it."""
        live = self._jobs(f"folded_name = ? AND {_LIVE}", name.casefold())
        return live or self._jobs("folded_name = ? ORDER BY rowid DESC LIMIT 1", name.casefold())

    def of_kind(self, kind: JobKind) -> list[JobView]:
        return self._jobs(f"{_LIVE} AND kind = ?", kind)

    def under_way(self) -> list[JobView]:
        """Appointments that have been told of, and are not yet marked as over."""
        return self._jobs("state = 'active' AND next_due IS NULL AND stays_open AND kind != 'todo'")

    def watching_until(self) -> list[JobView]:
        """The active watches that have an end."""
        return self._jobs("state = 'active' AND watch_until NOT NULL")

    def note(self, job_id: str) -> JobNoted | None:
        note_id = self._librarian.cell("SELECT note_id FROM jobs WHERE job_id = ?", (job_id,))
        note = self._librarian.get(JobNoted, note_id) if note_id else None
        return note if note and note.text else None

    def due(self, moment: datetime) -> list[JobView]:
        return self._jobs(
            f"{_WITH_A_TIME} AND {_SOONEST} <= ? ORDER BY {_SOONEST}, rowid", moment.timestamp()
        )

    def next_after(self, moment: datetime) -> JobView | None:
        sql = f"{_WITH_A_TIME} AND {_SOONEST} > ? ORDER BY {_SOONEST} LIMIT 1"
        return next(iter(self._jobs(sql, moment.timestamp())), None)

    def wording(self, job_id: str) -> JobSaved:
        """The change that gave a job its present text."""
        ((record_id,),) = self._librarian.query("SELECT wording FROM jobs WHERE job_id = ?", (job_id,))
        return self._librarian.require(JobSaved, record_id)

    def last_change(self, job_id: str) -> JobSaved | None:
        return self._librarian.select_one(JobSaved, "SELECT record_id FROM jobs WHERE job_id = ?", (job_id,))

    def last_reminded(self, by: datetime | None = None) -> JobView | None:
        latest = (
            "SELECT job_id FROM reminders JOIN records ON records.store = ? AND records.id = reminders.id"
            " WHERE time <= coalesce(?, time) ORDER BY reminders.rowid DESC LIMIT 1"
        )
        return next(iter(self._jobs(f"job_id = ({latest})", SensoryEvent.store, by and by.timestamp())), None)

    def priced(self, jobs: list[JobView]) -> list[JobView]:
        started = (
            "SELECT cycle_id FROM job_runs WHERE job_id = ?1 AND outcome = 'started'"
            " UNION SELECT cycle_id FROM watch_cycles WHERE job_id = ?1"
        )
        return [job.model_copy(update={"dollars": self._dollars(started, job.job_id)}) for job in jobs]

    def reckoned_after(self, moment: datetime) -> list[JobView]:
        """Jobs whose next time was worked out when the clock read later than `moment`."""
        return self._jobs("state = 'active' AND reckoned > ?", moment.timestamp())

    def overdue(self, moment: datetime) -> bool:
        """Whether a timer should have gone off, as after the machine has slept."""
        sql = f"SELECT 1 FROM jobs WHERE {_WITH_A_TIME} AND {_SOONEST} <= ? AND NOT deferred LIMIT 1"
        late = self.next_round is not None and moment > self.next_round + _TIMER_SLACK
        return late or bool(self._librarian.query(sql, (moment.timestamp(),)))

    def runs(
        self, job_id: str | None = None, *, limit: int = 50, offset: int = 0, once: bool = False
    ) -> list[RunView]:
        """Of one job or of all, the newest first. `once` leaves out the start of a run that has ended."""
        where, chosen = _chosen_runs(job_id, once)
        sql = f"SELECT id FROM job_runs WHERE {where} ORDER BY seq DESC LIMIT ? OFFSET ?"
        return [self._with_reply(run) for run in self._runs(sql, *chosen, limit, offset)]

    def count_runs(self, job_id: str | None = None, *, once: bool = False) -> int:
        where, chosen = _chosen_runs(job_id, once)
        return self._librarian.number(f"SELECT count(*) FROM job_runs WHERE {where}", chosen)

    def last(self, job_id: str, outcome: RunOutcome, reason: str | None = None) -> JobRun | None:
        chosen = "job_id = ? AND outcome = ? AND reason = coalesce(?, reason)"
        sql = f"SELECT id FROM job_runs WHERE {chosen} ORDER BY seq DESC LIMIT 1"
        return next(iter(self._runs(sql, job_id, outcome, reason)), None)

    def last_runs(self, job_id: str) -> list[RunView]:
        """For a job's next cycle: the latest run that said something, then the latest that ended."""
        ended = "SELECT max(seq) FROM job_runs WHERE job_id = ?1 AND outcome IN ('completed', 'failed')"
        sql = f"SELECT id FROM job_runs WHERE seq IN (({ended}), ({ended} AND reason != ?2)) ORDER BY seq"
        return [self._with_reply(run) for run in self._runs(sql, job_id, SILENT_RUN)]

    def run_of(self, cycle_id: str) -> JobRun | None:
        """The run that started a cycle."""
        return next(iter(self._librarian.of_cycle(JobRun, cycle_id)), None)

    def open_runs(self, job_id: str | None = None) -> list[JobRun]:
        return self._runs("SELECT id FROM open_job_runs WHERE job_id = coalesce(?, job_id)", job_id)

    def reminders(self, after: int) -> list[SensoryEvent]:
        """The latest of each job, if its `seq` in the index is above `after`. Oldest first."""
        return self._librarian.select(
            SensoryEvent,
            "SELECT id FROM records NOT INDEXED WHERE seq > ? AND store = ?"
            " AND id LIKE ? AND id IN (SELECT id FROM reminders) ORDER BY seq",
            (after, SensoryEvent.store, f"{ids.REMINDERS}%"),
        )

    def sensed(self, moment: datetime) -> list[Mapping[str, object]]:
        """For the sensorium, which shows only the first few: two open todos, then what is ahead."""
        order = f"coalesce({_SOONEST}, starts) NULLS LAST, rowid DESC"
        rows = self._librarian.query(
            f"SELECT *, {_SOONEST} AS soonest FROM jobs WHERE {_LIVE} ORDER BY {order}"
        )
        todos = [
            row for row in rows if row["kind"] == "todo" and row["state"] == "active" and not row["soonest"]
        ]
        first = todos[:_TODOS_FIRST]
        ahead = [row for row in rows if row["state"] == "active" and row not in todos]
        paused = [row for row in rows if row["state"] == "paused"]
        return [self._attributes(row) for row in [*first, *ahead, *todos[_TODOS_FIRST:], *paused]]

    def _attributes(self, row: sqlite3.Row) -> Mapping[str, object]:
        due, starts, ran = (self._time(row[column]) for column in ("soonest", "starts", "last_run"))
        return {
            "id": row["job_id"],
            # No gate has read it, and the sensorium is in every prompt.
            "name": "(untrusted)" if row["untrusted"] else row["name"],
            "kind": row["kind"],
            "state": "overdue" if _overdue_todo(row) else row["state"],
            "waits_for": row["waits_for"],
            "next": due and due.isoformat(timespec="minutes"),
            "at": starts.isoformat(timespec="minutes") if starts and starts != due else None,
            "last": f"{row['last_outcome']} {ran.isoformat(timespec='minutes')}" if ran else None,
        }

    def costs(self, start: datetime, end: datetime) -> list[tuple[str, bool, Cost]]:
        """Each job's name, whether that is untrusted, and what it cost in that time. The dearest first."""
        rows = self._librarian.query(
            "SELECT name, untrusted, total(dollars), sum(dollars IS NULL) FROM spending JOIN"
            " (SELECT job_id, cycle_id FROM job_runs WHERE outcome = 'started'"
            " UNION SELECT job_id, cycle_id FROM watch_cycles) USING (cycle_id) JOIN jobs USING (job_id)"
            " WHERE ended AND time >= ? AND time < ? GROUP BY job_id ORDER BY 3 DESC",
            (start.timestamp(), end.timestamp()),
        )
        return [(name, bool(untrusted), Cost(*cost)) for name, untrusted, *cost in rows]

    def _dollars(self, cycles: str, value: str) -> float | None:
        """With their archiving. None if the price of any call is unknown."""
        sql = "SELECT total(dollars), total(dollars IS NULL) FROM spending"
        sql += f" WHERE ended AND cycle_id IN ({cycles})"
        dollars, unpriced = self._librarian.query(sql, (value,))[0]
        return None if unpriced else round(dollars, 8)

    def _jobs(self, condition: str, *parameters: object) -> list[JobView]:
        return [
            JobView.model_validate(
                {
                    **dict(self._librarian.require(JobSaved, row["record_id"])),
                    **{key: row[key] for key in _AS_INDEXED},
                    **{key: self._time(row[key]) for key in ("created", "next_due", "extra_due", "last_run")},
                }
            )
            for row in self._librarian.query(f"SELECT * FROM jobs WHERE {condition}", parameters)
        ]

    def _runs(self, sql: str, *parameters: object) -> list[JobRun]:
        return self._librarian.select(JobRun, sql, parameters)

    def _with_reply(self, run: JobRun) -> RunView:
        ended = run.outcome in ("completed", "failed")
        finished = self._librarian.get(CycleFinished, ids.finished(str(run.cycle_id))) if ended else None
        view = RunView(**dict(run), dollars=self._dollars("?", finished.cycle_id) if finished else None)
        if finished is None or finished.silent:
            return view
        return view.model_copy(update={"reply": finished.reply, "untrusted": finished.untrusted})

    def _time(self, seconds: float | None) -> datetime | None:
        return None if seconds is None else local_time(seconds, self._zone())


def _overdue_todo(row: sqlite3.Row) -> bool:
    return bool(row["kind"] == "todo" and row["state"] == "active" and row["last_run"] and not row["soonest"])


def _apply_job(db: sqlite3.Connection, job: JobSaved) -> None:
    time = job.timestamp.timestamp()
    sql = "INSERT OR IGNORE INTO jobs (job_id, created, created_in) VALUES (?, ?, ?)"
    db.execute(sql, (job.job_id, time, job.cycle_id))
    text_hash, timing = hashlib.sha256(job.text.encode(errors="replace")).digest(), job.timing
    sql = "UPDATE jobs SET wording = ?1, text_hash = ?2 WHERE job_id = ?3 AND text_hash IS NOT ?2"
    db.execute(sql, (job.id, text_hash, job.job_id))
    db.execute(
        "UPDATE jobs SET revision = revision + 1, record_id = ?, name = ?, folded_name = ?, kind = ?,"
        " state = ?, source = ?, untrusted = ?, stays_open = ?, next_due = ?, extra_due = ?, starts = ?,"
        " waits_for = ?, watch_until = ?, reckoned = ?, deferred = 0 WHERE job_id = ?",
        (
            *(job.id, job.name, job.name.casefold(), job.kind, job.state, job.by, job.untrusted),
            bool(job.kind == "todo" or timing.lead or timing.length) and not timing.repeats,
            *(each and each.timestamp() for each in (job.next_due, job.extra_due)),
            timing.at.timestamp() if timing.at and not timing.repeats else None,
            timing.when and timing.when.kind,
            timing.when and timing.until and timing.until.timestamp(),
            *(time, job.job_id),
        ),
    )


def _apply_run(db: sqlite3.Connection, run: JobRun) -> None:
    time = run.timestamp.timestamp()
    row = (run.id, run.job_id, run.outcome, run.reason, run.cycle_id)
    db.execute("INSERT INTO job_runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
    sql = "UPDATE jobs SET last_outcome = ?, last_run = ?, runs = runs + ? WHERE job_id = ?"
    db.execute(sql, (run.outcome, time, run.outcome == "started" and not run.extra, run.job_id))
    if run.outcome in ("completed", "failed"):
        db.execute("DELETE FROM open_job_runs WHERE cycle_id = ?", (run.cycle_id,))
        if run.put_off:
            state = "CASE state WHEN 'finished' THEN 'active' ELSE state END"
            db.execute(f"UPDATE jobs SET runs = runs - 1, state = {state} WHERE job_id = ?", (run.job_id,))
        return
    if run.outcome == "started":
        db.execute("INSERT OR IGNORE INTO open_job_runs VALUES (?, ?, ?)", (run.cycle_id, run.id, run.job_id))
    if run.extra:
        sql = "UPDATE jobs SET extra_due = NULL, extra_runs = extra_runs + ? WHERE job_id = ?"
        db.execute(sql, (run.outcome == "started", run.job_id))
        return
    db.execute(
        "UPDATE jobs SET next_due = :due, reckoned = :time, deferred = :deferred,"
        " state = CASE WHEN :last OR (:due IS NULL AND NOT stays_open AND waits_for IS NULL)"
        " THEN 'finished' ELSE state END WHERE job_id = :job",
        {
            "last": run.last,
            "due": run.next_due and run.next_due.timestamp(),
            "time": time,
            "deferred": run.next_due == run.due,
            "job": run.job_id,
        },
    )


def _chosen_runs(job_id: str | None, once: bool) -> tuple[str, list[str]]:
    where = "(outcome != 'started' OR cycle_id IN (SELECT cycle_id FROM open_job_runs))" if once else "1"
    return (f"{where} AND job_id = ?", [job_id]) if job_id else (where, [])
