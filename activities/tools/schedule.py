"""The schedule's tools. The everyday ones are in each request, so their wording is short."""

from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Annotated

from pydantic import Field, WithJsonSchema

from activities.runtime.secrets import Secrets
from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook, usual_kind
from activities.scheduling.times import first_due, written
from activities.scheduling.timing import describe, snoozed_until
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, as_tool_error, tool
from activities.watches.vetting import checked_address, vet
from schemas.containment import Exit
from schemas.services.schedule import (
    MAX_NOTE_CHARS,
    REMINDING,
    JobAction,
    JobBrief,
    JobChange,
    JobDetail,
    JobError,
    JobKind,
    JobNoted,
    JobSpec,
    JobView,
    Short,
    Snooze,
    Timing,
    When,
)
from schemas.services.watches import Awaited
from schemas.text import clip, headline

_JUST_COME = timedelta(hours=3)
_PAGE = 50
_REPLY_CHARS = 1_000


# As text, since Gemini fills an object that lists no properties with {}. An object is taken too.
_InShort = Annotated[Awaited, WithJsonSchema({"type": "string"})]
_WHEN = (
    "Free watch. JSON: {page|feed|folder|hook: X} or {mail: {from,subject,thread,about}}. Once: max_runs 1."
)


class Spec(ToolInput, JobSpec):
    at: Short | None = Field(default=None, description="5pm, tomorrow 9am, 2027-03-14 09:00")
    delay: Short | None = Field(default=None, description="20m")
    every: Short | None = Field(default=None, description="2 weeks, weekday at 8am")
    length: Short | None = None
    when: _InShort = Field(default=None, description=_WHEN)
    unless: _InShort = Field(default=None, description="As when. Calls it off.")


class WhichJob(ToolInput):
    job: str = Field(min_length=1, max_length=200, description="Id or name.")


class Update(WhichJob, JobChange):
    pass


class JobNote(ToolInput):
    text: str = Field(max_length=MAX_NOTE_CHARS, description="It replaces the earlier note.")


class Later(ToolInput, Snooze):
    until: Short = Field(default="10m", description="Or a time.")
    job: str = Field(default="", max_length=200, description="Default: the latest.")


class WhichJobs(ToolInput):
    ended: bool = False
    offset: int = Field(default=0, ge=0, le=99_999)


def _to_the_operator(arguments: Spec | Update, context: ToolContext, secrets: Secrets) -> Exit:
    """A reminder reaches them as it stands. A task's addresses are judged when it comes to use them."""
    kind: JobKind = "reminder"
    if isinstance(arguments, Update):
        with suppress(JobError):
            kind = _book(context, secrets).find(arguments.job).kind
    elif arguments.kind:
        kind = arguments.kind
    elif (arguments.cron or arguments.every or arguments.when) and not (arguments.length or arguments.lead):
        kind = "task"
    said = [arguments.name, arguments.text if kind in REMINDING else None]
    awaited = (each.trigger.address for each in (arguments.when, arguments.unless) if each)
    with as_tool_error(JobError):
        watched = [checked_address(context.settings, address) for address in awaited if address]
    return Exit(way="own", to=["The schedule"], text="\n".join(filter(None, said)), watched=watched)


def _new_in_words(arguments: Spec, context: ToolContext, secrets: Secrets) -> Wording:
    with as_tool_error(JobError):
        timing = _book(context, secrets).timing(arguments, context.asked)
    kind = (arguments.kind or usual_kind(arguments, timing)).replace("_", " ")
    return Wording(f"Set a new {kind}: {_times(timing, context)}.", [*When.model_fields, "kind"])


def _update_in_words(arguments: Update, context: ToolContext, secrets: Secrets) -> Wording:
    book = _book(context, secrets)
    with as_tool_error(JobError):
        job = book.find(arguments.job)
        retimed = any(getattr(arguments, field) for field in When.model_fields)
        timing = book.timing(arguments, context.asked, job.timing) if retimed else None
    told = [
        f"Change {_named(job, context)}.",
        timing and f"Its new time: {_times(timing, context)}.",
        arguments.text and f"Its text is now “{headline(job.text, _REPLY_CHARS)}”.",
    ]
    return Wording(" ".join(str(part) for part in told if part), [*When.model_fields, "job"])


def _snooze_in_words(arguments: Later, context: ToolContext, secrets: Secrets) -> Wording:
    zone = context.memory.zone
    with as_tool_error(JobError):
        job = _book(context, secrets).find(_snoozed(arguments, context))
        until = snoozed_until(arguments.until, zone, context.asked)
    return Wording(f"Put off {_named(job, context)} until {written(until, zone)}.", ["job", "until"])


