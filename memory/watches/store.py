"""The watches of live jobs, and the news that no run has been shown yet."""

import hashlib
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import ClassVar, get_args

from memory.librarian import Librarian
from schemas.base import Record
from schemas.services.schedule import JobRun, JobSaved
from schemas.services.watches import LiveWatch, Role, Trigger, WatchHealth, WatchNews, WatchSeen


@dataclass(frozen=True)
class Waiting:
    """News that waits for a run, oldest first."""

    ids: list[str]
    first: datetime
    last: datetime
    tries: int
    """Runs that were shown the first of it, and that no model answered."""


class Watches:
    schema: ClassVar[str] = """
        CREATE TABLE watches (
            job_id TEXT, role TEXT, id TEXT UNIQUE, trigger BLOB, since REAL, seen TEXT, health TEXT,
            saved TEXT, paused, ended, PRIMARY KEY (job_id, role)
        );
        CREATE TABLE watch_news (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, job_id TEXT, role TEXT, time REAL, cycle_id TEXT,
            tries DEFAULT 0
        );
        CREATE INDEX watch_news_by_job ON watch_news (job_id, role);
        CREATE TABLE watch_calls (job_id TEXT, cycle_id TEXT, PRIMARY KEY (job_id, cycle_id)) WITHOUT ROWID;
        CREATE VIEW watch_cycles AS SELECT job_id, cycle_id FROM watch_calls;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (JobSaved, JobRun, WatchSeen, WatchNews, WatchHealth)

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        match record:
            case JobSaved():
                _apply_job(db, record)
            case JobRun():
                _apply_run(db, record)
            case WatchHealth():
                db.execute("UPDATE watches SET health = ? WHERE id = ?", (record.id, record.watch_id))
            case WatchSeen() | WatchNews():
                _apply_look(db, record)

    def live(self, job_id: str | None = None) -> list[LiveWatch]:
        return self._live("job_id = ?", job_id) if job_id else self._live("1")

    def hooked(self, name: str) -> list[LiveWatch]:
        return self._live("trigger = ?", _digest(Trigger(hook=name)))

    def _live(self, condition: str, *parameters: object) -> list[LiveWatch]:
        sql = f"SELECT * FROM watches WHERE NOT ended AND {condition}"
        found = []
        for row in self._librarian.query(sql, parameters):
            timing = self._librarian.require(JobSaved, row["saved"]).timing
            found.append(
                LiveWatch(
                    **{key: row[key] for key in ("id", "job_id", "role", "paused")},
                    trigger=getattr(timing, row["role"]),
                    pace=timing.pace if row["role"] == "when" else None,
                    since=datetime.fromtimestamp(row["since"], UTC),
                )
            )
        return found

    def last_seen(self, watch_id: str) -> WatchSeen | WatchNews | None:
        """The latest record that holds its state."""
        record_id = self._column("seen", watch_id)
        return self._librarian.get(WatchNews, record_id) or self._librarian.get(WatchSeen, record_id)

    def trouble(self, watch_id: str) -> str | None:
        health = self._librarian.get(WatchHealth, self._column("health", watch_id))
        return health.trouble if health else None

    def trouble_of(self, job_id: str) -> str:
        return " ".join(filter(None, (self.trouble(watch.id) for watch in self.live(job_id))))

    def with_news(self) -> list[str]:
        """The active jobs that have some waiting, the longest first."""
        return self._librarian.column(
            "SELECT job_id FROM watch_news JOIN watches USING (job_id, role)"
            " WHERE cycle_id IS NULL AND NOT (paused OR ended) GROUP BY job_id ORDER BY min(seq)"
        )

    def waiting(self, job_id: str, role: Role) -> Waiting | None:
        sql = "SELECT * FROM watch_news WHERE job_id = ? AND role = ? AND cycle_id IS NULL ORDER BY seq"
        if not (rows := self._librarian.query(sql, (job_id, role))):
            return None
        first, last = (datetime.fromtimestamp(row["time"], UTC) for row in (rows[0], rows[-1]))
        return Waiting([row["id"] for row in rows], first, last, rows[0]["tries"])

    def _column(self, name: str, watch_id: str) -> str:
        return self._librarian.cell(f"SELECT {name} FROM watches WHERE id = ?", (watch_id,)) or ""


def _apply_job(db: sqlite3.Connection, job: JobSaved) -> None:
    for role in get_args(Role):
        trigger = getattr(job.timing, role)
        digest = trigger and _digest(trigger)
        key = (job.job_id, role)
        known = db.execute("SELECT trigger, ended FROM watches WHERE job_id = ? AND role = ?", key).fetchone()
        # One that had ended begins afresh, since nobody was waiting meanwhile.
        if known and (known[0] != digest or (known[1] and job.live)):
            db.execute("DELETE FROM watches WHERE job_id = ? AND role = ?", key)
            db.execute("DELETE FROM watch_news WHERE job_id = ? AND role = ?", key)
        if trigger:
            row = (*key, f"{job.job_id}/{role}/{_short(job.id)}", digest, job.timestamp.timestamp())
            db.execute(
                "INSERT OR IGNORE INTO watches (job_id, role, id, trigger, since) VALUES (?, ?, ?, ?, ?)", row
            )
            sql = "UPDATE watches SET saved = ?, paused = ?, ended = ? WHERE job_id = ? AND role = ?"
            db.execute(sql, (job.id, job.state == "paused", not job.live, *key))


def _apply_look(db: sqlite3.Connection, record: WatchSeen | WatchNews) -> None:
    if record.state:
        db.execute("UPDATE watches SET seen = ? WHERE id = ?", (record.id, record.watch_id))
    if record.cycle_id:
        db.execute("INSERT OR IGNORE INTO watch_calls VALUES (?, ?)", (record.job_id, record.cycle_id))
    if isinstance(record, WatchNews):
        db.execute(
            "INSERT INTO watch_news (id, job_id, role, time) SELECT ?, job_id, role, ? FROM watches"
            " WHERE id = ?",
            (record.id, record.timestamp.timestamp(), record.watch_id),
        )


def _apply_run(db: sqlite3.Connection, run: JobRun) -> None:
    news = [(run.cycle_id, each) for each in run.news_ids]
    if run.outcome == "started":
        db.executemany("UPDATE watch_news SET cycle_id = ? WHERE id = ?", news)
    elif run.put_off:
        sql = "UPDATE watch_news SET cycle_id = NULL, tries = tries + 1 WHERE cycle_id = ? AND id = ?"
        db.executemany(sql, news)
    else:
        db.executemany("DELETE FROM watch_news WHERE id = ?", [(each,) for each in run.news_ids])
    # A job that has run out of times writes no change, so its watches follow its state in the index.
    state = "SELECT state NOT IN ('active', 'paused') FROM listed_jobs WHERE job_id = ?1"
    db.execute(f"UPDATE watches SET ended = ({state}) WHERE job_id = ?1", (run.job_id,))


def _digest(trigger: Trigger) -> bytes:
    return hashlib.sha256(trigger.model_dump_json().encode(errors="replace")).digest()


def _short(record_id: str) -> str:
    return hashlib.sha256(record_id.encode(errors="replace")).hexdigest()[:8]
