"""The five detectors of patterns across cycles."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from memory.cycles.review import CycleReview, review
from memory.librarian import Librarian
from schemas import ids
from schemas.base import Shape
from schemas.cycle_log import CycleFinished

_CASE_MISSES = "cbr_misses"
_LATEST = 20
_SAMPLE = 3
"""Calls or cycles needed before a share means anything."""


class Pattern(Shape):
    detector: str
    finding: str


def detect(cycles: Sequence[CycleReview], primary_model: str) -> list[Pattern]:
    detectors = {
        "repeated_failures": _repeated_failures(cycles),
        "tool_failure_cluster": _tool_failures(cycles),
        "model_escalation": _escalations(cycles, primary_model),
        "cost_outlier": _cost_outliers(cycles),
        _CASE_MISSES: _case_misses(cycles),
    }
    return [Pattern(detector=name, finding=finding) for name, found in detectors.items() for finding in found]


def _repeated_failures(cycles: Sequence[CycleReview]) -> Iterator[str]:
    for domain, count in Counter(cycle.domain or "unknown" for cycle in cycles if cycle.failed).items():
        if count >= 3:
            yield f"{count} cycles failed in the domain {domain}."


def _tool_failures(cycles: Sequence[CycleReview]) -> Iterator[str]:
    uses = [use for cycle in cycles for use in cycle.tools]
    failures = Counter(use.name for use in uses if not use.success)
    for name, calls in Counter(use.name for use in uses).items():
        if calls >= _SAMPLE and failures[name] / calls > 0.2:
            yield f"{name} failed in {failures[name]} of {calls} calls."


def _escalations(cycles: Sequence[CycleReview], primary_model: str) -> Iterator[str]:
    count = sum(any(model != primary_model for model in cycle.models) for cycle in cycles)
    if count >= 5:
        yield f"{count} of {len(cycles)} cycles used a model other than {primary_model}."


def _cost_outliers(cycles: Sequence[CycleReview]) -> Iterator[str]:
    average = sum(cycle.tokens for cycle in cycles) / max(len(cycles), 1)
    for cycle in cycles:
        if cycle.tokens > 3 * average:
            yield f"Cycle {cycle.cycle_id} used {cycle.tokens:,} tokens; the average is {average:,.0f}."


def _case_misses(cycles: Sequence[CycleReview]) -> Iterator[str]:
    misses = sum(not cycle.cases for cycle in cycles)
    if len(cycles) >= _SAMPLE and misses / len(cycles) >= 0.5:
        yield f"{misses} of {len(cycles)} cycles had no past case to draw on."


class Patterns:
    """The detectors over the latest cycles that called a model. It is asked before every reply."""

    def __init__(self, librarian: Librarian, primary_model: str) -> None:
        self._librarian, self.primary_model = librarian, primary_model
        self._review = lru_cache(4 * _LATEST)(self._read)

    def cycles(self) -> list[CycleReview]:
        rows = self._librarian.query(
            "SELECT cycle_id, EXISTS (SELECT 1 FROM records WHERE store = 'narrative' AND id = r.cycle_id)"
            " FROM records AS r WHERE store = 'cycle-log' AND type = 'cycle_finished'"
            " ORDER BY place DESC, seq DESC LIMIT ?",
            [_LATEST],
        )
        return [cycle for row in reversed(rows) if (cycle := self._review(*row)).tokens]

    def found(self) -> list[Pattern]:
        return detect(self.cycles(), self.primary_model)

    def worth_telling(self) -> list[Pattern]:
        """For the sensorium. Most errands have no past case, and its vitals give that rate already."""
        return [pattern for pattern in self.found() if pattern.detector != _CASE_MISSES]

    def _read(self, cycle_id: str, archived: bool) -> CycleReview:
        """Without any word that outside text could have chosen. `archived` is only a key for the cache."""
        cycle = review(self._librarian, self._librarian.require(CycleFinished, ids.finished(cycle_id)))
        tools = [use for use in cycle.tools if re.fullmatch(r"[a-z_]{1,32}", use.name)]
        return cycle.model_copy(update={"domain": "", "tools": tools}) if cycle.untrusted else cycle
