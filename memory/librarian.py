"""The one way to write the journal, and a SQLite index over all of it that can be deleted at any time."""

import hashlib
import logging
import math
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

from character.files import ConfigError
from memory.disk import make_folder
from memory.journal import STORES, Journal, Line
from schemas.base import Record

log = logging.getLogger(__name__)

R = TypeVar("R", bound=Record)

_SCHEMA = """
CREATE TABLE files (store, day, size INTEGER, tail BLOB, PRIMARY KEY (store, day));
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, store, id TEXT, type, cycle_id TEXT, time REAL, day, offset, length,
    UNIQUE (store, id)
);
CREATE INDEX records_by_cycle ON records (cycle_id, type);
CREATE INDEX records_by_time ON records (store, type, time);
CREATE INDEX records_in_order ON records (time);
"""
_TAIL = 72
"""Bytes kept from the end of each indexed file: its last hash, which shows whether it was replaced."""


class Projection(Protocol):
    """Tables derived from some kinds of record.

    Records arrive in order within a store, but in no promised order across stores. Any change to
    `schema`, a comment too, makes the next start rebuild the index.
    """

    schema: ClassVar[str]
    kinds: ClassVar[tuple[type[Record], ...]]

    def apply(self, db: sqlite3.Connection, record: Any) -> None: ...


def type_of(kind: type[Record]) -> str:
    return str(kind.model_fields["type"].default)


