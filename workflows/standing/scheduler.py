"""The agent's jobs, on durable timers. The jobs themselves are in the journal, so a run carries nothing."""

import json
from collections.abc import Awaitable
from datetime import timedelta
from typing import Any, TypeVar

from temporalio import workflow
from temporalio.exceptions import ActivityError, ApplicationError

from activities.scheduling.firing import Scheduling
from schemas.services.schedule import MAX_JOB_CHARS, JobBrief, OutsideRequest, Rest, Tick
from workflows.calls import root_cause, step, wait_until

T = TypeVar("T")

_EVENTS_PER_RUN = 500
_AFTER_FAILURE = Rest(seconds=60, summary="Until the next try")


@workflow.defn
class Scheduler:
    def __init__(self) -> None:
        self._woken = False

    @workflow.run
    async def run(self) -> None:
        while not _long_enough():
            self._woken = False
            try:
                rest = await step(Scheduling.run_due_jobs, Tick(), "Run what is due")
            except ActivityError:  # Such as a full disk.
                rest = _AFTER_FAILURE
            await wait_until(
                lambda: self._woken or _long_enough(),
                None if rest.seconds is None else timedelta(seconds=max(rest.seconds, 0.05)),
                rest.summary,
            )
        await workflow.wait_condition(workflow.all_handlers_finished)
        workflow.continue_as_new()

    @workflow.signal
    def wake(self) -> None:
        self._woken = True

    # An update, not a signal: whoever adds a job must hear why it was refused.
    @workflow.update
    async def add(self, spec: Any = None) -> JobBrief:
        update = workflow.current_update_info()
        request = OutsideRequest(id=update.id if update else str(workflow.uuid4()), body=spec)
        return await _plainly(step(Scheduling.add_outside_job, request, "Add a job from outside"))

    @add.validator
    def _check_add(self, spec: Any = None) -> None:
        _check_plain(spec)

    # An update, not a query: only an activity can read the journal.
    @workflow.update
    async def jobs(self) -> list[JobBrief]:
        return await _plainly(step(Scheduling.list_job_briefs, Tick(), "List the jobs"))


@workflow.defn
class SendMessage:
    """For a native Temporal Schedule to start. The agent gets its input as a stranger's message."""

    @workflow.run
    async def run(self, text: Any = None) -> str:
        _check_plain(text)
        request = OutsideRequest(id=workflow.info().first_execution_run_id, body=text)
        return await _plainly(step(Scheduling.hand_in_outside_message, request, "Hand in the message"))


def _long_enough() -> bool:
    info = workflow.info()
    return info.get_current_history_length() > _EVENTS_PER_RUN or info.is_continue_as_new_suggested()


def _check_plain(value: Any) -> None:
    """What could not be passed on to an activity would fail the workflow's task for ever."""
    parts = value.values() if isinstance(value, dict) else [value]
    leaves = (leaf for part in parts for leaf in (part if isinstance(part, list) else [part]))
    try:
        flat = not any(isinstance(leaf, dict | list) for leaf in leaves)
        if flat and len(json.dumps(value, ensure_ascii=False, allow_nan=False).encode()) <= 8 * MAX_JOB_CHARS:
            return
    except (TypeError, ValueError):
        pass
    raise ApplicationError(
        f"The input must be flat JSON, with a text of at most {MAX_JOB_CHARS:,} characters."
    )


async def _plainly(work: Awaitable[T]) -> T:
    """Temporal's CLI prints only the outermost error."""
    try:
        return await work
    except ActivityError as error:
        raise ApplicationError(cause.message if (cause := root_cause(error)) else str(error)) from None
