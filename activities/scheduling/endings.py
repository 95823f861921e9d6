"""Recording how each run ended, and telling whoever is watching."""

from activities.scheduling.alerts import Alerts
from activities.services import Activities
from schemas.api import Event
from schemas.base import Record
from schemas.cycle_log import CycleFinished, ModelError, ToolCall, ToolResult
from schemas.gates import GateVerdict, approval_id
from schemas.services.schedule import SILENT_RUN, JobRun
from schemas.text import clip, headline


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
        refusals = self._refusals(finished.cycle_id)
        done = finished.status == "done"
        ending = "" if done else f"Its cycle ended {finished.status}."
        reason = " ".join(filter(None, [ending, *refusals])) or (SILENT_RUN if finished.silent else "")
        outcome = "completed" if done and not refusals else "failed"
        run = started.model_copy(
            update={
                "id": f"{finished.cycle_id}/{outcome}",
                "timestamp": finished.timestamp,
                "outcome": outcome,
                "reason": clip(reason, 1_000),
                "next_due": None,
            }
        )
        news = finished.status in ("failed", "refused") and not self._memory.autonomy.shut_out(
            finished.cycle_id
        )
        if news and (job := self._memory.schedule.job(run.job_id)):
            Alerts(self._memory).failed(job, run, finished.reply)
        self._librarian.write(run)

    def _refusals(self, cycle_id: str) -> list[str]:
        """Actions that a gate or the operator stopped, unless the same tool then went through."""
        stopped: dict[str, str] = {}
        for verdict in self._librarian.of_cycle(GateVerdict, cycle_id):
            call = self._librarian.get(ToolCall, str(verdict.parent_id)) if verdict.gate == "tool" else None
            if not call:
                continue
            name = headline(call.name)
            decision = self._memory.inbox.decision(approval_id(cycle_id, verdict.step))
            result = self._librarian.get(ToolResult, f"{cycle_id}/{verdict.step}/result")
            if result and result.success:
                stopped.pop(name, None)
            elif decision and decision.outcome != "approved":
                why = (
                    "You denied it."
                    if decision.outcome == "denied"
                    else "Your approval did not come in time."
                )
                stopped[name] = f"A call to {name} was refused. {why}"
            elif verdict.decision != "accept" and not verdict.needs_approval:
                stopped[name] = f"A call to {name} was refused by the tool gate. {verdict.reason}"
        return list(stopped.values())
