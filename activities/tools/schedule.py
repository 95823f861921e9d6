"""The Scheduler specialist's tools."""

from collections.abc import Callable

from pydantic import Field

from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool
from memory.cycles.trust import borrowed
from schemas.services.schedule import JobAction, JobBrief, JobChange, JobDetail, JobError, JobSpec, JobView
from schemas.text import clip

_PAGE = 50
_REPLY_CHARS = 1_000


class Spec(ToolInput, JobSpec):
    pass


class Job(ToolInput):
    job: str = Field(min_length=1, max_length=200, description="Its id, or its name.")


class Update(Job, JobChange):
    pass


class Listing(ToolInput):
    ended: bool = Field(default=False, description="Also those that are over.")
    offset: int = Field(default=0, ge=0, le=1_000_000)


@tool(Effect.WRITES, specialist_only=True)
def schedule_from_spec(arguments: Spec, context: ToolContext) -> JobBrief:
    """Create a job: once (at or delay) or repeating (cron or every). Only a todo may have no time."""
    author = _author(context, arguments.text)
    return _changed(context, "created", lambda book: book.add(arguments, author, context.now))


@tool(Effect.READS, specialist_only=True)
def list_jobs(arguments: Listing, context: ToolContext) -> dict[str, object]:
    """The jobs, the soonest first."""
    schedule = context.memory.schedule
    jobs = context.shown(schedule.jobs(ended=arguments.ended, limit=_PAGE, offset=arguments.offset))
    return {"total": schedule.count(ended=arguments.ended), "jobs": list(map(_book(context).brief, jobs))}


@tool(Effect.READS, specialist_only=True)
def inspect_job(arguments: Job, context: ToolContext) -> JobDetail:
    """One job in full, with its next times and what became of its latest runs."""
    try:
        (job,) = context.shown([_book(context).detail(arguments.job)])
    except JobError as error:
        raise ToolError(str(error)) from None
    runs = [
        run.model_copy(update={"reply": run.reply and clip(run.reply, _REPLY_CHARS)})
        for run in context.shown(job.recent_runs)
    ]
    return job.model_copy(update={"recent_runs": runs})


@tool(Effect.WRITES, specialist_only=True)
def update_job(arguments: Update, context: ToolContext) -> JobBrief:
    """Change a job's name, text, tags or times. A new at, delay, cron or every replaces all four."""
    author = _author(context, arguments.text or "")
    return _changed(
        context, "updated", lambda book: book.update(arguments.job, arguments, author, context.now)
    )


@tool(Effect.WRITES, specialist_only=True)
def pause_job(arguments: Job, context: ToolContext) -> JobBrief:
    """Keep a job from running until it is resumed."""
    return _act(arguments, context, "pause", "paused")


@tool(Effect.WRITES, specialist_only=True)
def resume_job(arguments: Job, context: ToolContext) -> JobBrief:
    """Let a paused job run again."""
    return _act(arguments, context, "resume", "resumed")


@tool(Effect.WRITES, specialist_only=True)
def complete_job(arguments: Job, context: ToolContext) -> JobBrief:
    """Mark a todo as done, or end a job that has served its purpose. It never runs again."""
    return _act(arguments, context, "complete", "completed")


@tool(Effect.WRITES, specialist_only=True)
def cancel_job(arguments: Job, context: ToolContext) -> JobBrief:
    """End a job that is no longer wanted. Its history is kept."""
    return _act(arguments, context, "cancel", "cancelled")


def _act(arguments: Job, context: ToolContext, action: JobAction, done: str) -> JobBrief:
    author = _author(context, "")
    return _changed(context, done, lambda book: book.act(arguments.job, action, author, context.now))


def _changed(context: ToolContext, done: str, change: Callable[[JobBook], JobView]) -> JobBrief:
    book = _book(context)
    try:
        job = change(book)
    except JobError as error:
        raise ToolError(str(error)) from None
    context.note("jobs", f"{job.job_id} {done}")
    # Its reply may say nothing, and the operator would go on counting on the job.
    if context.message.source != "operator" and job.by == "operator" and job.timing.repeats:
        context.tell_operator("job_ended", f"The agent has {done} your {job.title}.")
    return context.shown([book.brief(job)])[0]


def _book(context: ToolContext) -> JobBook:
    return JobBook(context.memory, context.settings.scheduler, context.services.secrets)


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
