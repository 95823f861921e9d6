"""The figures of a span of days."""

import math
import sqlite3
from collections import Counter, defaultdict
from datetime import date, tzinfo
from functools import cache
from typing import get_args

from memory.days import local_time
from memory.journal import STORES
from memory.stores import Memory
from schemas.base import Decision
from schemas.forensics.audit import Day, Decisions, DprimePoint, Outcomes, Span, Summary, TokenUse, ToolCount

_WITHIN = "time >= :start AND time < :end"
_SLOT = 900
"""Seconds. Midnight falls on a quarter hour in every zone, so a day is worked out once for each."""
_DAY = f"local_day(CAST(time / {_SLOT} AS INTEGER))"
_UNPRICED = "sum(dollars IS NULL AND input + output > 0)"
_DOLLARS = f"coalesce(round(sum(dollars), 8), iif({_UNPRICED}, NULL, 0))"


def summarise(memory: Memory, span: Span | None = None, *, points: int = 2_000) -> Summary:
    """`points` is the most D′ points to return."""
    with memory.librarian.reading() as db:
        return _Tally(db, span or Span(), memory.zone).summary(points)


class _Tally:
    def __init__(self, db: sqlite3.Connection, span: Span, zone: tzinfo) -> None:
        self._db, self._span, self._zone = db, span, zone
        day_of = cache(lambda slot: local_time(slot * _SLOT, zone).date().isoformat())
        db.create_function("local_day", 1, day_of, deterministic=True)
        self._bounds = dict(zip(("start", "end"), span.bounds(zone), strict=True))

    def summary(self, points: int) -> Summary:
        days, models, tools = self._days(), self._tokens("model"), self._tools()
        gates: dict[str, dict[str, int]] = defaultdict(dict)
        for gate, decision, count in self._grouped("audit_gates", "gate, decision", "count(*)"):
            gates[gate][decision] = count
        decisions = {kind: sum(gate.get(kind, 0) for gate in gates.values()) for kind in get_args(Decision)}
        stores = {store: self._count("records", f"store = '{store}'") for store in STORES}
        input_tokens, output_tokens = sum(d.input_tokens for d in days), sum(d.output_tokens for d in days)
        scored = self._count("audit_gates", "score IS NOT NULL")
        reported = sum(row[1] for row in self._grouped("audit_entries", "status", "sum(delegations)"))
        dollars, unpriced = self._row("audit_calls", f"{_DOLLARS}, coalesce({_UNPRICED}, 0)")
        unended_calls, unended_tokens = self._row("spend", "count(*), coalesce(sum(tokens), 0)", "NOT ended")
        return Summary(
            span=self._span,
            zone=str(self._zone),
            cycles=sum(day.cycles for day in days),
            cycles_by_source=self._shares("audit_cycles", "source"),
            cycles_by_status=self._shares("audit_cycles", "status"),
            narrative_entries=sum(day.narrative_entries for day in days),
            narrative_days=sum(day.narrative_entries > 0 for day in days),
            outcomes=Outcomes(**self._shares("audit_entries", "status")),
            cycle_log_entries=stores["cycle-log"],
            tokens=input_tokens + output_tokens,
            input_tokens=input_tokens,
            output_tokens=output_tokens,
            logged_tokens=sum(use.input_tokens + use.output_tokens for use in models),
            dollars=dollars,
            unpriced_calls=unpriced,
            unended_calls=unended_calls,
            unended_tokens=unended_tokens,
            model_calls=sum(use.calls for use in models),
            model_errors=sum(use.errors for use in models),
            by_model=models,
            by_purpose=self._tokens("purpose"),
            tool_calls=sum(tool.calls for tool in tools),
            tool_failures=sum(tool.failures for tool in tools),
            tools=tools,
            delegations=reported
            + self._count("records", "store = 'cycle-log' AND type = 'delegation_started'"),
            gate_evaluations=sum(sum(gate.values()) for gate in gates.values()),
            gate_decisions=Decisions(**decisions),
            gates={name: Decisions.model_validate(gate) for name, gate in gates.items()},
            approvals=self._shares("audit_approvals", "outcome"),
            stores=stores,
            days=days,
            dprime=self._points(math.ceil(scored / points)) if scored and points else [],
            dprime_total=scored,
        )

    def _days(self) -> list[Day]:
        days: dict[str, Counter[str]] = defaultdict(Counter)
        for day, count in self._grouped("audit_cycles", _DAY, "count(*)"):
            days[day].update(cycles=count)
        tokens = "sum(input), sum(output)"
        for day, status, count, *used in self._grouped(
            "audit_entries", f"{_DAY}, status", f"count(*), {tokens}"
        ):
            days[day].update(
                {status: count}, narrative_entries=count, input_tokens=used[0], output_tokens=used[1]
            )
        for day, *used in self._grouped("audit_calls", _DAY, tokens, "NOT imported"):
            days[day].update(input_tokens=used[0], output_tokens=used[1])
        for day, calls, failures in self._grouped("audit_tools", _DAY, "sum(calls), sum(failures)"):
            days[day].update(tool_calls=calls, tool_failures=failures)
        known = f"decision IN {get_args(Decision)}"
        for day, decision, count in self._grouped("audit_gates", f"{_DAY}, decision", "count(*)", known):
            days[day][decision] += count
        dollars = {row[0]: row[1] for row in self._grouped("audit_calls", _DAY, _DOLLARS)}
        return [
            Day.model_validate(
                {**n, "day": date.fromisoformat(day), "outcomes": n, "gate_decisions": n}
                | {"dollars": dollars.get(day, 0)}
            )
            for day, n in sorted(days.items())
        ]

    def _tokens(self, column: str) -> list[TokenUse]:
        sums = (
            "sum(NOT failed) AS calls, sum(failed) AS errors, sum(input) AS input_tokens,"
            " sum(output) AS output_tokens, sum(cached) AS cache_read_tokens,"
            f" {_DOLLARS} AS dollars, {_UNPRICED} AS unpriced_calls"
        )
        uses = [TokenUse(name=row[0], **row) for row in self._grouped("audit_calls", column, sums)]
        return sorted(uses, key=lambda use: -use.input_tokens - use.output_tokens)

    def _tools(self) -> list[ToolCount]:
        rows = self._grouped("audit_tools", "name", "sum(calls) AS calls, sum(failures) AS failures")
        return sorted((ToolCount(**row) for row in rows), key=lambda tool: -tool.calls)

    def _points(self, stride: int) -> list[DprimePoint]:
        rows = self._db.execute(
            "SELECT * FROM (SELECT *, row_number() OVER (ORDER BY time) AS n FROM audit_gates"
            f" WHERE score IS NOT NULL AND {_WITHIN}) WHERE (n - 1) % :stride = 0",
            {**self._bounds, "stride": stride},
        )
        return [
            DprimePoint.model_validate({**row, "at": local_time(row["time"], self._zone)}) for row in rows
        ]

    def _shares(self, table: str, column: str) -> dict[str, int]:
        return dict(
            Counter({row[0]: row[1] for row in self._grouped(table, column, "count(*)")}).most_common()
        )

    def _count(self, table: str, condition: str) -> int:
        return int(self._row(table, "count(*)", condition)[0])

    def _row(self, table: str, values: str, condition: str = "1") -> sqlite3.Row:
        sql = f"SELECT {values} FROM {table} WHERE {condition} AND {_WITHIN}"
        row: sqlite3.Row = self._db.execute(sql, self._bounds).fetchone()
        return row

    def _grouped(self, table: str, keys: str, values: str, condition: str = "1") -> list[sqlite3.Row]:
        sql = f"SELECT {keys}, {values} FROM {table} WHERE {_WITHIN} AND {condition} GROUP BY {keys}"
        return self._db.execute(sql, self._bounds).fetchall()