def _doing(verb: str) -> Callable[[WhichJob, ToolContext, Secrets], Wording]:
    def in_words(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> Wording:
        with as_tool_error(JobError):
            return Wording(f"{verb} {_named(_book(context, secrets).find(arguments.job), context)}.", ["job"])

    return in_words


def _named(job: JobView, context: ToolContext) -> str:
    return f"the {job.kind.replace('_', ' ')} “{job.name}” ({describe(job.timing, context.memory.zone)})"


def _times(timing: Timing, context: ToolContext) -> str:
    zone = context.memory.zone
    first = first_due(timing, zone, context.asked) if timing.repeats else None
    return describe(timing, zone) + (f", first on {written(first, zone)}" if first else "")


@tool(Effect.WRITES, sends=_to_the_operator, in_words=_new_in_words, closes=True)
def schedule_from_spec(arguments: Spec, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Set a job. You do a task; other kinds only send the operator the text, which must stand alone."""
    author, book = _author(context, arguments.text), _book(context, secrets)
    return _changed(context, book, "created", lambda: book.add(arguments, author, context.asked))


@tool(Effect.READS)
def list_jobs(arguments: WhichJobs, context: ToolContext, secrets: Secrets) -> dict[str, object]:
    """The schedule, soonest first."""
    schedule, book = context.memory.schedule, _book(context, secrets)
    jobs = context.shown(schedule.jobs(ended=arguments.ended, limit=_PAGE, offset=arguments.offset))
    return {"total": schedule.count(ended=arguments.ended), "jobs": list(map(book.brief, jobs))}


def _check_not_a_move(arguments: Later, context: ToolContext, secrets: Secrets) -> None:
    """Snoozing a repeating job only adds a run. Past its next time, that would pass for a move or a skip."""
    with as_tool_error(JobError):
        job = _book(context, secrets).find(_snoozed(arguments, context))
    zone, due = context.memory.zone, job.next_due
    if not (job.timing.repeats and job.state == "active" and due):
        return
    if job.kind in REMINDING and job.last_run and context.asked - job.last_run < _JUST_COME:
        return
    with as_tool_error(JobError):
        until = snoozed_until(arguments.until, zone, context.asked)
    if until >= due:
        raise ToolError(
            f"Nothing was changed. It repeats, and would still come on {written(due, zone)}, since a snooze"
            " only adds a run. To skip runs, call update_job with `at` as the first of its times that is"
            " still wanted. For one run at another time, also set a job for that time."
        )


@tool(Effect.WRITES, check=_check_not_a_move, in_words=_snooze_in_words, closes=True)
def snooze_job(arguments: Later, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Snooze a reminder, or move a job."""
    job, author, book = _snoozed(arguments, context), _author(context, ""), _book(context, secrets)
    return _changed(
        context, book, "snoozed", lambda: book.snooze(job, arguments.until, author, context.asked)
    )


def _snoozed(arguments: Later, context: ToolContext) -> str:
    """The latest is the one that had come when the call was made, as its card said."""
    last = None if arguments.job else context.memory.schedule.last_reminded(context.asked)
    if not (job := last.job_id if last else arguments.job):
        raise ToolError("No reminder has come due yet. Name the job.")
    return job


@tool(Effect.WRITES, on_request=True, in_words=_doing("Mark as done"))
def complete_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Mark a job done. It never runs again."""
    return _act(arguments, context, secrets, "complete", "completed")


@tool(Effect.WRITES, in_words=_doing("Cancel"), closes=True)
def cancel_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobBrief:
    """End an unwanted job."""
    return _act(arguments, context, secrets, "cancel", "cancelled")


@tool(Effect.READS, on_request=True)
def inspect_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobDetail:
    """One job in full, with its next times, its cost and what became of its latest runs."""
    with as_tool_error(JobError):
        (job,) = context.shown([_book(context, secrets).detail(arguments.job)])
    runs = [
        run.model_copy(update={"reply": run.reply and clip(run.reply, _REPLY_CHARS)})
        for run in context.shown(job.recent_runs)
    ]
    context.untrusted |= bool(job.trouble or (job.kept_note and job.kept_note.untrusted))
    return job.model_copy(update={"recent_runs": runs, "mandate": None})


@tool(Effect.WRITES, unlisted=True, closes=True)
def keep_note(arguments: JobNote, context: ToolContext, secrets: Secrets) -> str:
    """Leave a note for the next run of the job that is running now, such as a figure to compare with."""
    author = _author(context, arguments.text)
    if not author.fired_by:
        raise ToolError("Only a job's own run keeps a note. For anything else, use memory_write.")
    note = JobNoted(
        id=context.record_id,
        cycle_id=context.cycle_id,
        job_id=author.fired_by.job_id,
        text=secrets.clean(arguments.text.strip()),
        untrusted=author.tainted,
    )
    context.memory.librarian.write(note)
    context.receipt("Kept a note for the next run")
    return "Kept for the next run."


@tool(Effect.WRITES, on_request=True, sends=_to_the_operator, in_words=_update_in_words)
def update_job(arguments: Update, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Change a job's name, text, tags, times or watch. What is left out stays. every="never" ends repeating,
    and unless="never" drops that. zone="local" has it follow the operator's travels again."""
    author, book = _author(context, arguments.text or ""), _book(context, secrets)
    return _changed(
        context, book, "updated", lambda: book.update(arguments.job, arguments, author, context.asked)
    )


@tool(Effect.WRITES, on_request=True, in_words=_doing("Run now"))
def run_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Have a job run now. One that repeats also keeps its own times."""
    author, book = _author(context, ""), _book(context, secrets)
    return _changed(context, book, "started", lambda: book.run_now(arguments.job, author, context.now))


@tool(Effect.WRITES, on_request=True, in_words=_doing("Pause"))
def pause_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Keep a job from running until it is resumed."""
    return _act(arguments, context, secrets, "pause", "paused")


@tool(Effect.WRITES, on_request=True, in_words=_doing("Resume"))
def resume_job(arguments: WhichJob, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Let a paused job run again."""
    return _act(arguments, context, secrets, "resume", "resumed")


def _act(
    arguments: WhichJob, context: ToolContext, secrets: Secrets, action: JobAction, done: str
) -> JobBrief:
    author, book = _author(context, ""), _book(context, secrets)
    return _changed(context, book, done, lambda: book.act(arguments.job, action, author, context.now))


def _changed(context: ToolContext, book: JobBook, done: str, change: Callable[[], JobView]) -> JobBrief:
    with as_tool_error(JobError):
        job = change()
    context.note("jobs", f"{job.job_id} {done}")
    context.receipt(_receipt(job, done, context))
    # Its reply may say nothing, and the operator would go on counting on the job.
    if not context.message.from_operator and job.by == "operator" and job.timing.repeats:
        context.tell_operator("job_ended", f"The agent has {done} your {job.title}.")
    if any(trigger.hook for trigger in job.timing.triggers) and done in ("created", "updated"):
        text = f"The hook of {job.title} has a secret: see the Schedule page or `springdrift schedule show`."
        context.tell_operator("hook_set", text)
    return context.shown([book.brief(job)])[0]


def _receipt(job: JobView, done: str, context: ToolContext) -> str:
    """As in "Reminder set for Fri 17:00: Call Ann"."""
    zone = context.memory.zone
    due = (job.extra_due if done == "snoozed" else None) or job.soonest or job.next_due
    told = f"{job.kind.replace('_', ' ').capitalize()} {'set' if done == 'created' else done}"
    if done in ("created", "updated", "resumed") and (job.timing.repeats or job.timing.triggers or not due):
        first = f", next {written(due, zone)}" if due and job.timing.repeats else ""
        told += f" ({describe(job.timing, zone)}{first})"
    elif due and job.live and done not in ("started", "paused"):
        day = "%a" if due - context.now < timedelta(days=6) else "%a %d %b %Y"
        told += f" {'until' if done == 'snoozed' else 'for'} {due.astimezone(zone):{day} %H:%M}"
    return f"{told}: {headline(job.name, 60)}"


def _book(context: ToolContext, secrets: Secrets) -> JobBook:
    memory, settings = context.memory, context.settings
    return JobBook(memory, settings.scheduler, secrets, vet=partial(vet, settings, memory))


def _author(context: ToolContext, text: str) -> Author:
    memory, message = context.memory, context.message
    job_id = message.labels.get("job") if message.source == "scheduler" else None
    return Author(
        context.record_id,
        source=message.source,
        cycle_id=context.cycle_id,
        tainted=context.tainted or context.trust.borrowed(text),
        fired_by=memory.schedule.job(job_id) if job_id else None,
    )
