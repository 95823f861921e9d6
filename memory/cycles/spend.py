"""Tokens and dollars spent, against the caps. A request counts at its worst until its real usage is known."""

import json
import math
import sqlite3
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.cycle_log import ModelError, ModelRequest, ModelResponse
from schemas.settings import Limits

_SLOT = 900
"""Seconds. Midnight falls on a quarter hour in every zone, so a month is a few thousand sums at most."""
_RECENT_CALLS = 200
_SINCE = """
    SELECT '{span}', tokens + held_tokens, held_tokens, dollars + held_dollars, held_dollars, unpriced FROM
    (SELECT total(tokens) AS tokens, total(dollars) AS dollars, total(unpriced) AS unpriced
        FROM spend_slots
        WHERE slot >= CAST(:{span} / {slot} AS INTEGER) AND slot < CAST(:{span}_end / {slot} AS INTEGER)),
    (SELECT total(tokens) AS held_tokens, total(dollars) AS held_dollars
        FROM spend INDEXED BY spend_held WHERE NOT ended AND time >= :{span} AND time < :{span}_end)
"""
_SUMS = f"""
    SELECT 'cycle' AS span, total(tokens) AS tokens, total(tokens * (NOT ended)) AS held_tokens,
        NULL AS dollars, NULL AS held_dollars, NULL AS unpriced FROM spend WHERE cycle_id = :cycle
    UNION ALL {_SINCE.format(span="day", slot=_SLOT)} UNION ALL {_SINCE.format(span="month", slot=_SLOT)}
"""


@dataclass(frozen=True)
class Allowance:
    key: str
    cap: int
    spent: int
    held: int = 0
    """The part of `spent` for calls with no recorded end: in flight, or lost in a crash."""

    @property
    def left(self) -> int:
        return self.cap - self.spent


@dataclass(frozen=True)
class Budget:
    """An allowance in dollars. Calls whose price is not known are left out."""

    key: str
    cap: float | None
    spent: float
    held: float = 0
    unpriced_calls: int = 0

    @property
    def left(self) -> float:
        return math.inf if self.cap is None else self.cap - self.spent


@dataclass(frozen=True)
class Cost:
    dollars: float = 0
    unpriced_calls: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.dollars + other.dollars, self.unpriced_calls + other.unpriced_calls)


