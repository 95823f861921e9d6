"""The Agent of 0.2 and 0.3, which ran one cycle at a time."""

import asyncio
from datetime import timedelta
from itertools import count

from temporalio import workflow
from temporalio.exceptions import FailureError, WorkflowAlreadyStartedError

from activities.cycle.intake import Intake
from schemas.steps import AgentState, CycleResult, Envelope, Outcome, Ticket
from workflows.calls import quick_step, wait_until
from workflows.cycle import Cycle, conclude, ending_of, start_cycle


class OneAtATime:
    def __init__(self, state: AgentState, arrivals: list[Envelope], queue: list[Ticket]) -> None:
        self._arrivals, self._queue = arrivals, queue
        self._cooldown_until = state.cooldown_until
        self._current: str | None = None
        self._cycles = self._concluding = 0

    async def run(self, state: AgentState) -> None:
        """Continues as new, and so in today's code, at the first step that is not in its history."""
        rounds = count()
        while self._cycles < state.cycles_per_run and not workflow.info().is_continue_as_new_suggested():
            # A patch that is absent once stays so for the whole run, so each round has its own.
            if workflow.patched(f"leave-for-lanes-{next(rounds)}"):
                break
            if self._arrivals:
                await self._admit(self._arrivals.pop(0))
            elif ticket := self._next():
                await self._run_cycle(ticket)
            else:
                await wait_until(lambda: bool(self._arrivals), self._cooldown() if self._queue else None)
        await workflow.wait_condition(lambda: not self._concluding)
        while self._arrivals and workflow.patched("carry-only-tickets"):
            await self._admit(self._arrivals.pop(0))
        carried = {"arrivals": self._arrivals, "queue": self._queue, "cooldown_until": self._cooldown_until}
        workflow.continue_as_new(state.model_copy(update=carried))

    def step_aside(self, cycle_id: str) -> None:
        if self._current == cycle_id:
            self._current = None

    async def _admit(self, envelope: Envelope) -> None:
        ticket = await quick_step(Intake.admit_message, envelope, "Check the signature", must_finish=True)
        if not ticket.answered and all(ticket.cycle_id != queued.cycle_id for queued in self._queue):
            self._queue.append(ticket)

    def _next(self) -> Ticket | None:
        urgent = [ticket for ticket in self._queue if ticket.urgent]
        return next(iter(urgent or ([] if self._cooldown() else self._queue)), None)

    def _cooldown(self) -> timedelta:
        return max((self._cooldown_until or workflow.now()) - workflow.now(), timedelta(0))

    async def _run_cycle(self, ticket: Ticket) -> None:
        self._queue.remove(ticket)
        self._cycles += 1
        self._current = ticket.cycle_id
        try:
            cycle = await start_cycle(ticket)
        except WorkflowAlreadyStartedError:
            return
        watcher = asyncio.create_task(self._watch(cycle, ticket.cycle_id))
        await workflow.wait_condition(lambda: watcher.done() or self._current is None)

    async def _watch(self, cycle: workflow.ChildWorkflowHandle[Cycle, CycleResult], cycle_id: str) -> None:
        try:
            result = await cycle
        except FailureError as error:
            status, reason = ending_of(error)
            self._concluding += 1
            result = await conclude(Outcome(cycle_id=cycle_id, status=status, reason=reason))
            self._concluding -= 1
        self._cooldown_until = result.cooldown_until or self._cooldown_until
