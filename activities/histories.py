"""Saving Temporal's histories in the home."""

import asyncio
import logging
from collections.abc import Iterator
from datetime import datetime, timedelta

from temporalio import activity
from temporalio.api.enums.v1 import ParentClosePolicy
from temporalio.client import WorkflowHistory
from temporalio.service import RPCError, RPCStatusCode

from activities.services import Activities, Services
from memory.audit.archive import Archive
from schemas.base import now
from schemas.cycle_log import CycleFinished
from schemas.histories import HistoryFile, RunRef, SavedRun
from schemas.steps import Archived, Round

log = logging.getLogger(__name__)

_CLOSING_SECONDS = 60
"""How long a finished cycle's workflows get to close. After that, it is left to Upkeep."""
_SLACK = timedelta(hours=1)
"""For a server whose clock or whose listing lags."""
_BREATH_SECONDS = 0.05


class Histories(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._archive = Archive(self._librarian)
        self._gone: set[str] = set()

    @activity.defn
    async def archive_history(self, run: RunRef) -> Archived:
        return Archived(note=await self._save(run))

    @activity.defn
    async def archive_missed_histories(self, this_round: Round) -> Archived:
        lacking = await asyncio.to_thread(self._archive.lacking)
        wanted = {cycle_id: at for cycle_id, at in lacking.items() if cycle_id not in self._gone}
        runs = await self._closed_runs(wanted) if wanted else []
        for run in runs:
            await self._save(run)
            # A long backlog must leave the processor to the cycles.
            await asyncio.sleep(_BREATH_SECONDS)
        found = {run.cycle_id for run in runs}
        self._gone |= {cycle_id for cycle_id, at in wanted.items() if self._long_over(cycle_id)} - found
        return Archived(note=f"Missed: {len(lacking)}. Still in Temporal: {len(found)}.")

    def _long_over(self, cycle_id: str) -> bool:
        finished = self._memory.inbox.finished(cycle_id)
        return finished is not None and finished.timestamp < now() - _SLACK

    async def _closed_runs(self, wanted: dict[str, datetime]) -> list[RunRef]:
        query = (
            f"TaskQueue = '{activity.info().task_queue}' AND WorkflowType = 'Cycle'"
            f" AND CloseTime >= '{min(wanted.values()) - _SLACK:%Y-%m-%dT%H:%M:%SZ}'"
        )
        return [
            RunRef(cycle_id=cycle_id, run_id=run.run_id)
            async for run in activity.client().list_workflows(query)
            if (cycle_id := run.id.removeprefix("cycle-")) in wanted
        ]

    async def _save(self, run: RunRef) -> str:
        if run.run_id and self._archive.has(run.cycle_id, run.run_id):
            return "Archived already."
        if not (finished := await asyncio.to_thread(self._memory.inbox.finished, run.cycle_id)):
            return "The cycle has not finished."
        try:
            async with asyncio.timeout(_CLOSING_SECONDS):
                family = await _family(f"cycle-{run.cycle_id}", run.run_id)
        except TimeoutError:
            log.warning("The workflow of cycle %s has not closed, so its history waits.", run.cycle_id)
            return "Its workflow has not closed."
        if not family:
            return "Temporal has no history of it."
        return await asyncio.to_thread(self._write, finished, family)

    def _write(self, finished: CycleFinished, family: list[tuple[str, WorkflowHistory]]) -> str:
        runs = [
            SavedRun(
                workflow_id=history.workflow_id,
                run_id=run_id,
                workflow_type=history.events[
                    0
                ].workflow_execution_started_event_attributes.workflow_type.name,
                history=history.to_json_dict(),
            )
            for run_id, history in family
        ]
        events = sum(len(history.events) for _, history in family)
        return self._archive.save(finished, HistoryFile(cycle_id=finished.cycle_id, runs=runs), events).file


async def _family(workflow_id: str, run_id: str | None) -> list[tuple[str, WorkflowHistory]]:
    """A run and all beneath it, each once it has closed. Empty if this agent has no such run."""
    client = activity.client()
    try:
        run_id = run_id or (await client.get_workflow_handle(workflow_id).describe()).run_id
        events = client.get_workflow_handle(workflow_id, run_id=run_id).fetch_history_events(
            wait_new_event=True
        )
        history = WorkflowHistory(workflow_id, [event async for event in events])
    except RPCError as error:
        if error.status in (RPCStatusCode.NOT_FOUND, RPCStatusCode.INVALID_ARGUMENT):
            return []
        raise
    started = history.events[0].workflow_execution_started_event_attributes
    if started.task_queue.name != activity.info().task_queue:
        return []
    family = [(run_id, history)]
    for child in _children(history):
        family += await _family(*child)
    return family


def _children(history: WorkflowHistory) -> Iterator[tuple[str, str]]:
    """Without those that outlive their parent, such as the Archivist that is asking."""
    for event in history.events:
        if event.HasField("child_workflow_execution_started_event_attributes"):
            child = event.child_workflow_execution_started_event_attributes
            asked = history.events[child.initiated_event_id - 1]
            policy = asked.start_child_workflow_execution_initiated_event_attributes.parent_close_policy
            if policy != ParentClosePolicy.PARENT_CLOSE_POLICY_ABANDON:
                yield child.workflow_execution.workflow_id, child.workflow_execution.run_id
