"""How the journal's lines become rows of the index. The Librarian owns the connection and the lock."""

import logging
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, ClassVar, Protocol

from memory.days import era_of
from memory.journal import GENESIS, STORES, Journal, Line, seal_of
from schemas.base import Record
from schemas.cycle_log import (
    CycleFinished,
    CycleStarted,
    ImportedEvent,
    ModelError,
    ModelRequest,
    ModelResponse,
    Node,
)
from schemas.errors import OperatorError
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry

log = logging.getLogger(__name__)

_SCHEMA = """
CREATE TABLE files (store, day, size INTEGER, tail BLOB, crc INTEGER, place REAL, PRIMARY KEY (store, day));
-- Order by `place, seq`, and use `time` only to ask for a span: the clock may have been set back.
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, store, id TEXT, type, cycle_id TEXT, time REAL, day, offset, length, place REAL,
    UNIQUE (store, id)
);
CREATE INDEX records_by_cycle ON records (cycle_id, type);
CREATE INDEX records_by_time ON records (store, type, time);
CREATE INDEX records_by_place ON records (store, type, place);
CREATE INDEX records_in_order ON records (place, time);
"""
_TAIL = 72
"""Bytes kept from the end of each indexed file: its last hash, which shows whether it was replaced."""
_ERA = 1e10
"""Seconds, more than any time has."""


class Projection(Protocol):
    """Tables derived from some kinds of record.

    Records arrive in order within a store, but in no promised order across stores. Any change to
    `schema`, a comment too, makes the next start rebuild the index.
    """

    schema: ClassVar[str]
    kinds: ClassVar[tuple[type[Record], ...]]

    def apply(self, db: sqlite3.Connection, record: Any) -> None: ...


@cache
def type_of(kind: type[Record]) -> str:
    return str(kind.model_fields["type"].default)


def place_in(db: sqlite3.Connection, record: Record) -> float:
    """For a projection to order by: the record's time, unless that would break the journal's order."""
    sql = "SELECT place FROM records WHERE store = ? AND id = ?"
    return float(db.execute(sql, (record.store, record.id)).fetchone()[0])


def file_ends(db: sqlite3.Connection) -> list[tuple[str, str, int, bytes]]:
    """Each indexed file's store, day, size and last bytes."""
    return db.execute("SELECT store, day, size, tail FROM files").fetchall()