class Spend:
    schema: ClassVar[str] = """
        CREATE TABLE spend (
            request_id TEXT PRIMARY KEY, cycle_id TEXT, time REAL, tokens INTEGER, dollars REAL,
            model TEXT, purpose TEXT, ended INTEGER
        );
        CREATE INDEX spend_by_cycle ON spend (cycle_id);
        CREATE INDEX spend_by_time ON spend (time, tokens);
        CREATE INDEX spend_by_kind ON spend (model, purpose, time);
        CREATE INDEX spend_held ON spend (time) WHERE NOT ended;
        CREATE VIEW spending AS SELECT cycle_id, time, tokens, dollars, ended FROM spend;
        CREATE TABLE spend_slots (slot INTEGER PRIMARY KEY, tokens INTEGER, dollars REAL, unpriced INTEGER);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (ModelRequest, ModelResponse, ModelError)

    def __init__(self, librarian: Librarian, limits: Limits, zone: tzinfo) -> None:
        self._librarian = librarian
        self.limits = limits
        self.zone = zone

    def apply(self, db: sqlite3.Connection, record: ModelRequest | ModelResponse | ModelError) -> None:
        if isinstance(record, ModelRequest):
            worst = (record.timestamp.timestamp(), record.reserved_tokens, record.reserved_dollars)
            row = (record.id, record.cycle_id, *worst, record.model, record.purpose)
            db.execute("INSERT INTO spend VALUES (?, ?, ?, ?, ?, ?, ?, 0)", row)
            return
        tokens = record.usage.total
        ended = db.execute(
            "UPDATE spend SET tokens = ?, dollars = ?, ended = 1 WHERE request_id = ? AND NOT ended",
            (tokens, record.dollars if tokens else 0, record.parent_id),
        )
        if ended.rowcount:
            db.execute(
                f"INSERT INTO spend_slots SELECT CAST(time / {_SLOT} AS INTEGER), tokens,"
                " coalesce(dollars, 0), dollars IS NULL FROM spend WHERE request_id = ?"
                " ON CONFLICT (slot) DO UPDATE SET tokens = tokens + excluded.tokens,"
                " dollars = dollars + excluded.dollars, unpriced = unpriced + excluded.unpriced",
                (record.parent_id,),
            )

    def allowances(self, cycle_id: str, moment: datetime) -> list[Allowance]:
        """For the cycle, the day and the month. Days begin at the operator's midnight."""
        return self.caps(cycle_id, moment)[0]

    def budgets(self, moment: datetime, *, capped_only: bool = False) -> list[Budget]:
        """For the day and the month."""
        return [budget for budget in self.caps("", moment)[1] if budget.cap is not None or not capped_only]

    def caps(self, cycle_id: str, moment: datetime) -> tuple[list[Allowance], list[Budget]]:
        """Both of those in one query, since each call asks before and after."""
        midnight = moment.astimezone(self.zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        first = midnight.replace(day=1)
        starts = {"day": midnight.timestamp(), "month": first.timestamp()}
        # Without an end, what was spent while the clock ran ahead would count against every day until then.
        ends = {
            "day_end": (midnight + timedelta(days=1)).timestamp(),
            "month_end": (first + timedelta(days=31)).replace(day=1).timestamp(),
        }
        rows = self._librarian.query(_SUMS, {"cycle": cycle_id, **starts, **ends})
        sums = {row["span"]: row for row in rows}

        def allowance(span: str) -> Allowance:
            key, row = f"{span}_tokens", sums[span]
            return Allowance(key, getattr(self.limits, key), int(row["tokens"]), int(row["held_tokens"]))

        def budget(span: str) -> Budget:
            key, row = f"{span}_dollars", sums[span]
            cap = getattr(self.limits, key)
            return Budget(key, cap, row["dollars"], row["held_dollars"], int(row["unpriced"]))

        return [allowance(span) for span in ("cycle", *starts)], [budget(span) for span in starts]

    def by_day(self, start: datetime, end: datetime) -> dict[date, Cost]:
        sql = "SELECT slot, dollars, unpriced FROM spend_slots WHERE slot >= ? AND slot < ? ORDER BY slot"
        days: dict[date, Cost] = {}
        for slot, *cost in self._librarian.query(sql, (start.timestamp() // _SLOT, end.timestamp() // _SLOT)):
            day = datetime.fromtimestamp(slot * _SLOT, self.zone).date()
            days[day] = days.get(day, Cost()) + Cost(*cost)
        return days

    def by_model(self, start: datetime, end: datetime) -> dict[str, Cost]:
        """The dearest first."""
        rows = self._librarian.query(
            "SELECT model, total(dollars), sum(dollars IS NULL) FROM spend"
            " WHERE ended AND time >= ? AND time < ? GROUP BY model ORDER BY 2 DESC",
            (start.timestamp(), end.timestamp()),
        )
        return {model: Cost(*cost) for model, *cost in rows}

    def call_times(self, model: str, purpose: str, *, for_operator: bool = False) -> list[float]:
        """When the latest calls of a kind reached the model, oldest first."""
        rows = self._librarian.query(
            "SELECT json_group_array(recent.time) FROM (SELECT time, cycle_id FROM spend WHERE model = ?"
            " AND purpose = ? AND tokens ORDER BY time DESC LIMIT ?) AS recent"
            + " JOIN operator_cycles USING (cycle_id)"
            * for_operator,
            (model, purpose, _RECENT_CALLS),
        )
        return sorted(json.loads(rows[0][0]))
