"""Adding, changing and showing jobs: the one way in for commands, routes, tools and Temporal's CLI."""

from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import islice

from activities.runtime.secrets import Secrets
from activities.scheduling import times
from activities.scheduling.authors import Author, bounded, check_may_bring, check_may_change
from activities.scheduling.mandates import words_behind
from activities.scheduling.timing import describe, resolve, snoozed_until
from activities.travel.following import placed
from activities.watches.hooks import hooks_of
from memory.home import Home
from memory.stores import Memory
from schemas.agency.work import Endeavour
from schemas.cycle_log import Mandate
from schemas.ids import hashed
from schemas.services.schedule import (
    REMINDING,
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
    Preview,
    ReminderAnswer,
    RunView,
    SchedulerSettings,
    Timing,
    When,
)
from schemas.services.watches import Trigger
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
    def __init__(
        self,
        memory: Memory,
        settings: SchedulerSettings,
        secrets: Secrets,
        home: Home | None = None,
        vet: Callable[[Trigger], None] | None = None,
    ) -> None:
        """`home` signs the text that the operator types. `vet` refuses what cannot be watched."""
        self._vet = vet
        self._clean_json = secrets.clean_json
        self._memory = memory
        self._home = home
        self._schedule = memory.schedule
        self._librarian = memory.librarian
        self._settings = settings
        self._clean = secrets.clean

    def add(self, spec: JobSpec, author: Author, moment: datetime, *, paused: bool = False) -> JobView:
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            timing = self.timing(spec, moment)
            kind = spec.kind or usual_kind(spec, timing)
            if not (timing.at or timing.repeats or kind == "todo"):
                raise JobError("Say when: give a time, a delay, a cron expression, an interval, or when.")
            job = JobFields(
                job_id=hashed(author.request_id, 10),
                name=self._line(spec.name or spec.text, 200 if spec.name else 60),
                kind=kind,
                text=self._clean(spec.text),
                tags=self._tags(spec.tags),
                timing=timing,
                endeavour_id=self._endeavour(kind, spec.endeavour_id),
                by=author.source,
                untrusted=author.tainted,
                generation=author.generation,
                mandate=self._mandate(author, self._clean(spec.text)),
            )
            job = self._armed(job, author, moment)
            self._check_room(job)
            if author.cycle_id:
                self._check_new(job)
            return self._save(job.model_copy(update={"state": "paused"}) if paused else job, author, moment)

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
            changes["untrusted"] = job.untrusted or (
                author.tainted and bool(changes or change.when or change.unless)
            )
            if changes.get("text", job.text) != job.text:
                changes["mandate"] = self._mandate(author, str(changes["text"]))
                if job.unnamed and not change.name:
                    changes["name"] = self._line(str(changes["text"]), 60)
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
                due = times.first_due(job.timing, self._memory.zone, moment)
                state = state if due else "finished"
            changed = job.model_copy(
                update={"state": state, "next_due": due, "extra_due": None, "note": note}
            )
            return self._save(changed, author, moment)

    def done(self, reference: str, author: Author, moment: datetime) -> JobView:
        """The answer to a reminder. A job that repeats goes on, and only loses its snooze."""
        with self._librarian.lock:
            job = self._earlier(author) or self.find(reference)
            if not job.timing.repeats:
                return self.act(job.job_id, "complete", author, moment)
            check_may_change(author, job, ending=False)
            last, run = self._schedule.last_change(job.job_id), self._schedule.last(job.job_id, "started")
            unanswered = run and last and last.timestamp <= run.timestamp
            if not (job.extra_due or unanswered):
                return job
            return self._save(job.model_copy(update={"extra_due": None}), author, moment, "done")

    def snooze(self, reference: str, until: str, author: Author, moment: datetime) -> JobView:
        """`until` is a length of time from now, or a time."""
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            job, due = self.find(reference), snoozed_until(until, self._memory.zone, moment)
            return self._save(self._brought(job, due, author), author, moment, "snoozed")

    def run_now(self, reference: str, author: Author, moment: datetime) -> JobView:
        with self._librarian.lock:
            if earlier := self._earlier(author):
                return earlier
            return self._save(self._brought(self.find(reference), moment, author), author, moment)

    def preview(self, when: When, reference: str, moment: datetime) -> Preview:
        """What adding a job, or changing the one that is named, would come to. Nothing is saved."""
        zone, before = self._memory.zone, self.find(reference).timing if reference else None
        try:
            timing = self.timing(when, moment, before)
        except JobError as error:
            return Preview(problem=self._clean(str(error)))
        its_zone = times.zone_of(timing, zone)
        coming = list(islice(times.occurrences(timing, zone, moment), min(timing.max_runs or 3, 3)))
        return Preview(
            when=describe(timing, zone),
            upcoming=[times.local(time, its_zone) for time in coming],
            written=[times.written(time, its_zone) for time in coming],
        )

    def timing(self, when: When, moment: datetime, before: Timing | None = None) -> Timing:
        """Raises `JobError` unless its times are sound, and what it waits for can be watched."""
        timing = resolve(when, self._memory.zone, moment, self._settings.shortest_interval_seconds, before)
        for trigger in (each for each in timing.triggers if not (before and each in before.triggers)):
            if not self._vet:
                raise JobError("A job that is added this way cannot wait for something.")
            if self._clean_json(written := trigger.model_dump()) != written:
                raise JobError("What it waits for holds one of the agent's secrets, or broken text.")
            self._vet(trigger)
        return placed(timing, self._memory.whereabouts, moment)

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
            more = islice(times.dues(job.timing, zone, job.next_due), max(min(left, _UPCOMING) - 1, 0))
            upcoming = [times.local(time, times.zone_of(job.timing, zone)) for time in (job.next_due, *more)]
        runs = self._schedule.runs(job.job_id, limit=_RECENT_RUNS)
        (job,) = self._schedule.priced([self._watched(job)])
        note = self._schedule.note(job.job_id)
        return JobDetail(**dict(job), upcoming=upcoming, recent_runs=runs, kept_note=note)

    def jobs(self, ended: bool, limit: int, offset: int = 0) -> list[JobView]:
        jobs = self._schedule.jobs(ended=ended, limit=limit, offset=offset)
        return self._schedule.priced(list(map(self._watched, jobs)))

    def runs(self, reference: str, limit: int, offset: int = 0) -> list[RunView]:
        """Of every job, if none is named."""
        return self._schedule.runs(reference and self.find(reference).job_id, limit=limit, offset=offset)

    def brief(self, job: JobView) -> JobBrief:
        when = describe(job.timing, self._memory.zone)
        return JobBrief.model_validate({**dict(job), "when": when, "next_due": job.soonest or job.next_due})

    def _watched(self, job: JobView) -> JobView:
        """Only a book that has the home, which is the operator's, gives a hook's secret."""
        if not job.timing.triggers:
            return job
        hooks = hooks_of(self._home, job) if self._home else []
        return job.model_copy(update={"trouble": self._memory.watches.trouble_of(job.job_id), "hooks": hooks})

    def _brought(self, job: JobView, due: datetime, author: Author) -> JobView:
        """A job with one time has that moved, so that it is not done twice. Any other gets an extra run."""
        check_may_bring(author, job)
        due = due.replace(microsecond=0)
        if job.last_run and due <= job.last_run:  # A run goes by its second.
            due += timedelta(seconds=1)
        if (job.timing.repeats and job.live) or job.timing.when:
            return job.model_copy(update={"extra_due": due})
        changes: dict[str, object] = {"state": "active", "next_due": due}
        if not (job.timing.repeats or job.kind == "appointment"):
            at = times.local(due, times.zone_of(job.timing, self._memory.zone))
            changes["timing"] = job.timing.model_copy(update={"at": at, "follows": False})
        return job.model_copy(update=changes)

    def _mandate(self, author: Author, text: str) -> Mandate | None:
        if not author.from_operator:
            return None
        return words_behind(self._memory, self._home, author.request_id, author.cycle_id, text)

    def _retimed(self, job: JobView, when: When, author: Author, moment: datetime) -> JobFields:
        changes = {
            "timing": self.timing(when, moment, job.timing),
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
        if (timing.length or timing.lead) and not (job.kind in REMINDING and (timing.at or timing.repeats)):
            raise JobError(
                "A length and a lead time are for an appointment, reminder or todo that has a time."
            )
        if timing.when and job.kind not in ("task", "reminder"):
            raise JobError("Only a task or a reminder can wait for something.")
        due = times.first_due(timing, self._memory.zone, moment)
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
        return self._watched(self.find(saved.job_id)) if saved else None

    def _save(
        self, job: JobFields, author: Author, moment: datetime, answer: ReminderAnswer | None = None
    ) -> JobView:
        fields = {name: getattr(job, name) for name in JobFields.model_fields}
        self._librarian.write(
            JobSaved(
                id=author.request_id, cycle_id=author.cycle_id, timestamp=moment, answer=answer, **fields
            )
        )
        return self._watched(self.find(job.job_id))

    def _tags(self, tags: list[str]) -> list[str]:
        return list(dict.fromkeys(self._line(tag, 40) for tag in tags))

    def _line(self, text: str, limit: int) -> str:
        return headline(self._clean(text), limit)


def usual_kind(spec: JobSpec, timing: Timing) -> JobKind:
    if spec.endeavour_id:
        return "work_period"
    return "appointment" if timing.length or timing.lead else "task" if timing.repeats else "reminder"
