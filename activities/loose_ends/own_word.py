"""A reply that says "I'll check tomorrow" is made true, if its cycle set no job for that."""

from contextlib import suppress
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

from activities.operator.authority import cleared
from activities.scheduling import times
from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from memory.home import Home
from memory.stores import Memory
from schemas import typed_times
from schemas.cycle_log import CycleFinished, ToolCall
from schemas.gates import GateVerdict, SensoryEvent
from schemas.services.schedule import JobError, JobSaved, JobSpec, JobView
from schemas.text import headline

SETS_JOBS = "schedule_from_spec"
"""The tool in whose place this acts, and whose permission it needs."""
_MORNING = "09:00"
_SAME_OCCASION = timedelta(days=1)
_IF_PAST = timedelta(minutes=5)


class OwnWord:
    def __init__(self, home: Home, memory: Memory, book: JobBook, *, allowed: bool) -> None:
        self._home, self._memory, self._librarian = home, memory, memory.librarian
        self._book, self._allowed = book, allowed

    def keep(self, promise: Element, finished: CycleFinished, moment: datetime, *, tainted: bool) -> None:
        """The operator is told either way."""
        cycle_id, said = finished.cycle_id, promise.attrib["said"]
        record_id, run = f"{cycle_id}/archive/promise", self._memory.schedule.run_of(cycle_id)
        running = self._memory.schedule.job(run.job_id) if run else None
        set_here = (job for job in self._librarian.of_cycle(JobSaved, cycle_id) if job.id != record_id)
        kept_anyway = any(self._may_keep(job, promise, finished) for job in set_here) or bool(
            running and running.live
        )
        if kept_anyway or finished.status != "done" or _plain(said) not in _plain(finished.reply):
            return
        # It has the authority that the cycle's own call would have had, and its run passes the gates.
        author = Author(record_id, self._memory.inbox.message(cycle_id).source, cycle_id, tainted, running)
        try:
            job = self._set(promise, author, finished, moment)
            due = times.written(job.timing.at or moment, self._memory.zone)
            text, why = f"I had set no job for what I promised. Now {job.title} is set, for {due}.", ""
        except JobError as error:
            text = "I promised something for later, but no job is set, so it will not happen."
            why = f" {error}"
        detail = f"I had said: “{headline(said, 300)}”{why}"
        self._librarian.write(
            SensoryEvent(id=record_id, cycle_id=cycle_id, name="own_promise", text=text, detail=detail)
        )

    def _may_keep(self, job: JobSaved, promise: Element, finished: CycleFinished) -> bool:
        """A job for another day is about something else."""
        if not (job.live and job.soonest and (at := promise.get("at"))):
            return job.live
        with suppress(typed_times.TimeError):
            promised = typed_times.moment_of(at, self._memory.zone, finished.timestamp, whole_day="start")
            return abs(job.soonest - promised) < _SAME_OCCASION
        return True

    def _set(self, promise: Element, author: Author, finished: CycleFinished, moment: datetime) -> JobView:
        if not self._allowed or self._was_refused(finished.cycle_id):
            raise JobError("I may not set one without you.")
        if not (at := promise.get("at")):
            raise JobError("Ask me to set a watch or a time for it.")
        zone, at = self._memory.zone, at if ":" in at else f"{at} {_MORNING}"
        with times.as_job_error():
            due = max(typed_times.moment_of(at, zone, finished.timestamp), moment + _IF_PAST)
        text = " ".join((promise.text or "").split())
        spec = JobSpec(text=text, kind="task", at=times.local(due, zone).isoformat(timespec="seconds"))
        return self._book.add(spec, author, moment)

    def _was_refused(self, cycle_id: str) -> bool:
        calls = {call.id for call in self._librarian.of_cycle(ToolCall, cycle_id) if call.name == SETS_JOBS}
        verdicts = (
            each for each in self._librarian.of_cycle(GateVerdict, cycle_id) if each.parent_id in calls
        )
        return not all(cleared(self._home, self._memory, verdict) for verdict in verdicts)


def _plain(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold())) or "-"
