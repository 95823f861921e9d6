"""Recording how each run ended, and telling whoever is watching."""

from activities.scheduling.alerts import Alerts
from activities.services import Activities
from schemas.api import Event
from schemas.base import Record
from schemas.cycle_log import CycleFinished, ModelError
from schemas.services.schedule import JobRun


class Endings(Activities):
    def follow(self, record: Record) -> None:
        """Hears each record as it is written. `catch_up` does what a crash kept it from doing."""
        if isinstance(record, JobRun):
            event = Event(
                type=record.type,
                cycle_id=record.cycle_id,
                id=record.id,
                name=record.outcome,
                text=record.name,
            )
            self._services.events.publish(event)
        elif isinstance(record, CycleFinished) and (run := self._memory.schedule.run_of(record.cycle_id)):
            self._settle(run, record)
        elif isinstance(record, ModelError) and self._memory.autonomy.includes(record.cycle_id):
            Alerts(self._memory).outage()

    def catch_up(self) -> None:
        for run in self._memory.schedule.open_runs():
            if finished := self._memory.inbox.finished(str(run.cycle_id)):
                self._settle(run, finished)

    def _settle(self, started: JobRun, finished: CycleFinished) -> None:
        done = finished.status == "done"
        reason = (
            "Nothing to report." if finished.silent else "" if done else f"Its cycle ended {finished.status}."
        )
        outcome = "completed" if done else "failed"
        run = started.model_copy(
            update={
                "id": f"{finished.cycle_id}/{outcome}",
                "timestamp": finished.timestamp,
                "outcome": outcome,
                "reason": reason,
                "next_due": None,
            }
        )
        news = finished.status in ("failed", "refused") and not self._memory.autonomy.shut_out(
            finished.cycle_id
        )
        if news and (job := self._memory.schedule.job(run.job_id)):
            Alerts(self._memory).failed(job, run, finished.reply)
        self._librarian.write(run)