class Indexing:
    def __init__(self, journal: Journal, projections: Sequence[Projection]) -> None:
        self.schema = _SCHEMA + "".join(projection.schema for projection in projections)
        self.damaged: list[str] = []
        """The files in which the last `catch_up` met a line that does not match its hash."""
        self.gaps: set[str] = set()
        """The stores in which it found a record missing, whether or not that is on record as lost."""
        self._heads: dict[str, str] = {}
        self._journal = journal
        self._projections: dict[tuple[str, str], tuple[type[Record], list[Projection]]] = {}
        for projection in projections:
            for kind in projection.kinds:
                self._projections.setdefault((kind.store, type_of(kind)), (kind, []))[1].append(projection)

    def changed_files(self, db: sqlite3.Connection) -> list[str]:
        """Those that were restored or cut back under the index."""
        return [
            f"{store}/{day}.jsonl"
            for store, day, size, tail in file_ends(db)
            if not self._journal.path(store, day).exists()
            or self._journal.read(store, day, size - len(tail), len(tail)) != tail
        ]

    def lately_changed(self, db: sqlite3.Connection) -> list[str]:
        """Of each store's last two files, those in which any byte has changed."""
        sql = "SELECT day, size, crc FROM files WHERE store = ? ORDER BY place DESC LIMIT 2"
        return [
            f"{store}/{day}.jsonl"
            for store in STORES
            for day, size, crc in db.execute(sql, [store]).fetchall()
            if zlib.crc32(self._journal.read(store, day, 0, size)) != crc
        ]

    def catch_up(self, db: sqlite3.Connection) -> None:
        known = {(store, day): size for store, day, size in db.execute("SELECT store, day, size FROM files")}
        self.damaged, self.gaps, self._heads = [], set(), {} if known else dict.fromkeys(STORES, GENESIS)
        for store in STORES:
            for day in (days := self._journal.days(store)):
                offset = known.get((store, day), 0)
                if self._journal.path(store, day).stat().st_size > offset:
                    if day == days[-1]:  # A crash can tear no other.
                        self._journal.mend(store, day, offset)
                    self.add(db, self._journal.lines(store, day, offset), checked=True)

    def add(self, db: sqlite3.Connection, lines: Iterable[Line], *, checked: bool = False) -> None:
        """Lines of one file, in one transaction. With `checked`, those that are damaged are left out."""
        with db:
            line, crc, place = None, None, 0.0
            for line in lines:
                if crc is None:
                    crc, place = _so_far(db, line)
                crc = zlib.crc32(line.data, crc)
                if not checked or self._sound(line):
                    place = self._add_line(db, line, place, checked and line.store in self.gaps)
                elif (file := f"{line.store}/{line.day}.jsonl") not in self.damaged:
                    self.damaged.append(file)
            if line:
                position = (line.store, line.day, line.end, line.data[-_TAIL:], crc, place)
                db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)", position)

    def _sound(self, line: Line) -> bool:
        """Whether it is intact. If it is not, or the record before it is missing, its store has a gap."""
        seal = seal_of(line.data)
        if not (seal and seal.intact) or seal.prev != self._heads.get(line.store, seal.prev):
            self.gaps.add(line.store)
        if seal:
            self._heads[line.store] = seal.hash
        return bool(seal and seal.intact)

    def _add_line(self, db: sqlite3.Connection, line: Line, reached: float, after_gap: bool) -> float:
        """`reached` is the store's latest place. Returns what that is afterwards."""
        try:
            head = Record.model_validate_json(line.data)
            kind, projections = self._projections.get((line.store, head.type), (None, []))
            if kind and head.v > kind.model_fields["v"].default:
                path = self._journal.path(line.store, line.day)
                raise OperatorError(f"{path} was written by a newer Springdrift. Upgrade to open it.")
            record = kind.model_validate_json(line.data) if kind else head
        except ValueError:
            path = self._journal.path(line.store, line.day)
            log.warning("%s: the line at byte %d is not a record, and is skipped.", path, line.offset)
            return reached
        if after_gap and _lacks_its_cause(db, record):
            return reached
        place = time = head.timestamp.timestamp()
        if not _is_imported(record):
            place = reached = max(reached, era_of(line.day) * _ERA + time)
        added = db.execute(
            "INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                line.store,
                head.id,
                head.type,
                head.cycle_id,
                time,
                line.day,
                line.offset,
                len(line.data),
                place,
            ),
        ).rowcount
        for projection in projections if added else ():
            projection.apply(db, record)
        return reached


def _so_far(db: sqlite3.Connection, line: Line) -> tuple[int, float]:
    """The CRC of the line's file, and its store's latest place."""
    sql = "SELECT crc, place FROM files WHERE store = ? AND day = ?"
    if row := db.execute(sql, (line.store, line.day)).fetchone():
        return row[0], row[1]
    return 0, db.execute("SELECT max(place) FROM files WHERE store = ?", [line.store]).fetchone()[0] or 0.0


def _is_imported(record: Record) -> bool:
    """Such a record tells of another journal's past, and is placed by its time."""
    match record:
        case ImportedEvent() | Fact(imported=True) | NarrativeEntry(origin="import"):
            return True
    return False


def _lacks_its_cause(db: sqlite3.Connection, record: Record) -> bool:
    """Whoever finds a step may ask for the message or step that led to it, so it cannot stand without."""
    # What was spent counts in any case.
    if not isinstance(record, Node) or isinstance(
        record, ImportedEvent | ModelRequest | ModelResponse | ModelError
    ):
        return False
    cause = record.cycle_id if isinstance(record, CycleStarted | CycleFinished) else record.parent_id
    sql = "SELECT 1 FROM records WHERE store = ? AND id = ?"
    return cause is not None and not db.execute(sql, (record.store, cause)).fetchone()
