"""How workflows run activities, and wait."""

import contextlib
from collections.abc import Awaitable, Callable
from datetime import timedelta
from typing import Any, TypeVar

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, ApplicationError, FailureError, is_cancelled_exception

A = TypeVar("A")
R = TypeVar("R")

HEARTBEAT_TIMEOUT = timedelta(seconds=8)
"""How long after a crash Temporal gives the step to the next worker. Every activity heartbeats."""


async def step(
    activity: Callable[[Any, A], Awaitable[R]], argument: A, summary: str, *, must_finish: bool = False
) -> R:
    """Model calls count their own failures, so the attempts here are a backstop against crashes and bugs."""
    return await workflow.execute_activity_method(
        activity,
        argument,
        summary=summary,
        # The worker ends a step that works for an hour. One that waits for room on the disk may take longer.
        start_to_close_timeout=timedelta(days=365),
        heartbeat_timeout=HEARTBEAT_TIMEOUT,
        retry_policy=RetryPolicy(
            initial_interval=timedelta(milliseconds=200),
            maximum_interval=timedelta(seconds=5),
            maximum_attempts=0 if must_finish else 20,
            # What the journal lacks now, it will lack in a moment too.
            non_retryable_error_types=["LookupError", "BlobError"],
        ),
    )


async def quick_step(
    activity: Callable[[Any, A], Awaitable[R]], argument: A, summary: str, *, must_finish: bool = False
) -> R:
    """For a step that touches only the home. As a local activity, it costs no trip through the server."""
    # A patch costs two events and a write to Temporal's visibility tables, so a cycle is told by its ticket.
    if getattr(workflow.instance(), "quick_steps", False) or workflow.patched("quick-steps"):
        try:
            return await workflow.execute_local_activity_method(
                activity,
                argument,
                summary=summary,
                start_to_close_timeout=timedelta(minutes=1),
                # Retried here, a lasting failure such as a full disk would fill the history.
                retry_policy=RetryPolicy(maximum_attempts=1),
            )
        except FailureError as error:
            if is_cancelled_exception(error):
                raise
    return await step(activity, argument, summary, must_finish=must_finish)


async def wait_until(
    over: Callable[[], bool], timeout: timedelta | float | None, summary: str | None = None
) -> None:
    """Or until the time is up, which is no error."""
    with contextlib.suppress(TimeoutError):
        await workflow.wait_condition(over, timeout=timeout, timeout_summary=summary)


async def or_error(result: Awaitable[R]) -> R | ActivityError:
    """For a failure that is dealt with later. A stop is raised at once."""
    try:
        return await result
    except ActivityError as error:
        if is_cancelled_exception(error):
            raise
        return error


def agent_workflow_id() -> str:
    return f"agent-{workflow.info().task_queue.removeprefix('springdrift-')}"


def root_cause(error: BaseException) -> ApplicationError | None:
    """The first error that our own code raised, beneath Temporal's wrappers."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, ApplicationError):
        cause = cause.__cause__
    return cause
