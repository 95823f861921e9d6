"""Tokens spent, against the caps. A request counts at its worst case until its real usage is known."""

import sqlite3
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.cycle_log import ModelError, ModelRequest, ModelResponse
from schemas.settings import Limits


@dataclass(frozen=True)
class Allowance:
    key: str
    cap: int
    spent: int

    @property
    def left(self) -> int:
        return self.cap - self.spent


class Spend:
    schema: ClassVar[str] = """
        CREATE TABLE spend (request_id TEXT PRIMARY KEY, cycle_id TEXT, time REAL, tokens INTEGER);
        CREATE INDEX spend_by_cycle ON spend (cycle_id);
        CREATE INDEX spend_by_time ON spend (time, tokens);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (ModelRequest, ModelResponse, ModelError)

    def __init__(self, librarian: Librarian, limits: Limits, zone: tzinfo) -> None:
        self._librarian = librarian
        self._limits = limits
        self._zone = zone

    def apply(self, db: sqlite3.Connection, record: ModelRequest | ModelResponse | ModelError) -> None:
        if isinstance(record, ModelRequest):
            row = (record.id, record.cycle_id, record.timestamp.timestamp(), record.reserved_tokens)
            db.execute("INSERT INTO spend VALUES (?, ?, ?, ?)", row)
        else:
            db.execute(
                "UPDATE spend SET tokens = ? WHERE request_id = ?", (record.usage.total, record.parent_id)
            )

    def allowances(self, cycle_id: str, moment: datetime) -> list[Allowance]:
        """For the cycle, the day and the month. Days begin at the operator's midnight."""
        midnight = moment.astimezone(self._zone).replace(hour=0, minute=0, second=0, microsecond=0)
        limits = self._limits
        return [
            Allowance("cycle_tokens", limits.cycle_tokens, self._sum("cycle_id = ?", cycle_id)),
            Allowance("day_tokens", limits.day_tokens, self._sum("time >= ?", midnight.timestamp())),
            Allowance(
                "month_tokens",
                limits.month_tokens,
                self._sum("time >= ?", midnight.replace(day=1).timestamp()),
            ),
        ]

    def _sum(self, condition: str, value: object) -> int:
        return int(
            self._librarian.query(f"SELECT total(tokens) FROM spend WHERE {condition}", (value,))[0][0]
        )
