"""Specialists at work, what their tools really did, and how each has fared lately."""

import re
import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import ClassVar, get_args

from memory.librarian import Librarian
from schemas import ids
from schemas.agency.delegation import DelegationFinished, DelegationStarted, Findings, delegation_id
from schemas.base import Record
from schemas.cycle_log import Evidence, EvidenceKind, ModelResponse, ToolResult
from schemas.text import headline

_LISTED = 30
_RUNS_JUDGED = 5
_ENDED_SHOWN = 4
_WORKSPACE = re.compile(r"\bws-[0-9a-f]{12}\b")


class Delegations:
    schema: ClassVar[str] = "CREATE TABLE open_delegations (seq INTEGER PRIMARY KEY, id TEXT UNIQUE);"
    kinds: ClassVar[tuple[type[Record], ...]] = (DelegationStarted, DelegationFinished)

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: DelegationStarted | DelegationFinished) -> None:
        if isinstance(record, DelegationStarted):
            db.execute("INSERT INTO open_delegations VALUES (NULL, ?)", (record.id,))
        else:
            db.execute("DELETE FROM open_delegations WHERE id = ?", (record.parent_id,))

    def started(self, cycle_id: str, step: str) -> DelegationStarted | None:
        return self._librarian.get(DelegationStarted, delegation_id(cycle_id, step))

    def finished(self, cycle_id: str, step: str) -> DelegationFinished | None:
        return self._librarian.get(DelegationFinished, ids.finished(delegation_id(cycle_id, step)))

    def owner(self, cycle_id: str, step: str) -> DelegationStarted | None:
        """The delegation in whose loop `step` is. None for a step of the agent itself."""
        scope = ids.parent(step)
        return self._librarian.require(DelegationStarted, delegation_id(cycle_id, scope)) if scope else None

    def depth(self, cycle_id: str, step: str) -> int:
        owner = self.owner(cycle_id, step)
        return owner.depth if owner else 0

    def open(self) -> list[DelegationStarted]:
        return self._librarian.select(DelegationStarted, "SELECT id FROM open_delegations ORDER BY seq")

    def results(self, cycle_id: str, step: str) -> list[ToolResult]:
        """Of every tool that was called under `step`, at any depth."""
        results = self._librarian.of_cycle(ToolResult, cycle_id)
        return [result for result in results if ids.in_loop(ids.step_of(result), step)]

    def progress(self, started: DelegationStarted) -> tuple[int, int]:
        """Its own turns, and the tokens of all that ran under it."""
        calls = self._librarian.of_cycle(ModelResponse, started.cycle_id)
        under = [call for call in calls if ids.in_loop(ids.step_of(call), started.step)]
        turns = sum(ids.parent(ids.step_of(call)) == started.step for call in under)
        return turns, sum(call.usage.total for call in under)

    def sensed(self, moment: datetime, since: datetime | None = None) -> list[Mapping[str, object]]:
        """Those that run, and then those that ended `since` or in the last day, the latest first."""

        def shown(started: DelegationStarted) -> Mapping[str, object]:
            turns, tokens = self.progress(started)
            return {
                "agent": started.agent,
                "team": started.team,
                "turn": f"{turns}/{started.max_turns}",
                "tokens": tokens,
                "elapsed_s": max(0, int((moment - started.timestamp).total_seconds())),
                "status": "running",
            }

        def ended(run: DelegationFinished) -> Mapping[str, object]:
            workspaces = dict.fromkeys(_WORKSPACE.findall(" ".join(run.findings.files)))
            return {
                "agent": run.agent,
                "status": run.status,
                "cycle": run.cycle_id[:8],
                "minutes_ago": max(0, int((moment - run.timestamp).total_seconds() // 60)),
                "workspace": " ".join(list(workspaces)[:2]) or None,
            }

        lately = self._librarian.recent(DelegationFinished, _ENDED_SHOWN, since or moment - timedelta(days=1))
        return [*map(shown, self.open()), *map(ended, reversed(lately))]

    def health(self, moment: datetime) -> list[Mapping[str, object]]:
        """Of each specialist that worked in the last week, the degraded first."""
        runs: dict[str, list[DelegationFinished]] = {}
        for run in self._librarian.recent(DelegationFinished, 40, moment - timedelta(days=7)):
            if run.status != "cancelled":
                runs.setdefault(run.agent, []).append(run)
        rows: list[Mapping[str, object]] = []
        for agent, all_runs in sorted(runs.items()):
            latest = all_runs[-_RUNS_JUDGED:]
            failed = sum(run.status != "done" for run in latest)
            warned = sum(run.status == "done" and bool(run.warnings) for run in latest)
            degraded = latest[-1].status != "done" or 2 * (failed + warned) > len(latest)
            status = "degraded" if degraded else "ok"
            rows.append(
                {"name": agent, "status": status, "runs": len(latest), "failed": failed, "warned": warned}
            )
        return sorted(rows, key=lambda row: row["status"] == "ok")


def findings(results: list[ToolResult], more: Iterable[Evidence] = ()) -> Findings:
    evidence = [*(item for result in results for item in result.evidence), *more]
    lists = {
        kind: list(dict.fromkeys(item.value for item in evidence if item.kind == kind))[:_LISTED]
        for kind in get_args(EvidenceKind)
    }
    errors = [f"{headline(r.name)}: {headline(r.content, 200)}" for r in results if r.failed]
    used = Counter(result.name for result in results if result.success)
    return Findings.model_validate({**lists, "tools": used, "tool_errors": errors[-_LISTED:]})
