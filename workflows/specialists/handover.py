"""Running a specialist or a team as a child workflow, and supervising it."""

import asyncio
from typing import TypeVar

from temporalio import workflow
from temporalio.exceptions import CancelledError, FailureError, TerminatedError, WorkflowAlreadyStartedError

from activities.delegation.reports import Reports
from schemas.agency.delegation import Brief, Handback, Report, Wrapup
from schemas.agency.specialists import Restart
from schemas.steps import Handover, ToolOutcome, ToolStep
from workflows.calls import quick_step, root_cause, step

R = TypeVar("R")

RESTARTS = 3
_WAITS = 8
"""For an earlier run of a child to end, each twice as long as the last."""


class Lost(Exception):
    """The child ended without a result, and is not started again."""


async def hand_over(call: ToolStep, to: Handover) -> ToolOutcome:
    if to.kind == "agent":
        report = await delegate(Brief(call=call), to.restart, to.name)
        handback = Handback(call=call, steps=[], unfinished=[] if report.status == "done" else [report])
    else:
        try:
            return await _supervise("Team", call, ToolOutcome, call.cycle_id, call.step, to.restart, to.name)
        except Lost as lost:
            handback = Handback(call=call, steps=[], failure=f"The team did not finish. {lost}")
    return await quick_step(Reports.hand_back, handback, f"Report: {to.name}")


async def delegate(brief: Brief, restart: Restart, summary: str) -> Report:
    try:
        return await _supervise(
            "Delegation", brief, Report, brief.call.cycle_id, brief.step, restart, summary
        )
    except Lost as lost:
        wrapup = Wrapup(brief=brief, status="failed", reason=str(lost))
        wrapped = await step(Reports.wrap_up, wrapup, f"Give up: {summary}")
        assert wrapped.report
        return wrapped.report


async def _supervise(
    kind: str, argument: object, result: type[R], cycle_id: str, name: str, restart: Restart, summary: str
) -> R:
    """A child that is started again finds its finished steps in the journal, and repeats none of them.

    Transient restarts after a crash. Permanent also restarts a child that someone ended in Temporal.
    """
    restarts = waits = 0
    while True:
        try:
            answer: R = await workflow.execute_child_workflow(
                kind,
                argument,
                id=f"{kind.lower()}-{cycle_id}-{name.replace('/', '_')}",
                result_type=result,
                static_summary=f"{kind}: {summary}",
            )
            return answer
        except FailureError as error:
            if workflow.cancellation_reason() is not None:
                raise asyncio.CancelledError from None
            # The children of a parent that was ended outlive it for a moment, and still hold their ids.
            if isinstance(error, WorkflowAlreadyStartedError) and waits < _WAITS:
                await workflow.sleep(0.25 * 2**waits, summary="Until its last run has ended")
                waits += 1
                continue
            ended = isinstance(error.__cause__, CancelledError | TerminatedError)
            if restarts >= RESTARTS or restart == "temporary" or (ended and restart == "transient"):
                cause = root_cause(error)
                why = (
                    "It was ended in Temporal."
                    if ended
                    else f"It crashed: {cause or error.__cause__ or error}"
                )
                raise Lost(f"{why} Restarts: {restarts}.") from None
            restarts += 1
