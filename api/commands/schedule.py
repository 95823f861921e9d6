"""Reminders, todos, appointments, recurring tasks and work periods."""

import textwrap
from collections.abc import Callable
from datetime import tzinfo
from itertools import islice
from typing import Any, TypeVar, get_args

import click

from activities.scheduling import times
from activities.scheduling.timing import describe, moment_of, read, resolve, rhythm, snoozed_until
from api.commands.common import current_home, home_option, json_option, say, say_json, wrong_usage
from api.schedule_client import ScheduleClient
from schemas.base import now
from schemas.money import dollars
from schemas.services.schedule import JobAction, JobChange, JobError, JobKind, JobSpec, JobView, RunView, When
from schemas.services.watches import Hook
from schemas.text import clip, headline, well_formed

F = TypeVar("F", bound=Callable[..., None])
W = TypeVar("W", bound=When)

_cron = click.option("--cron", metavar="EXPR", help='Five fields, such as "0 9 * * 1-5".')
_every = click.option("--every", metavar="SPAN", help='Such as 90m, "2 weeks" or "weekday at 8am".')
_zone = click.option(
    "--tz", "zone", metavar="ZONE", help="An IANA time zone, to which it is tied. Default: local."
)


def _job_options(command: F) -> F:
    options = [
        click.option(
            "--at",
            metavar="TIME",
            help='5pm, "tomorrow 9am" or "2027-03-14 09:00". If it repeats: its start.',
        ),
        click.option("--in", "delay", metavar="SPAN", help="Instead of --at: from now, such as 20m or 3d."),
        *(_cron, _every, _zone),
        click.option("--until", metavar="TIME", help="When it stops repeating."),
        click.option("--max-runs", type=int, metavar="N", help="Stop after this many runs."),
        click.option("--length", metavar="SPAN", help="How long an appointment lasts."),
        click.option("--lead", metavar="SPAN", help="How long before its time you are reminded."),
        click.option(
            "--when",
            metavar="WATCH",
            help='Instead of a time: "page URL", "feed URL", "folder NAME/PATH", "hook NAME", or'
            ' "mail from:… subject:… thread:… about:…". --every is then how often to look.',
        ),
        click.option("--unless", metavar="WATCH", help="What calls the job off, written as for --when."),
        click.option("--once", is_flag=True, help="The same as --max-runs 1."),
        click.option("--name", help="Default: the opening of the text."),
        click.option("--tag", "tags", multiple=True, help="May be given several times."),
        *(home_option, json_option),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group()
@home_option
def schedule() -> None:
    """Reminders, todos, appointments, recurring tasks and work periods."""


@schedule.command()
@click.argument("text")
@click.option(
    "--kind",
    type=click.Choice(get_args(JobKind), case_sensitive=False),
    help="Default: work_period with --endeavour, appointment with --length or --lead,"
    " task if it repeats or has --when, else reminder.",
)
@click.option("--endeavour", "endeavour_id", metavar="ID", help="The endeavour of a work period.")
@_job_options
def add(as_json: bool, **fields: Any) -> None:
    """Add a job. TEXT is what you are told, or what the agent does."""
    spec, client = _checked(JobSpec, fields), ScheduleClient(current_home())
    if not (spec.at or spec.delay or spec.cron or spec.every or spec.when or spec.kind == "todo"):
        raise click.UsageError("Say when: give --at, --in, --cron, --every or --when.")
    _confirm(client.add(spec), "Added", as_json)
    _warn_unless_running(client)


@schedule.command()
@click.argument("job")
@home_option
@json_option
def run(job: str, as_json: bool) -> None:
    """Run a job now. One that repeats also keeps its own times."""
    client = ScheduleClient(current_home())
    _confirm(client.run(job), "Running", as_json)
    _warn_unless_running(client)


@schedule.command()
@click.argument("job")
@click.argument("until", default="10m")
@home_option
@json_option
def snooze(job: str, until: str, as_json: bool) -> None:
    """Be reminded again. UNTIL is such as 1h or "tomorrow 9am", and otherwise 10 minutes."""
    with wrong_usage(JobError):
        snoozed_until(until, _operators_zone(), now())
    _confirm(ScheduleClient(current_home()).snooze(job, well_formed(until)), "Snoozed", as_json)


@schedule.command()
@click.argument("job")
@click.option("--text", help="What you are told, or what the agent does.")
@_job_options
def update(job: str, as_json: bool, **fields: Any) -> None:
    """Change a job. What is left out stays. `--every never` ends the repeating."""
    if not _given(fields):
        raise click.UsageError("Nothing to change: give a new name, text, tags or time.")
    client = ScheduleClient(current_home())
    _confirm(client.update(job, _checked(JobChange, fields, client.show(job))), "Updated", as_json)


@schedule.command("list")
@click.option("--all", "ended", is_flag=True, help="Also those that are over.")
@home_option
@json_option
def list_jobs(ended: bool, as_json: bool) -> None:
    """List the jobs, the soonest first."""
    jobs = ScheduleClient(current_home()).jobs(ended)
    if as_json:
        return say_json(jobs)
    if not jobs:
        return say("There are no jobs. Add one with `springdrift schedule add`.")
    zone, rows = _operators_zone(), [("ID", "KIND", "STATE", "NEXT", "REPEATS", "LAST", "COST", "NAME")]
    for job in jobs:
        watched = (
            f"{job.when.kind} watch{', not working' * bool(job.trouble)}" if job.when and job.live else "-"
        )
        due = times.written(job.soonest, zone) if job.soonest else watched
        repeats = headline(rhythm(job.timing), 40) or "-"
        cost = dollars(job.dollars) if job.dollars != 0 else "-"
        name = headline(job.name, 60) + (" (untrusted)" if job.untrusted else "")
        rows.append((job.job_id, job.kind, job.state, due, repeats, job.last_outcome or "-", cost, name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


@schedule.command()
@click.argument("job")
@home_option
@json_option
def show(job: str, as_json: bool) -> None:
    """Show a job, by id or name, with its next times and latest runs."""
    found = ScheduleClient(current_home()).show(job)
    if as_json:
        return say_json(found)
    zone = _operators_zone()
    facts = {
        "Kind": found.kind + (f" for {found.endeavour_id}" if found.endeavour_id else ""),
        "State": f"{found.state}. {found.note}" if found.note else found.state,
        "When": describe(found.timing, zone) + (f" ({found.timing.cron})" if found.timing.cron else ""),
        "Trouble": found.trouble,
        "Hook": "\n".join(map(_hook, found.hooks)),
        "Tags": ", ".join(found.tags),
        "Set up": f"{times.written(found.created, zone)}, by {found.by}",
        "Trust": "Its text may come from outside." if found.untrusted else "",
        "Next": "\n".join(times.written(time, times.zone_of(found.timing, zone)) for time in found.upcoming),
        "Text": found.text,
        "Asked": clip(found.mandate.text, 2_000)
        if found.mandate and found.mandate.text != found.text
        else "",
        "Note": found.kept_note.text if found.kept_note else "",
        "Cost": dollars(found.dollars) if found.dollars != 0 else "",
        "Runs": "\n".join(_run(run, zone) for run in found.recent_runs),
    }
    lines = (f"{key:8}{textwrap.indent(value, ' ' * 8).lstrip()}" for key, value in facts.items() if value)
    say("\n".join([f"{found.job_id}  {found.name}", *lines]))


@schedule.command()
@click.argument("job", default="")
@click.option("--count", type=click.IntRange(1, 10_000), default=30, show_default=True)
@home_option
@json_option
def runs(job: str, count: int, as_json: bool) -> None:
    """List what ran, with its result, and what was skipped or missed. The newest first."""
    found = ScheduleClient(current_home()).runs(job, count)
    if as_json:
        return say_json(found)
    zone = _operators_zone()
    say("\n".join(_run(run, zone, named=True) for run in found) or "Nothing has come due yet.")


def _add_action(action: JobAction, done: str, explanation: str) -> None:
    @schedule.command(action, help=explanation)
    @click.argument("job")
    @home_option
    @json_option
    def command(job: str, as_json: bool) -> None:
        _confirm(ScheduleClient(current_home()).act(job, action), done, as_json)


_add_action("pause", "Paused", "Keep a job from running until it is resumed.")
_add_action("resume", "Resumed", "Let a paused job run again.")
_add_action("complete", "Completed", "Mark a todo as done, or end a job that has served its purpose.")
_add_action("cancel", "Cancelled", "End a job. Its history is kept.")


@schedule.command()
@_cron
@_every
@_zone
@click.option("--after", metavar="TIME", help="In the zone, unless it has an offset. Default: now.")
@click.option("--count", type=click.IntRange(1, 10_000), default=5, show_default=True)
@home_option
@json_option
def preview(after: str | None, count: int, as_json: bool, **fields: Any) -> None:
    """Print the times at which a job would run. Needs no agent."""
    with wrong_usage(JobError):
        when = read(When, _given(fields))
        if not (when.cron or when.every):
            raise JobError("Give --cron or --every.")
        zone = times.zone_named(when.zone) if when.zone else _operators_zone()
        start = moment_of(after, zone, now()) if after else now()
        timing = resolve(when, zone, start, 1)
        try:
            found = [
                times.local(time, zone) for time in islice(times.occurrences(timing, zone, start), count)
            ]
        except (OverflowError, ValueError):
            raise JobError("That reaches past the year 9999. Ask for fewer times.") from None
    if as_json:
        return say_json([time.isoformat() for time in found])
    say("\n".join(f"{time.isoformat()}  {time:%a}" for time in found))


def _checked(kind: type[W], fields: dict[str, Any], job: JobView | None = None) -> W:
    """Here as well as where it is saved, so that a wrong time is wrong usage whether or not an agent runs."""
    with wrong_usage(JobError):
        given = read(kind, _given(fields))
        if any(getattr(given, name) for name in When.model_fields):
            resolve(given, _operators_zone(), now(), 1, job.timing if job else None)
        return given


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    tags = [well_formed(tag) for tag in fields.get("tags") or ()] or None
    if fields.get("once") and fields.get("max_runs") not in (None, 1):
        raise click.UsageError("Give --once or --max-runs, not both.")
    read_as = {"tags": tags, "once": None} | ({"max_runs": 1} if fields.get("once") else {})
    given = {key: value for key, value in (fields | read_as).items() if value is not None}
    return {key: well_formed(value) if isinstance(value, str) else value for key, value in given.items()}


def _operators_zone() -> tzinfo:
    home = current_home()
    home.settings()  # A broken config.toml is an error here, and not a reason to guess the zone.
    return home.zone()


def _warn_unless_running(client: ScheduleClient) -> None:
    if not client.agent_runs:
        say("No agent is running. Jobs fire only while `springdrift serve` runs.", err=True)


def _confirm(job: JobView, done: str, as_json: bool) -> None:
    if as_json:
        return say_json(job)
    said = f"{done} {job.kind} {job.job_id}: {job.name}"
    zone = _operators_zone()
    timed = (job.timing.repeats or job.timing.lead or job.timing.length) and job.soonest
    if job.live and (timed or job.timing.triggers):
        said += f"\nWhen: {describe(job.timing, zone)}"
    if job.soonest:
        said += f"\nNext: {times.written(job.soonest, times.zone_of(job.timing, zone))}"
    say("\n".join([said, *(f"Hook: {_hook(hook)}" for hook in job.hooks)]))


def _hook(hook: Hook) -> str:
    return f"POST {hook.path}, with the header `Authorization: Bearer {hook.secret}`"


def _run(run: RunView, zone: tzinfo, named: bool = False) -> str:
    span = (
        f"{run.times:,} times, to {times.written(run.last_due, zone)}."
        if run.times > 1 and run.last_due
        else ""
    )
    parts = [
        times.written(run.due, zone),
        f"{run.outcome:9}",
        f"{run.job_id} {headline(run.name, 40)}" if named else "",
        "late" if run.late else "",
        dollars(run.dollars) if run.dollars else "",
        f"{span} {run.reason}".strip(),
    ]
    line = "  ".join(filter(None, parts)).rstrip()
    return f"{line}\n{textwrap.indent(run.reply, '  | ', lambda _: True)}" if run.reply else line
