"""The agent itself: one long-lived workflow a home, which holds the inbox and starts each cycle."""

import asyncio
import contextlib
from datetime import timedelta

from temporalio import workflow
from temporalio.exceptions import FailureError, WorkflowAlreadyStartedError

from activities.intake import Intake
from schemas.steps import AgentState, CycleRef, CycleResult, Envelope, Outcome, Ticket
from workflows.calls import quick_step
from workflows.cycle import Cycle, conclude, cycle_workflow_id, ending_of
from workflows.search import attributes_of


@workflow.defn
class Agent:
    @workflow.init
    def __init__(self, state: AgentState) -> None:
        self._arrivals = list(state.arrivals)
        self._queue = list(state.queue)
        self._cooldown_until = state.cooldown_until
        self._current: str | None = None
        self._cycles = 0
        self._concluding = 0

    @workflow.run
    async def run(self, state: AgentState) -> None:
        while self._cycles < state.cycles_per_run and not workflow.info().is_continue_as_new_suggested():
            if self._arrivals:
                await self._admit(self._arrivals.pop(0))
            elif ticket := self._next():
                await self._run_cycle(ticket)
            else:
                # With a queue, only a cooldown can have brought us here.
                with contextlib.suppress(TimeoutError):
                    await workflow.wait_condition(
                        lambda: bool(self._arrivals), timeout=self._cooldown() if self._queue else None
                    )
        await workflow.wait_condition(lambda: not self._concluding)
        # An envelope can be of any size, and a ticket cannot.
        while self._arrivals and workflow.patched("carry-only-tickets"):
            await self._admit(self._arrivals.pop(0))
        carried = {"arrivals": self._arrivals, "queue": self._queue, "cooldown_until": self._cooldown_until}
        workflow.continue_as_new(state.model_copy(update=carried))

    # A signal, not an update: the message is in the journal first, and signals are not limited in flight.
    @workflow.signal
    def submit(self, envelope: Envelope) -> None:
        self._arrivals.append(envelope)

    @workflow.signal
    def step_aside(self, cycle: CycleRef) -> None:
        """The cycle is waiting for the operator. Once answered, it carries on beside the others."""
        if self._current == cycle.cycle_id:
            self._current = None

    @workflow.query
    def queue(self) -> list[Ticket]:
        return self._queue

    async def _admit(self, envelope: Envelope) -> None:
        ticket = await quick_step(Intake.admit_message, envelope, "Check the signature", must_finish=True)
        # The courier sends every unanswered message again after a restart.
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
            cycle = await workflow.start_child_workflow(
                Cycle.run,
                ticket,
                id=cycle_workflow_id(ticket.cycle_id),
                # A cycle that waits for the operator outlives this run of the Agent.
                parent_close_policy=workflow.ParentClosePolicy.ABANDON,
                search_attributes=attributes_of(ticket),
                # As code, because the web UI reads this as Markdown.
                static_summary=f"{ticket.source}: `{ticket.headline.replace('`', '')}`",
            )
        except WorkflowAlreadyStartedError:  # It is waiting for the operator.
            return
        watcher = asyncio.create_task(self._watch(cycle, ticket.cycle_id))
        await workflow.wait_condition(lambda: watcher.done() or self._current is None)

    async def _watch(self, cycle: workflow.ChildWorkflowHandle[Cycle, CycleResult], cycle_id: str) -> None:
        try:
            result = await cycle
        except FailureError as error:
            # It was terminated, or cancelled before its first step, and so could not finish itself.
            status, reason = ending_of(error)
            self._concluding += 1
            result = await conclude(Outcome(cycle_id=cycle_id, status=status, reason=reason))
            self._concluding -= 1
        self._cooldown_until = result.cooldown_until or self._cooldown_until
