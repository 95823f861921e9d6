"""The one way to write the journal, and a SQLite index over all of it that can be deleted at any time."""

import errno
import hashlib
import logging
import math
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from datetime import datetime
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from memory.days import horizon
from memory.index_file import IndexFile
from memory.indexing import Indexing
from memory.indexing import Projection as Projection
from memory.indexing import type_of as type_of
from memory.journal import Journal, is_intact
from schemas.base import Record

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R", bound=Record)
_Parameters = Sequence[object] | Mapping[str, object]
_Place = tuple[int, str, int, int]
"""The index's generation, and a line's day, offset and length."""

_TRY_AGAIN = "The index was damaged, and is being rebuilt from the journal. Try again."
_REMEMBERED, _SHORT_LINE = 1_024, 8_192
"""Records that are kept parsed, and their size in bytes. Each cycle reads the latest few hundred again."""
_IDLE_READERS = 2


class IndexRebuilt(OSError):
    """The index failed in mid-use. It is whole again, so another try will work."""


class _Absent(Exception):
    pass


class Librarian:
    """Safe to use from any thread. Hold `lock` to make a read and a write one step.

    As soon as the index or a record shows damage, the index is rebuilt from what is whole.
    A disk that fails raises `OSError`.
    """

    def __init__(self, journal: Journal, index: Path) -> None:
        self.journal = journal
        self.lock = threading.RLock()
        self.listeners: list[Callable[[Record], None]] = []
        self.damages: list[str] = []
        """What was wrong with the index, each time that it had to be rebuilt."""
        self.generation = 0
        """Rises with each rebuild, after which row numbers mean something else."""
        self.write_failed = False
        """Set when the disk refuses a write. Whoever looks into that clears it."""
        self.losses: list[str] = []
        """The files and folders of `memory/` that were found damaged, or no longer held what they had."""
        self.after_gaps: Callable[[], None] = lambda: None
        """Called when records may have gone missing, before anyone else reads the index. It may write."""
        self._path = index
        self._aside: ContextVar[tuple[sqlite3.Connection, int] | None] = ContextVar("aside", default=None)
        self._parsed = lru_cache(_REMEMBERED)(self._parse)
        self._placed = lru_cache(_REMEMBERED)(self._place)
        self._idle: list[sqlite3.Connection] = []
        self._behind = self._outdated = self._connected = self._in_use = self._keeps_readers = False

    @property
    def generation_read(self) -> int:
        """The `generation` that this thread's queries read. Within `aside`, it may be an earlier one."""
        return aside[1] if (aside := self._aside.get()) else self.generation

    def open(self, projections: Sequence[Projection] = ()) -> None:
        """Index whatever the journal has gained since the last time, or all of it if the index is unfit."""
        self._indexing = Indexing(self.journal, projections)
        version = int(hashlib.sha256(self._indexing.schema.encode()).hexdigest()[:7], 16)
        self._file = IndexFile(self._path, version)
        self.refresh()

    def refresh(self) -> None:
        """Take in what another process has written to the journal since."""
        with self.lock:
            self._behind = True
            self.query("SELECT 1")

    def close(self) -> None:
        with self.lock:
            self._behind = self._keeps_readers = False
            self._close_idle()
            if self._connected:
                self._db.close()

    def trim(self) -> None:
        """Look for damage that no query has met, and give back the memory and disk that the index holds."""
        generation, damage = self.generation, self._file.damage()
        with self.lock:
            if damage and generation == self.generation:
                self._repair(damage)
            self._close_idle()
            for pragma in ("optimize", "wal_checkpoint(TRUNCATE)", "shrink_memory"):
                self.query(f"PRAGMA {pragma}")

    def write(self, record: R) -> R:
        """Append, flush and index. If the id is taken, write nothing and return the earlier record."""
        with self.lock:
            if self.write_all([record]):
                return record
            return self.require(type(record), record.id)

    def write_all(self, records: Iterable[Record]) -> int:
        """Like `write`, with one flush a store. Returns how many were new."""
        assert not self._aside.get(), "A thread that reads aside cannot see which ids are taken."
        with self.lock:
            fresh: dict[str, dict[str, Record]] = {}
            for record in records:
                if not self.has(record.store, record.id):
                    fresh.setdefault(record.store, {}).setdefault(record.id, record)
            for store, by_id in fresh.items():
                self._append(store, list(by_id.values()))
                self._announce(by_id.values())
            return sum(map(len, fresh.values()))

    def has(self, store: str, record_id: str) -> bool:
        return bool(self.query("SELECT 1 FROM records WHERE store = ? AND id = ?", (store, record_id)))

    def get(self, kind: type[R], record_id: str) -> R | None:
        return self._past_damage(lambda: self._get(kind, record_id))

    def _get(self, kind: type[R], record_id: str) -> R | None:
        # While the index is behind the journal, it may be about to be rebuilt.
        find = self._place if self._behind else self._placed
        try:
            place = find(kind, record_id, self.generation_read)
        except _Absent:
            return None
        record: R = self._read(kind, *place)
        return record

    def require(self, kind: type[R], record_id: str) -> R:
        generation = self.generation
        if record := self.get(kind, record_id):
            return record
        if generation != self.generation:  # Whatever named it has gone from the index too.
            raise IndexRebuilt(errno.EIO, _TRY_AGAIN)
        raise LookupError(f"The journal has no {type_of(kind)} {record_id}")

    def of_cycle(self, kind: type[R], cycle_id: str) -> list[R]:
        """In the order written."""
        return self._load(kind, "cycle_id = ? ORDER BY seq", [cycle_id], "INDEXED BY records_by_cycle")

    def all_of_cycle(self, kinds: Iterable[type[R]], cycle_id: str) -> list[R]:
        """Of several kinds, in the order written."""
        found = {(it.store, it.id): it for kind in kinds for it in self.of_cycle(kind, cycle_id)}
        sql = "SELECT store, id FROM records INDEXED BY records_by_cycle WHERE cycle_id = ? ORDER BY seq"
        return [found[key] for key in map(tuple, self.query(sql, [cycle_id])) if key in found]

    def recent(
        self, kind: type[R], limit: int, since: datetime | None = None, before: datetime | None = None
    ) -> list[R]:
        """The last `limit` that were written, in the journal's order. What was imported goes by its time."""
        latest = "ORDER BY place DESC, seq DESC LIMIT ?"
        if not (since or before):
            return self._load(kind, f"1 {latest}", [limit], "INDEXED BY records_by_place")[::-1]
        span = [since.timestamp() if since else -math.inf, (before or horizon(since)).timestamp()]
        within = f"time >= ? AND time < ? {latest}"
        return self._load(kind, within, [*span, limit], "INDEXED BY records_by_time")[::-1]

    def cycle_ids(self, prefix: str, limit: int) -> list[str]:
        sql = "SELECT DISTINCT cycle_id FROM records WHERE cycle_id BETWEEN ? AND ? ORDER BY cycle_id LIMIT ?"
        return self.column(sql, (prefix, f"{prefix}\U0010ffff", limit))

    def count(self, kind: type[Record], since: datetime | None = None) -> int:
        sql = "SELECT count(*) FROM records WHERE store = ? AND type = ? AND time >= ?"
        start = since.timestamp() if since else -math.inf
        return self.number(sql, (kind.store, type_of(kind), start))

    def query(self, sql: str, parameters: _Parameters = ()) -> list[sqlite3.Row]:
        if aside := self._aside.get():
            return aside[0].execute(sql, parameters).fetchall()
        with self.lock:
            with suppress(IndexRebuilt), self._using():
                return self._db.execute(sql, parameters).fetchall()
            with self._using():
                return self._db.execute(sql, parameters).fetchall()

    def column(self, sql: str, parameters: _Parameters = ()) -> list[str]:
        """The first value of each row."""
        return [row[0] for row in self.query(sql, parameters)]

    def cell(self, sql: str, parameters: _Parameters = ()) -> str | None:
        return next(iter(self.column(sql, parameters)), None)

    def number(self, sql: str, parameters: _Parameters = ()) -> int:
        """0 if the query gives no row, or NULL."""
        return int(self.cell(sql, parameters) or 0)

    def select(self, kind: type[R], sql: str, parameters: _Parameters = ()) -> list[R]:
        """The records whose ids the query gives."""
        return [self.require(kind, record_id) for record_id in self.column(sql, parameters)]

    def select_one(self, kind: type[R], sql: str, parameters: _Parameters = ()) -> R | None:
        return next(iter(self.select(kind, sql, parameters)), None)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The index as it stands now, for long queries: they take no lock, so no cycle waits for them."""
        with self._reader(kept=False) as db:
            yield db

    @contextmanager
    def _reader(self, *, kept: bool) -> Iterator[sqlite3.Connection]:
        """A new connection has to read the schema and prepare each query, so a `kept` one is faster."""
        with self._using():
            idle, generation = self._idle, self.generation
            db = idle.pop() if kept and idle else self._file.connect()
        try:
            with ExitStack() as stack:
                stack.callback(db.close)
                db.executescript("PRAGMA query_only = ON; BEGIN;")
                yield db
                db.rollback()
                with self.lock:
                    if kept and self._keeps_readers and idle is self._idle and len(idle) < _IDLE_READERS:
                        idle.append(db)
                        stack.pop_all()
        except sqlite3.DatabaseError as error:
            with self.lock:
                rebuilt = generation != self.generation
                raise (IndexRebuilt(errno.EIO, _TRY_AGAIN) if rebuilt else self._answer(error)) from None

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Within it, this thread's own queries see one snapshot and take no lock. It must not write."""
        generation = self.generation
        with self._reader(kept=True) as db:
            if generation != self.generation:
                raise IndexRebuilt(errno.EIO, _TRY_AGAIN)
            token = self._aside.set((db, generation))
            try:
                yield
            finally:
                self._aside.reset(token)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """For cached work that no record holds, such as embeddings."""
        with self._using(), self._db:
            yield self._db

    @contextmanager
    def _using(self) -> Iterator[None]:
        """Around each use of the connection. Only the outermost may replace it."""
        with self.lock:
            if self._in_use:
                yield
                return
            self._in_use = True
            try:
                if self._behind:
                    self._level_with_journal()
                yield
            except sqlite3.DatabaseError as error:
                raise self._answer(error) from None
            finally:
                self._in_use = False

    def _answer(self, error: sqlite3.DatabaseError) -> Exception:
        if failure := self._file.disk_failure(error):
            self.write_failed = True
            return failure
        if damage := self._file.damage_behind(error):
            self._repair(damage)
            return IndexRebuilt(errno.EIO, _TRY_AGAIN)
        return error

    def _repair(self, damage: str) -> None:
        """The next use rebuilds it, or the one after that if the disk is full."""
        log.warning("The index is damaged (%s). Rebuilding it from the journal.", damage)
        self.damages.append(damage)
        self._discard()

    def _append(self, store: str, records: list[Record]) -> None:
        lines = []
        try:
            with self._using():
                # Stays set after a failure, so that a retry finds any line that is left of this try.
                self._behind = True
                lines = self.journal.append(store, records)
                self._indexing.add(self._db, lines)
                self._behind = False
        except IndexRebuilt:
            if not lines:
                raise
        except OSError:
            self.write_failed = True
            # Whoever is told that a write failed must not find later that it happened.
            if lines:
                self.journal.take_back(lines[0])
            raise

    def _announce(self, records: Iterable[Record]) -> None:
        for listener, record in product(self.listeners, records):
            try:
                listener(record)
            except OSError as error:  # The record is written, whatever becomes of what follows from it.
                log.warning("What follows from %s is put off: %s", record.id, error)

    def _load(self, kind: type[R], condition: str, parameters: list[object], hint: str = "") -> list[R]:
        return self._past_damage(
            lambda: [self._read(kind, *place) for place in self._places(kind, condition, parameters, hint)]
        )

    def _past_damage(self, read: Callable[[], T]) -> T:
        try:
            return read()
        except IndexRebuilt:
            if self._aside.get():
                raise
            return read()

    def _place(self, kind: type[Record], record_id: str, generation: int) -> _Place:
        """`generation` is for the cache, which keeps no exception: what is absent now may yet be written."""
        for place in self._places(kind, "id = ?", [record_id]):
            return place
        raise _Absent

    def _places(
        self, kind: type[Record], condition: str, parameters: list[object], hint: str = ""
    ) -> list[_Place]:
        sql = f"SELECT day, offset, length FROM records {hint} WHERE store = ? AND type = ? AND {condition}"
        with nullcontext() if self._aside.get() else self.lock:
            rows = self.query(sql, [kind.store, type_of(kind), *parameters])
            generation = self.generation_read
        return [(generation, day, offset, length) for day, offset, length in rows]

    def _read(self, kind: type[Record], generation: int, day: str, offset: int, length: int) -> Any:
        return (self._parsed if length <= _SHORT_LINE else self._parse)(kind, generation, day, offset, length)

    def _parse(self, kind: type[Record], generation: int, day: str, offset: int, length: int) -> Any:
        """An indexed line never changes within one generation, unless it is damaged."""
        with suppress(FileNotFoundError):
            if is_intact(line := self.journal.read(kind.store, day, offset, length)):
                return kind.model_validate_json(line)
        with self.lock:
            if generation == self.generation:
                self.losses.append(f"{kind.store}/{day}.jsonl")
                self._behind = self._outdated = True
        raise IndexRebuilt(errno.EIO, _TRY_AGAIN)

    def _level_with_journal(self) -> None:
        if not (connected := self._connected):
            self._connect()
        rebuilt = self._outdated or not (self._file.fits(self._db) and self._matches_journal(not connected))
        if rebuilt:
            self._discard()
            self._connect()
            self._file.create(self._db, self._indexing.schema)
        self._indexing.catch_up(self._db)
        self._behind = self._outdated = False
        self.losses += self._indexing.damaged
        if self._indexing.gaps or rebuilt:
            self.after_gaps()

    def _matches_journal(self, opening: bool) -> bool:
        changed = self._indexing.changed_files(self._db)
        if opening and not changed:
            changed = self._indexing.lately_changed(self._db)
        self.losses += changed
        return not changed

    def _close_idle(self) -> None:
        idle, self._idle = self._idle, []
        for db in idle:
            db.close()

    def _connect(self) -> None:
        self._db, self._connected = self._file.connect(), True
        self._keeps_readers = True
        self._db.execute("PRAGMA synchronous = NORMAL")

    def _discard(self) -> None:
        self.close()
        self.generation += 1
        self._behind, self._connected = True, False
        self._file.erase()
