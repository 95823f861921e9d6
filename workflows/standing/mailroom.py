"""Polling the inbox. Where it has got to is in the journal, so this workflow carries no state."""

import asyncio
import contextlib
from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from activities.mail.polling import Polling
from schemas.services.mail import Polled, Watch
from workflows.calls import step, wait_until

WATCHES_A_RUN = 100
_SUMMARY = "Watch the inbox"


@workflow.defn
class Mailroom:
    def __init__(self) -> None:
        self._woken = False

    @workflow.run
    async def run(self) -> None:
        quiet = workflow.patched("quiet-watch")
        for number in range(WATCHES_A_RUN):
            # A run from before the quiet watch hands over at its first chance. The SDK remembers an answer.
            if not quiet and workflow.patched(f"quiet-watch-at-{number}"):
                break
            self._woken = False
            polled = await (
                self._watch() if quiet else step(Polling.watch_mailbox, Watch(), _SUMMARY, must_finish=True)
            )
            if polled is None:
                return
            if polled.sleep_seconds:
                await wait_until(
                    lambda: self._woken,
                    timedelta(seconds=polled.sleep_seconds),
                    "Back off" if polled.failures else "Until the next look",
                )
            if workflow.info().is_continue_as_new_suggested():
                break
        workflow.continue_as_new()

    async def _watch(self) -> Polled | None:
        """It has no heartbeat, each of which Temporal Cloud bills. After a crash, `wake` starts another."""
        watch = workflow.start_activity_method(
            Polling.watch_mailbox,
            Watch(),
            summary=_SUMMARY,
            start_to_close_timeout=timedelta(hours=2),
            retry_policy=RetryPolicy(maximum_interval=timedelta(minutes=5)),
        )
        await workflow.wait_condition(lambda: self._woken or watch.done())
        if not watch.done():
            watch.cancel()
            with contextlib.suppress(ActivityError, asyncio.CancelledError):
                await watch
            return Polled(sleep_seconds=0)
        return watch.result()

    @workflow.signal
    def wake(self) -> None:
        """The agent has started, perhaps with a mended password: look now."""
        self._woken = True
