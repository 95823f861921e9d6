"""The periodic git backup. Commits and pushes keep their own time, so a slow remote delays no commit."""

import asyncio
from collections.abc import Awaitable, Callable

from temporalio import workflow

from activities.maintenance.backup import BackingUp
from schemas.forensics.backup import Pause
from schemas.steps import Round
from workflows.calls import step, wait_until

_ROUNDS_A_RUN = 300


@workflow.defn
class Backup:
    def __init__(self) -> None:
        self._rounds = 0
        self._woken = False

    @workflow.run
    async def run(self) -> None:
        # A wake that came with the start is answered by the start.
        self._woken = False
        pause = await self._round(BackingUp.commit_home, "Commit")
        if pause.seconds is None and not self._woken:
            return
        pushing = asyncio.create_task(self._keep_pushing())
        while await _rested(pause, pushing.done, "Until the next commit"):
            pause = await self._round(BackingUp.commit_home, "Commit")
        await pushing
        workflow.continue_as_new()

    @workflow.signal
    def wake(self) -> None:
        """The agent has started, perhaps with other settings."""
        self._woken = True

    async def _keep_pushing(self) -> None:
        pause = await self._round(BackingUp.push_home, "Push")
        while await _rested(pause, self._over, "Until the next push"):
            pause = await self._round(BackingUp.push_home, "Push")

    async def _round(self, activity: Callable[[BackingUp, Round], Awaitable[Pause]], summary: str) -> Pause:
        pause = await step(activity, Round(id=workflow.info().run_id), summary, must_finish=True)
        self._rounds += 1
        return pause

    def _over(self) -> bool:
        return self._woken or self._rounds >= _ROUNDS_A_RUN


async def _rested(pause: Pause, over: Callable[[], bool], summary: str) -> bool:
    """False if the run is over first."""
    await wait_until(over, pause.seconds, summary)
    return not over()
