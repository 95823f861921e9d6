"""Turning a finished cycle into memory. It outlives the cycle, so the reply never waits for it."""

import contextlib

from temporalio import workflow
from temporalio.exceptions import ActivityError, WorkflowAlreadyStartedError

from activities.archiving import Archiving
from schemas.steps import CycleRef
from workflows.calls import step


@workflow.defn
class Archivist:
    @workflow.run
    async def run(self, cycle: CycleRef) -> None:
        # Each phase may fail; the next makes do with what is in the journal.
        with contextlib.suppress(ActivityError):
            await step(Archiving.reflect_on_cycle, cycle, "Reflect")
        try:
            await step(Archiving.curate_cycle, cycle, "Write the narrative entry and case")
        except ActivityError:
            await step(Archiving.record_plainly, cycle, "Write an entry from telemetry")


async def start_archivist(cycle: CycleRef) -> None:
    with contextlib.suppress(WorkflowAlreadyStartedError):
        await workflow.start_child_workflow(
            Archivist.run,
            cycle,
            id=f"archivist-{cycle.cycle_id}",
            parent_close_policy=workflow.ParentClosePolicy.ABANDON,
        )
