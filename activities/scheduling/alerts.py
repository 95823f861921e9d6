"""What the operator hears of jobs. Whatever can happen again and again is said once, or once a day.

The `text` of an event enters the sensorium, so whatever a job or a reply says goes in its `detail`.
"""

from collections.abc import Sequence
from datetime import datetime

from activities.scheduling.times import held, written
from memory.stores import Memory
from schemas import ids
from schemas.gates import SensoryEvent
from schemas.services.schedule import JobRun, JobView
from schemas.text import clip

_NAMED = 10
_LISTING = "See the runs on the Schedule page."


class Alerts:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def remind(
        self, job: JobView, due: datetime, *, late: bool, cycle_id: str | None = None, more: str = ""
    ) -> None:
        """This is the reminder's one delivery. It waits for no model, queue or limit."""
        when = written(due, self._memory.zone)
        # A name that is only the opening of the text would be said twice.
        title = f"{job.kind} {job.job_id}" if job.unnamed else job.title
        text = f"Late: {title} was due {when}." if late else f"Due {when}: {title}."
        id = ids.reminder(job.job_id, due)
        self._tell(id, "reminder", text, f"{self.reminder_text(job, due)}\n{more}".strip(), cycle_id)

    def reminder_text(self, job: JobView, due: datetime) -> str:
        zone = self._memory.zone
        if not (times := held(job.timing, zone, due)):
            return _words(job)
        start, end = (time.astimezone(zone) for time in times)
        until = f" to {end:%H:%M}" if end.date() == start.date() else f" to {end:%a %d %b %H:%M}"
        return f"{_words(job)} ({start:%a %d %b %H:%M}{until if end != start else ''})"

    def not_repeated(self, job: JobView, due: datetime) -> None:
        text = (
            f"Not run: {job.title} was due {written(due, self._memory.zone)}, before this home was restored."
        )
        self._tell(f"{ids.reminder(job.job_id, due)}/missed", "job_missed", text, _words(job), job.created_in)

    def missed(self, runs: Sequence[JobRun]) -> None:
        if runs:
            text = f"Scheduled runs that were missed: {sum(run.times for run in runs):,}."
            self._tell(
                f"job/{runs[0].id}",
                "job_missed",
                text,
                f"{_names(runs)} {runs[0].reason} {_LISTING}",
                self._set_in(runs),
            )

    def skipped(self, runs: Sequence[JobRun]) -> None:
        if runs:
            reasons = " ".join(dict.fromkeys(run.reason for run in runs))
            text = f"Jobs are being skipped. {reasons}"
            self._tell(
                f"job/{runs[0].id}", "job_skipped", text, f"{_names(runs)} {_LISTING}", self._set_in(runs)
            )

    def held(self, moment: datetime, reason: str) -> None:
        text = f"What a watch has found must wait for its run. {reason}"
        self._tell(f"watch/held/{moment.astimezone(self._memory.zone).date()}", "job_held", text)

    def failed(self, job: JobView, run: JobRun, reply: str) -> None:
        day = run.timestamp.astimezone(self._memory.zone).date()
        text = f"A run of {job.title} failed. {run.reason}"
        self._tell(
            f"job/{job.job_id}/failed/{day}",
            "job_failed",
            text,
            _which(job, clip(reply, 4_000)),
            run.cycle_id or job.created_in,
        )

    def ended(self, job: JobView) -> None:
        self._tell(
            f"job/{job.job_id}/ended",
            "job_ended",
            f"No more runs of {job.title}. {job.note}",
            _which(job),
            job.created_in,
        )

    def called_off(self, job: JobView, summary: str) -> None:
        text, detail = f"Called off: {job.title}.", f"{job.note} {from_outside(summary)}"
        self._tell(
            f"job/{job.job_id}/called-off", "job_called_off", text, _which(job, detail), job.created_in
        )

    def waited_in_vain(self, job: JobView, awaited: str) -> None:
        text = f"The watch of {job.title} has ended, and nothing came."
        self._tell(
            f"job/{job.job_id}/{job.revision}/in-vain",
            "job_ended",
            text,
            _which(job, f"It was for when {awaited}."),
            job.created_in,
        )

    def outage(self) -> None:
        if outage := self._memory.autonomy.outage():
            text = "Jobs and mail are held back until the model can be used again. Reminders still arrive."
            name = "model_refused" if outage.refused else "model_unreachable"
            self._tell(f"outage/{outage.id}", name, text, outage.error)

    def _set_in(self, runs: Sequence[JobRun]) -> str | None:
        """News of several jobs belongs to no one conversation."""
        job_id, *others = {run.job_id for run in runs}
        job = None if others else self._memory.schedule.job(job_id)
        return job.created_in if job else None

    def _tell(self, id: str, name: str, text: str, detail: str = "", cycle_id: str | None = None) -> None:
        """It goes to the conversation of `cycle_id`: a run's, or the one in which the job was set."""
        event = SensoryEvent(id=id, cycle_id=cycle_id, name=name, text=text, detail=detail)
        self._memory.librarian.write(event)


def from_outside(text: str) -> str:
    return f"[From outside] {text}"


def _words(job: JobView) -> str:
    return f"[Its text may come from outside.] {job.text}" if job.untrusted else job.text


def _which(job: JobView, detail: str = "") -> str:
    """An untrusted job's title is a bare id, which tells the operator nothing."""
    return f"That is “{job.name}”. {detail}".strip() if job.untrusted else detail


def _names(runs: Sequence[JobRun]) -> str:
    names = list(dict.fromkeys(run.name for run in runs))
    more = f", and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"Of: {', '.join(names[:_NAMED])}{more}."
