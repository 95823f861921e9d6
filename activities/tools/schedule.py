"""The schedule's tools. The everyday ones are in each request, so their wording is short."""

from collections.abc import Callable
from contextlib import suppress

from pydantic import Field

from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from activities.secrets import Secrets
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool
from memory.cycles.trust import borrowed
from schemas.containment import Exit
from schemas.services.schedule import (
    REMINDING,
    JobAction,
    JobBrief,
    JobChange,
    JobDetail,
    JobError,
    JobKind,
    JobSpec,
    JobView,
    Snooze,
)
from schemas.text import clip

_PAGE = 50
_REPLY_CHARS = 1_000


class Spec(ToolInput, JobSpec):
    pass


class Job(ToolInput):
    job: str = Field(min_length=1, max_length=200, description="Id or name.")


class Update(Job, JobChange):
    pass


class Later(ToolInput, Snooze):
    job: str = Field(default="", max_length=200, description="Default: the latest.")


class Listing(ToolInput):
    ended: bool = False
    offset: int = Field(default=0, ge=0, le=99_999)


def _to_the_operator(arguments: Spec | Update, context: ToolContext, secrets: Secrets) -> Exit:
    """A reminder reaches them as it stands. A task's addresses are judged when it comes to use them."""
    kind: JobKind = "reminder"
    if isinstance(arguments, Update):
        with suppress(JobError):
            kind = _book(context, secrets).find(arguments.job).kind
    elif arguments.kind or ((arguments.cron or arguments.every) and not (arguments.length or arguments.lead)):
        kind = arguments.kind or "task"
    said = [arguments.name, arguments.text if kind in REMINDING else None]
    return Exit(way="own", to=["The schedule"], text="\n".join(filter(None, said)))


@tool(Effect.WRITES, sends=_to_the_operator)
def schedule_from_spec(arguments: Spec, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Set a job. When due, you do a task; other kinds only send the operator the text, which must stand
    alone."""
    author, book = _author(context, arguments.text), _book(context, secrets)
    return _changed(context, book, "created", lambda: book.add(arguments, author, context.now))


@tool(Effect.READS)
def list_jobs(arguments: Listing, context: ToolContext, secrets: Secrets) -> dict[str, object]:
    """The schedule, soonest first."""
    schedule, book = context.memory.schedule, _book(context, secrets)
    jobs = context.shown(schedule.jobs(ended=arguments.ended, limit=_PAGE, offset=arguments.offset))
    return {"total": schedule.count(ended=arguments.ended), "jobs": list(map(book.brief, jobs))}


@tool(Effect.WRITES)
def snooze_job(arguments: Later, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Snooze a reminder, or move a job."""
    last = None if arguments.job else context.memory.schedule.last_reminded()
    if not (job := last.job_id if last else arguments.job):
        raise ToolError("No reminder has come due yet. Name the job.")
    author, book = _author(context, ""), _book(context, secrets)
    return _changed(context, book, "snoozed", lambda: book.snooze(job, arguments.until, author, context.now))


@tool(Effect.WRITES)
def complete_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Mark a job done. It never runs again."""
    return _act(arguments, context, secrets, "complete", "completed")


@tool(Effect.WRITES)
def cancel_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobBrief:
    """End an unwanted job."""
    return _act(arguments, context, secrets, "cancel", "cancelled")


@tool(Effect.READS, on_request=True)
def inspect_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobDetail:
    """One job in full, with its next times, its cost and what became of its latest runs."""
    try:
        (job,) = context.shown([_book(context, secrets).detail(arguments.job)])
    except JobError as error:
        raise ToolError(str(error)) from None
    runs = [
        run.model_copy(update={"reply": run.reply and clip(run.reply, _REPLY_CHARS)})
        for run in context.shown(job.recent_runs)
    ]
    return job.model_copy(update={"recent_runs": runs, "mandate": None})


@tool(Effect.WRITES, on_request=True, sends=_to_the_operator)
def update_job(arguments: Update, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Change a job's name, text, tags or times. A new at, delay, cron or every replaces all four."""
    author, book = _author(context, arguments.text or ""), _book(context, secrets)
    return _changed(
        context, book, "updated", lambda: book.update(arguments.job, arguments, author, context.now)
    )


@tool(Effect.WRITES, on_request=True)
def run_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Have a job run as soon as this cycle ends. One that repeats also keeps its own times."""
    author, book = _author(context, ""), _book(context, secrets)
    return _changed(context, book, "started", lambda: book.run_now(arguments.job, author, context.now))


@tool(Effect.WRITES, on_request=True)
def pause_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Keep a job from running until it is resumed."""
    return _act(arguments, context, secrets, "pause", "paused")


@tool(Effect.WRITES, on_request=True)
def resume_job(arguments: Job, context: ToolContext, secrets: Secrets) -> JobBrief:
    """Let a paused job run again."""
    return _act(arguments, context, secrets, "resume", "resumed")


def _act(arguments: Job, context: ToolContext, secrets: Secrets, action: JobAction, done: str) -> JobBrief:
    author, book = _author(context, ""), _book(context, secrets)
    return _changed(context, book, done, lambda: book.act(arguments.job, action, author, context.now))


def _changed(context: ToolContext, book: JobBook, done: str, change: Callable[[], JobView]) -> JobBrief:
    try:
        job = change()
    except JobError as error:
        raise ToolError(str(error)) from None
    context.note("jobs", f"{job.job_id} {done}")
    # Its reply may say nothing, and the operator would go on counting on the job.
    if context.message.source != "operator" and job.by == "operator" and job.timing.repeats:
        context.tell_operator("job_ended", f"The agent has {done} your {job.title}.")
    return context.shown([book.brief(job)])[0]


def _book(context: ToolContext, secrets: Secrets) -> JobBook:
    return JobBook(context.memory, context.settings.scheduler, secrets)


def _author(context: ToolContext, text: str) -> Author:
    memory, message = context.memory, context.message
    job_id = message.labels.get("job") if message.source == "scheduler" else None
    return Author(
        context.record_id,
        source=message.source,
        cycle_id=context.cycle_id,
        tainted=context.tainted or borrowed(memory.librarian, memory.blobs, message, text),
        fired_by=memory.schedule.job(job_id) if job_id else None,
    )
