"""The agent itself: one long-lived workflow a home, which holds the inbox and starts each cycle."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from temporalio import workflow
from temporalio.exceptions import FailureError, WorkflowAlreadyStartedError

from activities.cycle.intake import Intake
from activities.lanes.admission import Admission
from schemas.cycle_log import Ending
from schemas.steps import AgentState, CycleRef, CycleResult, Envelope, Outcome, Ticket
from workflows.calls import quick_step, step, wait_until
from workflows.cycle import Cycle, conclude, ending_of, start_cycle
from workflows.lanes import Lanes, lane_of
from workflows.released.agent import OneAtATime


@workflow.defn
class Agent:
    @workflow.init
    def __init__(self, state: AgentState) -> None:
        self._arrivals = list(state.arrivals)
        self._lanes = Lanes(state)
        self._released = OneAtATime(state, self._arrivals, self._lanes.queue)
        self._watchers: set[asyncio.Task[None]] = set()
        self._cycles = self._concluding = 0
        self.quick_steps = False

    @workflow.run
    async def run(self, state: AgentState) -> None:
        if not workflow.patched("lanes"):
            return await self._released.run(state)
        self.quick_steps = True
        for cycle_id in self._lanes.running:
            self._watch(self._follow(cycle_id))
        while self._cycles < state.cycles_per_run and not workflow.info().is_continue_as_new_suggested():
            # The source that an envelope claims decides only how soon it is checked.
            if theirs := next((each for each in self._arrivals if each.source == "operator"), None):
                await self._admit(theirs)
            elif ticket := self._lanes.next(workflow.now()):
                await self._start(ticket)
            elif self._arrivals:
                await self._admit(self._arrivals[0])
            else:
                await self._rest()
        # An envelope can be of any size, and a ticket cannot.
        while self._arrivals or self._concluding:
            await workflow.wait_condition(lambda: not self._concluding)
            if self._arrivals:
                await self._admit(self._arrivals[0])
        lanes = self._lanes
        carried = {
            "queue": lanes.queue,
            "running": [*lanes.running.values()],
            "cooldown_until": lanes.paused_until,
        }
        workflow.continue_as_new(state.model_copy(update={"arrivals": [], **carried}))

    # A signal, not an update: the message is in the journal first, and signals are not limited in flight.
    @workflow.signal
    def submit(self, envelope: Envelope) -> None:
        self._arrivals.append(envelope)

    @workflow.signal
    def step_aside(self, cycle: CycleRef) -> None:
        """The cycle is waiting for the operator. Once answered, it carries on beside the others."""
        self._lanes.running.pop(cycle.cycle_id, None)
        self._released.step_aside(cycle.cycle_id)

    @workflow.query
    def queue(self) -> list[Ticket]:
        return self._lanes.queue

    async def _admit(self, envelope: Envelope) -> None:
        self._arrivals.remove(envelope)
        self._lanes.add(
            await quick_step(Intake.admit_message, envelope, "Check the signature", must_finish=True)
        )

    async def _rest(self) -> None:
        running = len(self._lanes.running)
        await wait_until(
            lambda: bool(self._arrivals) or len(self._lanes.running) != running,
            self._lanes.wait(workflow.now()),
            "Until a queued cycle may start",
        )

    async def _start(self, ticket: Ticket) -> None:
        if lane_of(ticket) == "autonomous":
            cycle = CycleRef(cycle_id=ticket.cycle_id)
            cleared = await quick_step(Admission.clear_to_start, cycle, "Check the limits", must_finish=True)
            self._lanes.paused_until = cleared.not_before
            if cleared.not_before:
                return
        self._lanes.start(ticket, workflow.now())
        self._cycles += 1
        try:
            self._watch(self._await(await start_cycle(ticket), ticket.cycle_id))
        except WorkflowAlreadyStartedError:
            self._watch(self._follow(ticket.cycle_id))

    def _watch(self, until_it_ends: Coroutine[Any, Any, None]) -> None:
        self._watchers.add(watcher := asyncio.create_task(until_it_ends))
        watcher.add_done_callback(self._watchers.discard)

    async def _await(self, cycle: workflow.ChildWorkflowHandle[Cycle, CycleResult], cycle_id: str) -> None:
        try:
            await cycle
        except FailureError as error:
            await self._conclude(cycle_id, *ending_of(error))
        self._lanes.running.pop(cycle_id, None)

    async def _follow(self, cycle_id: str) -> None:
        """Only the run that started a child hears of its end."""
        cycle = CycleRef(cycle_id=cycle_id)
        followed = await step(Admission.follow_cycle, cycle, "Follow a running cycle", must_finish=True)
        if followed.lost:
            await self._conclude(cycle_id, followed.lost, "It was ended in Temporal.")
        self._lanes.running.pop(cycle_id, None)

    async def _conclude(self, cycle_id: str, status: Ending, reason: str) -> None:
        """One that was terminated, or cancelled before its first step, could not finish itself."""
        self._concluding += 1
        await conclude(Outcome(cycle_id=cycle_id, status=status, reason=reason))
        self._concluding -= 1