class Librarian:
    """Safe to use from any thread. Hold `lock` to make a read and a write one step."""

    def __init__(self, journal: Journal, index: Path) -> None:
        self.journal = journal
        self.lock = threading.RLock()
        self.listeners: list[Callable[[Record], None]] = []
        self._index = index
        self._readers: dict[tuple[str, str], tuple[type[Record], list[Projection]]] = {}
        self._behind = False

    def open(self, projections: Sequence[Projection] = ()) -> None:
        """Index whatever the journal has gained since the last time, or all of it if the index is unfit."""
        for projection in projections:
            for kind in projection.kinds:
                self._readers.setdefault((kind.store, type_of(kind)), (kind, []))[1].append(projection)
        self._schema = _SCHEMA + "".join(projection.schema for projection in projections)
        self._version = version = int(hashlib.sha256(self._schema.encode()).hexdigest()[:7], 16)
        make_folder(self._index.parent)
        self._db = sqlite3.connect(self._index, check_same_thread=False)
        try:
            self._configure()
            if self._db.execute("PRAGMA user_version").fetchone()[0] == version and self._matches_journal():
                return self._catch_up()
        except sqlite3.DatabaseError as error:
            log.warning("The index is damaged (%s). Rebuilding it from the journal.", error)
        self._rebuild()

    def refresh(self) -> None:
        """Take in what another process has written to the journal since."""
        with self.lock:
            if self._matches_journal():
                self._catch_up()
            else:
                self._rebuild()

    def close(self) -> None:
        with self.lock:
            self._db.close()

    def trim(self) -> None:
        """Give back the memory and disk that the index holds on to between writes."""
        with self.lock:
            self._db.executescript("PRAGMA optimize; PRAGMA wal_checkpoint(TRUNCATE); PRAGMA shrink_memory;")

    def write(self, record: R) -> R:
        """Append, flush and index. If the id is taken, write nothing and return the earlier record."""
        with self.lock:
            if self.write_all([record]):
                return record
            return self.require(type(record), record.id)

    def write_all(self, records: Iterable[Record]) -> int:
        """Like `write`, with one flush a store. Returns how many were new."""
        with self.lock:
            if self._behind:
                self._catch_up()
            fresh: dict[str, dict[str, Record]] = {}
            for record in records:
                if not self.has(record.store, record.id):
                    fresh.setdefault(record.store, {}).setdefault(record.id, record)
            for store, by_id in fresh.items():
                # Stays set if indexing fails, so that a retry finds these lines and does not repeat them.
                self._behind = True
                self._index_lines(self.journal.append(store, list(by_id.values())))
                self._behind = False
                for listener in self.listeners:
                    for record in by_id.values():
                        listener(record)
            return sum(map(len, fresh.values()))

    def has(self, store: str, record_id: str) -> bool:
        return bool(self.query("SELECT 1 FROM records WHERE store = ? AND id = ?", (store, record_id)))

    def get(self, kind: type[R], record_id: str) -> R | None:
        found = self._load(kind, "id = ?", [record_id])
        return found[0] if found else None

    def require(self, kind: type[R], record_id: str) -> R:
        if record := self.get(kind, record_id):
            return record
        raise LookupError(f"The journal has no {type_of(kind)} {record_id}")

    def of_cycle(self, kind: type[R], cycle_id: str) -> list[R]:
        """In the order written."""
        return self._load(kind, "cycle_id = ? ORDER BY seq", [cycle_id], "INDEXED BY records_by_cycle")

    def recent(
        self, kind: type[R], limit: int, since: datetime | None = None, before: datetime | None = None
    ) -> list[R]:
        """The newest `limit` by timestamp, oldest first."""
        span = [since.timestamp() if since else -math.inf, before.timestamp() if before else math.inf]
        return self._load(
            kind, "time >= ? AND time < ? ORDER BY time DESC, seq DESC LIMIT ?", [*span, limit]
        )[::-1]

    def cycle_ids(self, prefix: str, limit: int) -> list[str]:
        sql = "SELECT DISTINCT cycle_id FROM records WHERE cycle_id BETWEEN ? AND ? ORDER BY cycle_id LIMIT ?"
        return [row[0] for row in self.query(sql, (prefix, f"{prefix}\U0010ffff", limit))]

    def count(self, kind: type[Record], since: datetime | None = None) -> int:
        sql = "SELECT count(*) FROM records WHERE store = ? AND type = ? AND time >= ?"
        start = since.timestamp() if since else -math.inf
        return int(self.query(sql, (kind.store, type_of(kind), start))[0][0])

    def query(self, sql: str, parameters: Sequence[object] | Mapping[str, object] = ()) -> list[sqlite3.Row]:
        with self.lock:
            return self._db.execute(sql, parameters).fetchall()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The index as it stands now, for long queries: they take no lock, so no cycle waits for them."""
        with self.lock:
            db = sqlite3.connect(self._index)
        with closing(db):
            db.row_factory = sqlite3.Row
            db.executescript("PRAGMA query_only = ON; BEGIN;")
            yield db

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """For cached work that no record holds, such as embeddings."""
        with self.lock, self._db:
            yield self._db

    def _load(self, kind: type[R], condition: str, parameters: list[object], hint: str = "") -> list[R]:
        sql = f"SELECT day, offset, length FROM records {hint} WHERE store = ? AND type = ? AND {condition}"
        rows = self.query(sql, [kind.store, type_of(kind), *parameters])
        return [kind.model_validate_json(self.journal.read(kind.store, *row)) for row in rows]

    def _rebuild(self) -> None:
        self._db.close()
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self._index}{suffix}").unlink(missing_ok=True)
        self._db = sqlite3.connect(self._index, check_same_thread=False)
        self._configure()
        self._db.executescript(f"{self._schema}\nPRAGMA user_version = {self._version};")
        self._catch_up()

    def _configure(self) -> None:
        self._db.row_factory = sqlite3.Row
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")

    def _matches_journal(self) -> bool:
        """False after the journal was restored or cut back under the index."""
        return all(
            self.journal.path(store, day).exists()
            and self.journal.read(store, day, size - len(tail), len(tail)) == tail
            for store, day, size, tail in self.query("SELECT store, day, size, tail FROM files")
        )

    def _catch_up(self) -> None:
        known = {(store, day): size for store, day, size in self.query("SELECT store, day, size FROM files")}
        for store in STORES:
            for day in self.journal.days(store):
                offset = known.get((store, day), 0)
                if self.journal.path(store, day).stat().st_size > offset:
                    self.journal.mend(store, day, offset)
                    self._index_lines(self.journal.lines(store, day, offset))
        self._behind = False

    def _index_lines(self, lines: Iterable[Line]) -> None:
        with self.transaction() as db:
            line = None
            for line in lines:
                self._index_line(db, line)
            if line:
                position = (line.store, line.day, line.end, line.data[-_TAIL:])
                db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)", position)

    def _index_line(self, db: sqlite3.Connection, line: Line) -> None:
        try:
            head = Record.model_validate_json(line.data)
            kind, projections = self._readers.get((line.store, head.type), (None, []))
            if kind and head.v > kind.model_fields["v"].default:
                path = self.journal.path(line.store, line.day)
                raise ConfigError(f"{path} was written by a newer Springdrift. Upgrade to open it.")
            record = kind.model_validate_json(line.data) if kind else head
        except ValueError:
            path = self.journal.path(line.store, line.day)
            log.warning("%s: the line at byte %d is not a record, and is skipped.", path, line.offset)
            return
        added = db.execute(
            "INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(line.store, head.id, head.type, head.cycle_id, head.timestamp.timestamp()),
                *(line.day, line.offset, len(line.data)),
            ),
        ).rowcount
        for projection in projections if added else ():
            projection.apply(db, record)
