"""Polling the inbox. Where it has got to is in the journal, so this workflow carries no state."""

import contextlib
from datetime import timedelta

from temporalio import workflow

from activities.mail.polling import Polling
from schemas.services.mail import Watch
from workflows.calls import step

WATCHES_A_RUN = 100


@workflow.defn
class Mailroom:
    def __init__(self) -> None:
        self._woken = False

    @workflow.run
    async def run(self) -> None:
        for _ in range(WATCHES_A_RUN):
            self._woken = False
            polled = await step(Polling.watch_mailbox, Watch(), "Watch the inbox", must_finish=True)
            if polled is None:
                return
            if polled.sleep_seconds:
                with contextlib.suppress(TimeoutError):
                    await workflow.wait_condition(
                        lambda: self._woken,
                        timeout=timedelta(seconds=polled.sleep_seconds),
                        timeout_summary="Back off" if polled.failures else "Until the next look",
                    )
            if workflow.info().is_continue_as_new_suggested():
                break
        workflow.continue_as_new()

    @workflow.signal
    def wake(self) -> None:
        """The agent has started, perhaps with a mended password: look now."""
        self._woken = True
