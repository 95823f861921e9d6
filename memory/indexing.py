"""How the journal's lines become rows of the index. The Librarian owns the connection and the lock."""

import logging
import sqlite3
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, ClassVar, Protocol

from character.files import ConfigError
from memory.journal import STORES, Journal, Line
from schemas.base import Record

log = logging.getLogger(__name__)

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


@cache
def type_of(kind: type[Record]) -> str:
    return str(kind.model_fields["type"].default)


class Indexing:
    def __init__(self, journal: Journal, projections: Sequence[Projection]) -> None:
        self.schema = _SCHEMA + "".join(projection.schema for projection in projections)
        self._journal = journal
        self._projections: dict[tuple[str, str], tuple[type[Record], list[Projection]]] = {}
        for projection in projections:
            for kind in projection.kinds:
                self._projections.setdefault((kind.store, type_of(kind)), (kind, []))[1].append(projection)

    def changed_files(self, db: sqlite3.Connection) -> list[str]:
        """Those that were restored or cut back under the index."""
        return [
            f"{store}/{day}.jsonl"
            for store, day, size, tail in db.execute("SELECT store, day, size, tail FROM files").fetchall()
            if not self._journal.path(store, day).exists()
            or self._journal.read(store, day, size - len(tail), len(tail)) != tail
        ]

    def catch_up(self, db: sqlite3.Connection) -> None:
        known = {(store, day): size for store, day, size in db.execute("SELECT store, day, size FROM files")}
        for store in STORES:
            for day in self._journal.days(store):
                offset = known.get((store, day), 0)
                if self._journal.path(store, day).stat().st_size > offset:
                    self._journal.mend(store, day, offset)
                    self.add(db, self._journal.lines(store, day, offset))

    def add(self, db: sqlite3.Connection, lines: Iterable[Line]) -> None:
        """Lines of one file, in one transaction."""
        with db:
            line = None
            for line in lines:
                self._add_line(db, line)
            if line:
                position = (line.store, line.day, line.end, line.data[-_TAIL:])
                db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)", position)

    def _add_line(self, db: sqlite3.Connection, line: Line) -> None:
        try:
            head = Record.model_validate_json(line.data)
            kind, projections = self._projections.get((line.store, head.type), (None, []))
            if kind and head.v > kind.model_fields["v"].default:
                path = self._journal.path(line.store, line.day)
                raise ConfigError(f"{path} was written by a newer Springdrift. Upgrade to open it.")
            record = kind.model_validate_json(line.data) if kind else head
        except ValueError:
            path = self._journal.path(line.store, line.day)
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
