"""Narrative entries, and the threads that they join."""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import ClassVar, TypeVar

from memory.indexing import place_in
from memory.librarian import Librarian, type_of
from memory.search.words import fold
from schemas.base import Record
from schemas.narrative import NarrativeEntry, NarrativeSummary, Thread, ThreadStarted
from schemas.text import headline

Told = TypeVar("Told", NarrativeEntry, NarrativeSummary)

_WEIGHTS = {"location": 3, "domain": 2, "keyword": 1}
_MARKS_KEPT = 40
"""A thread is known by its latest marks. If it kept all, a long one would in time swallow every entry."""


def _marks(entry: NarrativeEntry) -> dict[str, str]:
    """What the entry can share with a thread, as `kind:folded text`, each with its spelling."""
    named = {"location": entry.locations, "domain": [entry.domain], "keyword": entry.keywords}
    return {
        f"{kind}:{plain}": text
        for kind, texts in named.items()
        for text in texts
        if (plain := " ".join(fold(text).replace("_", " ").split()))
    }


class ThreadIndex:
    schema: ClassVar[str] = """
    CREATE TABLE threads (
        id TEXT PRIMARY KEY, entries INTEGER, time REAL, cycle_id TEXT, summary TEXT, untrusted INTEGER,
        place REAL
    );
    CREATE INDEX threads_in_order ON threads (place);
    CREATE TABLE thread_marks (thread TEXT, mark TEXT, text TEXT, place REAL, UNIQUE (thread, mark));
    CREATE INDEX thread_marks_by_mark ON thread_marks (mark, place);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (NarrativeEntry,)

    def apply(self, db: sqlite3.Connection, record: NarrativeEntry) -> None:
        if not (thread := record.thread_id):
            return
        time, place = record.timestamp.timestamp(), place_in(db, record)
        db.execute("INSERT OR IGNORE INTO threads VALUES (?, 0, ?, '', '', 0, ?)", (thread, time, place))
        db.execute(
            "UPDATE threads SET entries = entries + 1, untrusted = untrusted OR ? WHERE id = ?",
            (record.untrusted, thread),
        )
        db.execute(
            "UPDATE threads SET time = ?, place = ?, cycle_id = ?, summary = ? WHERE id = ? AND place <= ?",
            (time, place, record.cycle_id or record.id, headline(record.summary, 300), thread, place),
        )
        db.executemany(
            "INSERT INTO thread_marks VALUES (?, ?, ?, ?)"
            " ON CONFLICT (thread, mark) DO UPDATE SET place = max(place, excluded.place)",
            [(thread, mark, text, place) for mark, text in _marks(record).items()],
        )
        db.execute(
            "DELETE FROM thread_marks WHERE rowid IN"
            " (SELECT rowid FROM thread_marks WHERE thread = ? ORDER BY place DESC, rowid LIMIT -1 OFFSET ?)",
            (thread, _MARKS_KEPT),
        )


class Narrative:
    def __init__(self, librarian: Librarian, threshold: int) -> None:
        self._librarian, self._threshold = librarian, threshold

    def add(self, entry: NarrativeEntry) -> NarrativeEntry:
        """Returns the entry as stored, with its thread. If its id is taken, that is the earlier entry."""
        self.add_all([entry])
        return self._librarian.require(NarrativeEntry, entry.id)

    def add_all(self, entries: Iterable[NarrativeEntry], names: Mapping[str, str] | None = None) -> int:
        """Returns how many were new. An entry that has a thread keeps it, under its name in `names`.

        That of an idle episode joins none.
        """
        with self._librarian.lock:
            threads: list[ThreadStarted] = []
            fresh: dict[str, NarrativeEntry] = {}
            unwritten: dict[str, dict[str, float]] = {}
            for entry in entries:
                if entry.id in fresh or self._librarian.has(entry.store, entry.id):
                    continue
                marks, cycle_id = _marks(entry), entry.cycle_id or entry.id
                if self._librarian.query("SELECT 1 FROM episodes WHERE id = ? AND idle", [cycle_id]):
                    fresh[entry.id] = entry.model_copy(update={"cycle_id": cycle_id})
                    continue
                thread = entry.thread_id or self._best_thread(marks, unwritten) or f"thread-{entry.id}"
                name = (names or {}).get(thread) or _name(entry)
                threads.append(
                    ThreadStarted(id=thread, timestamp=entry.timestamp, cycle_id=cycle_id, name=name)
                )
                fresh[entry.id] = entry.model_copy(update={"thread_id": thread, "cycle_id": cycle_id})
                for mark in marks:
                    unwritten.setdefault(mark, {})[thread] = entry.timestamp.timestamp()
            # Threads first: one that a crash leaves without an entry is unlisted until the retry.
            self._librarian.write_all(threads)
            return self._librarian.write_all(fresh.values())

    def get(self, cycle_id: str) -> NarrativeEntry | None:
        return self._librarian.get(NarrativeEntry, cycle_id)

    def recent(
        self, limit: int, since: datetime | None = None, before: datetime | None = None
    ) -> list[NarrativeEntry]:
        """The newest `limit` that are neither idle nor suppressed, oldest first."""
        return self._recent(NarrativeEntry, limit, since, before)

    def summaries(self, limit: int, since: datetime | None = None) -> list[NarrativeSummary]:
        """The newest `limit` that are not suppressed, oldest first."""
        return self._recent(NarrativeSummary, limit, since, None)

    def threads(self, limit: int) -> list[Thread]:
        """The most recently active first."""
        rows = self._librarian.query(
            """
            SELECT *, EXISTS (SELECT 1 FROM episodes WHERE thread = threads.id AND suppressed = 1) AS thinned
            FROM threads
            WHERE NOT thinned OR EXISTS (SELECT 1 FROM episodes WHERE thread = threads.id AND suppressed = 0)
            ORDER BY place DESC, rowid DESC LIMIT ?
            """,
            [limit],
        )
        return [self._remainder(row) if row["thinned"] else self._thread(row) for row in rows]

    def thread_count(self) -> int:
        return self._librarian.number("SELECT count(*) FROM threads")

    def _recent(
        self, kind: type[Told], limit: int, since: datetime | None, before: datetime | None
    ) -> list[Told]:
        episode = "records.id" if kind is NarrativeSummary else "coalesce(cycle_id, records.id)"
        # A summary bears the time of the day that it tells of.
        order = "records.time" if kind is NarrativeSummary else "place"
        start = since.timestamp() if since else -math.inf
        end = before.timestamp() if before else math.inf
        newest = (
            f"SELECT records.id, cycle_id, seq, {order} AS written"
            f" FROM records INDEXED BY records_by_{'time' if since or before else 'place'}"
            f" CROSS JOIN episodes ON episodes.id = {episode}"
            " WHERE store = ? AND type = ? AND records.time >= ? AND records.time < ?"
            f" AND NOT idle AND NOT suppressed ORDER BY {order} DESC, seq DESC LIMIT ?"
        )
        # Cycles are archived side by side, so an entry takes the place of its cycle's end.
        ended = (
            "SELECT place FROM records INDEXED BY records_by_cycle"
            " WHERE cycle_id = newest.cycle_id AND type = 'cycle_finished'"
        )
        told = "written" if kind is NarrativeSummary else f"coalesce(({ended}), written)"
        return self._librarian.select(
            kind,
            f"SELECT id FROM ({newest}) AS newest ORDER BY {told}, seq",
            (kind.store, type_of(kind), start, end, limit),
        )

    def _remainder(self, row: sqlite3.Row) -> Thread:
        """Its name and its marks may come from a suppressed entry, so the latest other one stands for it."""
        cycle_id, time, count, _ = self._librarian.query(
            "SELECT id, time, count(*), max((SELECT max(place) FROM records INDEXED BY records_by_cycle"
            " WHERE cycle_id = episodes.id AND type = ?)) FROM episodes WHERE thread = ? AND suppressed = 0",
            [type_of(NarrativeEntry), row["id"]],
        )[0]
        entry = self._librarian.of_cycle(NarrativeEntry, cycle_id)[-1]
        return Thread(
            id=row["id"],
            name=_name(entry),
            entry_count=count,
            last_active=datetime.fromtimestamp(time, UTC),
            last_cycle_id=cycle_id,
            last_summary=headline(entry.summary, 300),
            domains=[entry.domain] if entry.domain else [],
            keywords=entry.keywords,
            locations=entry.locations,
            untrusted=row["untrusted"],
        )

    def _best_thread(self, marks: Iterable[str], unwritten: Mapping[str, Mapping[str, float]]) -> str | None:
        scores: Counter[str] = Counter()
        latest: dict[str, float] = {}
        for mark in marks:
            # The limit keeps a mark that half of all threads bear from slowing every year's writes further.
            sql = "SELECT thread, place FROM thread_marks WHERE mark = ? ORDER BY place DESC LIMIT 500"
            bearers = {row[0]: row[1] for row in self._librarian.query(sql, [mark])}
            weight = _WEIGHTS[mark.partition(":")[0]]
            for thread, place in {**bearers, **unwritten.get(mark, {})}.items():
                scores[thread] += weight
                latest[thread] = max(place, latest.get(thread, place))
        enough = (thread for thread, score in scores.items() if score >= self._threshold)
        return max(enough, key=lambda thread: (scores[thread], latest[thread]), default=None)

    def _thread(self, row: sqlite3.Row) -> Thread:
        started = self._librarian.get(ThreadStarted, row["id"])
        sql = "SELECT mark, text FROM thread_marks WHERE thread = ? ORDER BY place DESC, rowid"
        marks = self._librarian.query(sql, [row["id"]])

        def texts(kind: str) -> list[str]:
            return [text for mark, text in marks if mark.startswith(kind)]

        return Thread(
            id=row["id"],
            name=started.name if started else headline(row["summary"]),
            entry_count=row["entries"],
            last_active=datetime.fromtimestamp(row["time"], UTC),
            last_cycle_id=row["cycle_id"],
            last_summary=row["summary"],
            domains=texts("domain"),
            keywords=texts("keyword"),
            locations=texts("location"),
            untrusted=row["untrusted"],
        )


def _name(entry: NarrativeEntry) -> str:
    options = (*entry.topics[:1], ", ".join(entry.keywords[:3]), entry.domain, entry.summary)
    return next(filter(None, map(headline, options)), "Untitled")
