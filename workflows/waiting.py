"""Waiting for the operator, in a cycle or in any specialist beneath it."""

import asyncio
import contextlib
from datetime import timedelta

from temporalio import workflow
from temporalio.exceptions import FailureError

from activities.cycle.intake import Intake
from schemas.steps import CycleRef, Wait
from workflows.calls import quick_step, wait_until


class Waiting:
    def __init__(self, cycle: CycleRef, agent_workflow_id: str | None) -> None:
        self.decided: set[str] = set()
        self._cycle = cycle
        self._to_tell = agent_workflow_id

    async def ask_operator(self, wait: Wait) -> bool:
        await self._step_aside()
        while True:
            self.decided.discard(wait.approval_id)
            settlement = await quick_step(
                Intake.settle_approval, wait, f"Look for a decision on {wait.approval_id}"
            )
            if settlement.outcome != "pending":
                return settlement.outcome == "approved"
            await wait_until(
                lambda: wait.approval_id in self.decided,
                max(wait.expires_at - workflow.now(), timedelta(seconds=1)),
                "Waiting for the operator",
            )

    async def _step_aside(self) -> None:
        agent, self._to_tell = self._to_tell, None
        if agent:
            # If the Agent is gone, nothing is queued behind this cycle.
            with contextlib.suppress(FailureError):
                await workflow.get_external_workflow_handle(agent).signal("step_aside", self._cycle)
            # The SDK swallows a cancellation that comes while a signal is on its way.
            if workflow.cancellation_reason() is not None:
                raise asyncio.CancelledError
