"""Where records stand in the journal. A position is higher for a later record, whatever the clock said.

Positions hold only until the index is rebuilt, so what is stored is a record's id.
"""

from collections.abc import Collection
from datetime import datetime
from typing import TypeVar

from memory.days import day_order
from memory.librarian import Librarian, type_of
from schemas.base import Record

R = TypeVar("R", bound=Record)


def position(librarian: Librarian, store: str, record_id: str | None) -> int:
    """0 if there is no such record."""
    return librarian.number("SELECT seq FROM records WHERE store = ? AND id = ?", (store, record_id))


def position_at(librarian: Librarian, store: str, moment: datetime) -> int:
    sql = "SELECT max(seq) FROM records WHERE store = ? AND time < ?"
    return librarian.number(sql, (store, moment.timestamp()))


def end(librarian: Librarian) -> int:
    return librarian.number("SELECT max(seq) FROM records")


def sort_key(librarian: Librarian, record: Record) -> str:
    """Orders the records of one store, and holds after a rebuild too."""
    sql = "SELECT day, offset FROM records WHERE store = ? AND id = ?"
    day, offset = librarian.query(sql, (record.store, record.id))[0]
    return f"{day_order(day)}:{offset:012}"


def is_empty(librarian: Librarian, store: str) -> bool:
    return not librarian.query("SELECT 1 FROM records WHERE store = ? LIMIT 1", [store])


def last_id(librarian: Librarian, store: str) -> str | None:
    """It looks back from the journal's end, so it is for a store that each cycle writes."""
    sql = "SELECT id FROM records NOT INDEXED WHERE store = ? ORDER BY seq DESC LIMIT 1"
    return librarian.cell(sql, [store])


def ids_after(
    librarian: Librarian, kind: type[Record], start: int, *, until: int = 2**62, limit: int = -1
) -> list[str]:
    sql = "SELECT id FROM records NOT INDEXED WHERE seq > ? AND seq <= ? AND store = ? AND type = ?"
    return librarian.column(f"{sql} ORDER BY seq LIMIT ?", (start, until, kind.store, type_of(kind), limit))


def cycles_after(
    librarian: Librarian, start: int, ignoring: Collection[type[Record]], limit: int
) -> list[str]:
    """Those that have written to the cycle log since."""
    return librarian.column(
        "SELECT DISTINCT cycle_id FROM records NOT INDEXED WHERE seq > ? AND store = 'cycle-log'"
        f" AND type NOT IN ({', '.join('?' * len(ignoring))}) LIMIT ?",
        (start, *map(type_of, ignoring), limit),
    )


def starting_with(librarian: Librarian, kind: type[R], prefix: str = "") -> list[R]:
    """Those whose ids do, in the order written."""
    sql = "SELECT id FROM records WHERE store = ? AND id BETWEEN ? AND ? AND type = ? ORDER BY seq"
    return librarian.select(kind, sql, (kind.store, prefix, f"{prefix}\U0010ffff", type_of(kind)))
