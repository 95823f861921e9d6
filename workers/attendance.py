"""What the worker does around every activity: it heartbeats, keeps the time, and waits out a full disk."""

import asyncio
from datetime import timedelta
from typing import Any

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput, Interceptor

from activities.troubles import Troubles

BEAT = timedelta(seconds=1)
_STEP_SECONDS = 3_600


class Attendance(Interceptor):
    def __init__(self, troubles: Troubles) -> None:
        self._troubles = troubles

    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _Attended(next, self._troubles)


class _Attended(ActivityInboundInterceptor):
    def __init__(self, next: ActivityInboundInterceptor, troubles: Troubles) -> None:
        super().__init__(next)
        self._troubles = troubles

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        beating = asyncio.create_task(_beat())
        try:
            return await self._run(input)
        except asyncio.CancelledError:
            # A stopped cycle ends before its step hears of it, which the SDK would log as a failure.
            if (why := activity.cancellation_details()) and why.not_found:
                raise ApplicationError("Stopped.", category=ApplicationErrorCategory.BENIGN) from None
            raise
        finally:
            beating.cancel()

    async def _run(self, input: ExecuteActivityInput) -> Any:
        """Waiting here costs the step none of its attempts."""
        while True:
            try:
                async with asyncio.timeout(_STEP_SECONDS):
                    return await self.next.execute_activity(input)
            except OSError as error:
                # A local activity holds up its workflow. That runs the step again as a full one, which waits.
                if activity.info().is_local:
                    raise ApplicationError(str(error), category=ApplicationErrorCategory.BENIGN) from None
                if not await self._troubles.wait_for_room():
                    raise


async def _beat() -> None:
    while not activity.info().is_local:
        await asyncio.sleep(BEAT.total_seconds())
        activity.heartbeat()
