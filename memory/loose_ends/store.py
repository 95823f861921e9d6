"""Each loose end as it stands."""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, tzinfo
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.loose_ends import EndState, LooseEnd, LooseEndSaved


class LooseEnds:
    schema: ClassVar[str] = """
        CREATE TABLE loose_ends (end_id TEXT PRIMARY KEY, record_id TEXT, state TEXT, due REAL, changed REAL);
        CREATE INDEX loose_ends_by_state ON loose_ends (state, changed);
        CREATE TABLE loose_ends_raised (time REAL);
        CREATE INDEX loose_ends_raised_by_time ON loose_ends_raised (time);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (LooseEndSaved,)

    def __init__(
        self, librarian: Librarian, suppressed: Callable[[Iterable[str]], set[str]], enabled: bool
    ) -> None:
        """`suppressed` picks the cycles that were forgotten, whose loose ends are forgotten with them."""
        self._librarian, self._suppressed = librarian, suppressed
        self.enabled = enabled

    def apply(self, db: sqlite3.Connection, end: LooseEndSaved) -> None:
        time = end.timestamp.timestamp()
        row = (end.end_id, end.id, end.state, end.due and end.due.timestamp(), time)
        db.execute("INSERT OR REPLACE INTO loose_ends VALUES (?, ?, ?, ?, ?)", row)
        if end.raised:
            db.execute("INSERT INTO loose_ends_raised VALUES (?)", (time,))

    def get(self, end_id: str) -> LooseEnd | None:
        return next(iter(self._ends("end_id = ?", end_id)), None)

    def open(self) -> list[LooseEnd]:
        """The soonest first."""
        return self._ends("state = 'open' ORDER BY due NULLS LAST, changed DESC")

    def closed(self, limit: int, state: EndState | None = None) -> list[LooseEnd]:
        """The latest first."""
        return self._ends(
            "state != 'open' AND state = coalesce(?, state) ORDER BY changed DESC LIMIT ?", state, limit
        )

    def raised_between(self, start: datetime, end: datetime) -> int:
        sql = "SELECT count(*) FROM loose_ends_raised WHERE time > ? AND time <= ?"
        return self._librarian.number(sql, (start.timestamp(), end.timestamp()))

    def save(
        self,
        end: LooseEnd,
        record_id: str,
        moment: datetime,
        cycle_id: str | None = None,
        *,
        raised: bool = False,
    ) -> LooseEnd:
        record = {"id": record_id, "timestamp": moment, "cycle_id": cycle_id, "raised": raised}
        return _alone(self._librarian.write(LooseEndSaved.model_validate(dict(end) | record)))

    def sensed(self, zone: tzinfo) -> list[Mapping[str, object]]:
        """For the sensorium. The two last raised come first, since the operator may be answering those."""
        ends = self.open() if self.enabled else []
        raised = sorted((end for end in ends if end.raised_at), key=_last_raised_first)[:2]
        return [
            {
                "id": end.end_id,
                "kind": end.kind,
                "title": end.text,
                "due": end.due
                and (end.due.date() if end.whole_day else f"{end.due.astimezone(zone):%Y-%m-%d %H:%M}"),
                "raised": "true" if end.raised_at else None,
                "untrusted": "true" if end.untrusted else None,
            }
            for end in (*raised, *(end for end in ends if end not in raised))
        ]

    def _ends(self, condition: str, *parameters: object) -> list[LooseEnd]:
        sql = f"SELECT record_id FROM loose_ends WHERE {condition}"
        ends = list(map(_alone, self._librarian.select(LooseEndSaved, sql, parameters)))
        forgotten = self._suppressed(end.noticed_in for end in ends) if ends else set()
        return [end for end in ends if end.noticed_in not in forgotten]


def _alone(saved: LooseEndSaved) -> LooseEnd:
    return LooseEnd.model_validate(dict(saved))


def _last_raised_first(end: LooseEnd) -> float:
    return -end.raised_at.timestamp() if end.raised_at else 0
