"""Adding, changing and showing jobs: the one way in for commands, routes, tools and Temporal's CLI."""

import hashlib
from datetime import datetime
from itertools import islice

from activities.scheduling import times
from activities.scheduling.authors import Author, bounded, check_may_change
from activities.scheduling.timing import describe, resolve
from activities.secrets import Secrets
from memory.stores import Memory
from schemas.agency.work import Endeavour
from schemas.services.schedule import (
    JobAction,
    JobBrief,
    JobChange,
    JobConflict,
    JobDetail,
    JobError,
    JobFields,
    JobKind,
    JobSaved,
    JobSpec,
    JobState,
    JobView,
    NoSuchJob,
    RunView,
    SchedulerSettings,
    When,
)
from schemas.text import headline

_STATE_AFTER: dict[JobAction, JobState] = {
    "pause": "paused",
    "resume": "active",
    "complete": "completed",
    "cancel": "cancelled",
}
_UPCOMING = 5
_RECENT_RUNS = 10


class JobBook:
    def __init__(self, memory: Memory, settings: SchedulerSettings, secrets: Secrets) -> None:
        self._memory = memory
        self._schedule = memory.schedule
        self._librarian = memory.librarian
        self._settings = settings
        self._clean = secrets.clean

    def add(self, spec: JobSpec, author: Author, moment: datetime) -> JobView:
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            timing = resolve(spec, self._memory.zone, moment, self._settings.shortest_interval_seconds)
            kind = spec.kind or (
                "work_period" if spec.endeavour_id else "task" if timing.repeats else "reminder"
            )
            if not (timing.at or timing.repeats or kind == "todo"):
                raise JobError("Say when: give a time, a delay, a cron expression or an interval.")
            job = JobFields(
                job_id=hashlib.sha256(author.request_id.encode()).hexdigest()[:10],
                name=self._line(spec.name or spec.text, 200 if spec.name else 60),
                kind=kind,
                text=self._clean(spec.text),
                tags=self._tags(spec.tags),
                timing=timing,
                endeavour_id=self._endeavour(kind, spec.endeavour_id),
                by=author.source,
                untrusted=author.tainted,
                generation=author.generation,
            )
            job = self._armed(job, author, moment)
            self._check_room(job)
            if author.cycle_id:
                self._check_new(job)
            return self._save(job, author, moment)

    def update(self, reference: str, change: JobChange, author: Author, moment: datetime) -> JobView:
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            job = self.find(reference)
            check_may_change(author, job, ending=False)
            if job.state in ("completed", "cancelled"):
                raise JobConflict(f"{job.job_id} is {job.state}. Add a new job instead.")
            words = {
                "name": change.name and self._line(change.name, 200),
                "text": change.text and self._clean(change.text),
                "tags": None if change.tags is None else self._tags(change.tags),
            }
            changes: dict[str, object] = {key: value for key, value in words.items() if value is not None}
            retimed = any(getattr(change, field) for field in When.model_fields)
            if not (changes or retimed):
                raise JobError("Nothing to change: give a new name, text, tags or time.")
            changes["untrusted"] = job.untrusted or (author.tainted and bool(changes))
            job = job.model_copy(update=changes)
            return self._save(self._retimed(job, change, author, moment) if retimed else job, author, moment)

    def act(
        self, reference: str, action: JobAction, author: Author, moment: datetime, note: str = ""
    ) -> JobView:
        """Doing it again changes nothing."""
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            job, state = self.find(reference), _STATE_AFTER[action]
            ending = action in ("complete", "cancel")
            check_may_change(author, job, ending=ending)
            if job.state == state:
                return job
            if not (job.live or (ending and job.state == "finished")):
                raise JobConflict(f"{job.job_id} is already {job.state}.")
            due = None if ending else job.next_due
            # The times that passed in a pause were not wanted. A job's only time still is, however late.
            if action == "resume" and job.timing.repeats and due and due <= moment:
                due = next(times.occurrences(job.timing, self._memory.zone, moment), None)
                state = state if due else "finished"
            changed = job.model_copy(update={"state": state, "next_due": due, "note": note})
            return self._save(changed, author, moment)

    def find(self, reference: str) -> JobView:
        """By id, or by name."""
        reference = self._line(reference, 200)
        by_id = self._schedule.job(reference.lower())
        found = [by_id] if by_id else self._schedule.named(reference)
        if not found:
            raise NoSuchJob(f"There is no job {reference}.")
        if len(found) > 1:
            ids = ", ".join(job.job_id for job in found[:10])
            raise JobConflict(f"{len(found)} jobs are called {reference}. Use an id: {ids}.")
        return found[0]

    def detail(self, reference: str) -> JobDetail:
        job, zone = self.find(reference), self._memory.zone
        upcoming = []
        if job.state == "active" and job.next_due:
            left = job.timing.max_runs - job.runs if job.timing.max_runs else _UPCOMING
            more = islice(times.occurrences(job.timing, zone, job.next_due), min(left, _UPCOMING) - 1)
            upcoming = [times.local(time, times.zone_of(job.timing, zone)) for time in (job.next_due, *more)]
        runs = self._schedule.runs(job.job_id, limit=_RECENT_RUNS)
        return JobDetail(**dict(job), upcoming=upcoming, recent_runs=runs)

    def jobs(self, ended: bool, limit: int, offset: int = 0) -> list[JobView]:
        return self._schedule.jobs(ended=ended, limit=limit, offset=offset)

    def runs(self, reference: str, limit: int, offset: int = 0) -> list[RunView]:
        """Of every job, if none is named."""
        return self._schedule.runs(reference and self.find(reference).job_id, limit=limit, offset=offset)

    def brief(self, job: JobView) -> JobBrief:
        return JobBrief.model_validate({**dict(job), "when": describe(job.timing, self._memory.zone)})

    def _retimed(self, job: JobView, when: When, author: Author, moment: datetime) -> JobFields:
        shortest = self._settings.shortest_interval_seconds
        changes = {
            "timing": resolve(when, self._memory.zone, moment, shortest, job.timing),
            "state": job.state if job.live else "active",
            "generation": max(job.generation, author.generation) if author.unattended else 0,
        }
        armed = self._armed(job.model_copy(update=changes), author, moment)
        if armed.timing.max_runs and job.runs >= armed.timing.max_runs:
            raise JobConflict(f"{job.job_id} has had {job.runs} runs, and may have {armed.timing.max_runs}.")
        if not job.live:
            self._check_room(armed)
        return armed

    def _armed(self, job: JobFields, author: Author, moment: datetime) -> JobFields:
        timing = bounded(author, job, self._settings)
        due = next(times.occurrences(timing, self._memory.zone, moment), None)
        return job.model_copy(update={"timing": timing, "next_due": due})

    def _check_room(self, job: JobFields) -> None:
        key = "jobs" if job.by == "operator" else "unattended_jobs"
        if self._schedule.count(by=job.by) >= (limit := getattr(self._settings, key)):
            raise JobConflict(f"The limit of {limit} jobs is reached (scheduler.{key}). Cancel one first.")

    def _check_new(self, job: JobFields) -> None:
        """A specialist that is started again does its work again."""
        for other in self._schedule.named(job.name):
            if other.live and (other.kind, other.text, other.timing) == (job.kind, job.text, job.timing):
                raise JobConflict(f"This is already scheduled, as {other.job_id}.")

    def _endeavour(self, kind: JobKind, endeavour_id: str | None) -> str | None:
        if (kind == "work_period") != (endeavour_id is not None):
            raise JobError("A work period needs an endeavour's id, and no other kind of job takes one.")
        if endeavour_id is None:
            return None
        endeavour = self._memory.work.get(endeavour_id)
        if not isinstance(endeavour, Endeavour):
            raise JobError(f"There is no endeavour {self._line(endeavour_id, 80)}.")
        if endeavour.closed:
            raise JobConflict(f"The endeavour {endeavour.id} is {endeavour.status}.")
        return endeavour.id

    def _earlier(self, author: Author) -> JobView | None:
        saved = self._librarian.get(JobSaved, author.request_id)
        return self.find(saved.job_id) if saved else None

    def _save(self, job: JobFields, author: Author, moment: datetime) -> JobView:
        fields = {name: getattr(job, name) for name in JobFields.model_fields}
        self._librarian.write(
            JobSaved(id=author.request_id, cycle_id=author.cycle_id, timestamp=moment, **fields)
        )
        return self.find(job.job_id)

    def _tags(self, tags: list[str]) -> list[str]:
        return list(dict.fromkeys(self._line(tag, 40) for tag in tags))

    def _line(self, text: str, limit: int) -> str:
        return headline(self._clean(text), limit)
