"""Watching the health of open work, and appraising it. The workflow ends when there is none."""

from datetime import timedelta

from temporalio import workflow
from temporalio.exceptions import ActivityError

from activities.work.appraisal import Appraising
from schemas.agency.appraisal import AppraisalRef
from schemas.steps import Round
from workflows.calls import step, wait_until

_HISTORY_EVENTS = 500
_AFTER_A_FAULT = timedelta(minutes=15)


@workflow.defn
class Forecaster:
    """It carries no state: each round reads the journal, so a signal says only that there is news."""

    def __init__(self) -> None:
        self._woken = False

    @workflow.run
    async def run(self) -> None:
        while workflow.info().get_current_history_length() < _HISTORY_EVENTS:
            self._woken = False
            try:
                rest = await self._round()
            except ActivityError:
                rest = _AFTER_A_FAULT
            if rest is None and not self._woken:
                return
            if rest:
                await wait_until(lambda: self._woken, rest, "Until the next forecast")
        workflow.continue_as_new()

    @workflow.signal
    def wake(self) -> None:
        self._woken = True

    async def _round(self) -> timedelta | None:
        """How long to rest. None if nothing is left to watch."""
        outlook = await step(Appraising.forecast_work, Round(id=workflow.info().run_id), "Forecast open work")
        rest = timedelta()
        for due in outlook.appraisals:
            try:
                await step(Appraising.appraise_work, AppraisalRef(id=due), f"Appraise: {due}")
            except ActivityError:
                rest = _AFTER_A_FAULT
        if outlook.appraisals:
            return rest
        return None if outlook.sleep_seconds is None else timedelta(seconds=outlook.sleep_seconds)
