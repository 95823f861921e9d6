"""Reading the record: commands that need no server, model or key, and never change the home."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click
from pydantic import ValidationError

from api.commands.common import current_home, home_option, json_option, say, say_json
from api.reports.terminal import bold, dim, line, visible_lines
from schemas.base import Gate, Source, now
from schemas.cycle_log import Ending
from schemas.errors import OperatorError
from schemas.forensics.audit import MAX_PAGE, CycleFilter, Span
from schemas.forensics.findings import Trial
from schemas.forensics.histories import Replayed
from schemas.narrative import OutcomeStatus
from schemas.typed_times import Days, TimeError, days_of

if TYPE_CHECKING:
    from memory.stores import Memory

Command = Callable[..., None]

_STEPS, _CHARS, _RECORDS = 200, 2_000, 10
_ARCHIVING_SECONDS = 5


def _days(text: str, option: str) -> Days:

    try:
        return days_of(text, now().astimezone(current_home().zone()).date(), ahead=False)
    except TimeError as error:
        raise click.BadParameter(str(error), param_hint=option) from None


def _threshold(context: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 < value <= 1:
        raise click.BadParameter("it must be above 0, and at most 1.")
    return value


def _one_of(words: tuple[str, ...]) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


def _span_options(command: Command) -> Command:
    @click.option(
        "--since",
        "--from",
        metavar="DAY",
        help='The first day, in your zone: 2027-03-14, "yesterday" or "last week".',
    )
    @click.option("--until", "--to", metavar="DAY", help="The last day, which is included.")
    @functools.wraps(command)
    def with_span(since: str | None, until: str | None, **options: Any) -> None:
        first = None if since is None else _days(since, "'--since'").first
        last = None if until is None else _days(until, "'--until'").last
        if first and last and first > last:
            raise click.UsageError(f"--since {first} is after --until {last}.")
        command(span=Span(since=first, until=last), **options)

    return with_span


def _common_options(command: Command) -> Command:
    no_cache = click.option("--no-cache", is_flag=True, help="Read the whole journal; trust no index.")
    return home_option(json_option(no_cache(command)))


@contextmanager
def _memory(no_cache: bool) -> Iterator["Memory"]:
    from memory.audit.reader import read_home

    try:
        with read_home(current_home(), use_cache=not no_cache) as memory:
            yield memory
    except OperatorError as error:
        # It may quote a file of a home that someone else made.
        raise click.ClickException(visible_lines(str(error))) from error
    except ValidationError as error:
        raise click.ClickException(
            "A record of the journal is damaged. Run: springdrift audit verify"
        ) from error


@click.group()
@home_option
def audit() -> None:
    """Show, check, replay and rejudge what the agent did. Works on any copy of a home."""


@audit.command()
@_span_options
@_common_options
def summary(span: Span, as_json: bool, no_cache: bool) -> None:
    """Count cycles, outcomes, tokens, tools, gate decisions and records."""
    from api.reports.figures import show_summary
    from memory.audit.summary import summarise

    with _memory(no_cache) as memory:
        found = summarise(memory, span, points=0)
    if as_json:
        return say_json(found.model_dump(mode="json", exclude={"dprime", "dprime_total"}))
    show_summary(found)


@audit.command()
@click.argument("text", default="")
@_span_options
@click.option("--source", type=_one_of((*get_args(Source), "import")), help="Who began it.")
@click.option("--status", type=_one_of((*get_args(Ending), "open")), help="How it ended.")
@click.option("--outcome", type=_one_of(get_args(OutcomeStatus)), help="What its narrative entry says.")
@click.option("--limit", type=click.IntRange(1, MAX_PAGE), default=20, help="How many. Default: 20.")
@click.option("--offset", type=click.IntRange(0), default=0, help="How many to pass over.")
@_common_options
def cycles(limit: int, offset: int, as_json: bool, no_cache: bool, **wanted: Any) -> None:
    """List cycles, newest first. Each word of TEXT is looked for in the message, reply and summary."""
    from api.reports.cycles import show_cycles
    from memory.audit.listing import list_cycles

    with _memory(no_cache) as memory:
        page = list_cycles(memory, CycleFilter(**wanted), offset=offset, limit=limit)
    if as_json:
        return say_json(page)
    show_cycles(page)


@audit.command()
@click.argument("prefix", metavar="ID")
@click.option("--prompt", metavar="N", help="Show model call N exactly as it was sent, and its answer.")
@click.option("--full", is_flag=True, help="Every step, whole texts, and every row of each sheet.")
@_common_options
def cycle(prefix: str, prompt: str | None, full: bool, as_json: bool, no_cache: bool) -> None:
    """Tell one cycle, step by step. The start of its id will do, and so will `last`."""
    from api.reports.cycles import show_cycle, show_exchange
    from memory.audit.tree import cycle_tree, model_exchange

    with _memory(no_cache) as memory:
        if prompt is not None:
            exchange = model_exchange(memory, prefix, prompt)
            return say_json(exchange) if as_json else show_exchange(exchange)
        whole = full or as_json
        tree = cycle_tree(memory, prefix, limit=None if whole else _STEPS, chars=None if whole else _CHARS)
    if as_json:
        return say_json(tree)
    show_cycle(tree, full)


@audit.command()
@click.argument("name", metavar="KEY-OR-ID")
@click.option("--full", is_flag=True, help="Every change, and longer texts.")
@_common_options
def why(name: str, full: bool, as_json: bool, no_cache: bool) -> None:
    """Trace a fact, case, task, endeavour, job, mail, artifact or verdict to its cycle, input and source."""
    from api.reports.cycles import show_explanation
    from memory.audit.why import explain

    with _memory(no_cache) as memory:
        found = explain(memory, name, limit=None if full else _RECORDS)
    if as_json:
        return say_json(found)
    for number, explanation in enumerate(found):
        if number:
            line()
        show_explanation(explanation, full)


@audit.command()
@click.argument("prefix", metavar="[ID]", required=False)
@click.option("--all", "everything", is_flag=True, help="Every archived cycle. Only failures are listed.")
@_common_options
def replay(prefix: str | None, everything: bool, as_json: bool, no_cache: bool) -> None:
    """Run archived Temporal histories through today's workflow code. Exits 1 if one goes another way."""
    if (prefix is not None) == everything:
        raise click.UsageError("Give either a cycle's id or --all.")
    from api.reports.figures import show_replayed
    from memory.audit.archive import Archive
    from memory.audit.describe import counted
    from memory.audit.listing import find_cycle

    results: list[Replayed] = []

    def report(replayed: Replayed) -> None:
        results.append(replayed)
        if not as_json and (replayed.problem or not everything):
            show_replayed(replayed)

    with _memory(no_cache) as memory:
        archive = Archive(memory.librarian)
        if current_home().address_file.exists():
            archive.await_the_latest(_ARCHIVING_SECONDS)
        records = archive.records(None if prefix is None else find_cycle(memory, prefix))
        if not records and not everything:
            raise OperatorError(
                "That cycle has no archived history. It is imported or unfinished, or the agent stopped"
                " before saving it and will do so at its next start, or Temporal lost it first."
            )
        lacking = list(archive.lacking()) if everything else []
        if records:
            from workers import replay as replaying

            replaying.replay(archive, records, report)
    failed = sum(result.problem is not None for result in results)
    if as_json:
        passed = len(results) - failed
        say_json({"replayed": passed, "failed": failed, "not_archived": lacking, "workflows": results})
    else:
        cycle_ids = {result.cycle_id for result in results}
        done = f"{counted(len(results), 'workflow')} of {counted(len(cycle_ids), 'cycle')}"
        verdict = f"{failed:,} failed" if failed else "today's code takes the same steps"
        line(bold(f"Replayed {done}: {verdict}." if results else "No history is archived yet."))
        if lacking:
            line(dim(f"Without an archive: {counted(len(lacking), 'finished cycle')}. --json lists them."))
    if failed:
        raise SystemExit(1)


@audit.command()
@click.option(
    "--identity",
    "--character",
    "edits",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="An edited character.json or gates.toml, or a folder with either. Default: the home's own.",
)
@click.option("--modify", type=float, callback=_threshold, metavar="D", help="Try this modify threshold.")
@click.option("--reject", type=float, callback=_threshold, metavar="D", help="Try this reject threshold.")
@click.option("--calculus/--no-calculus", default=None, help="Try with the calculus on or off.")
@click.option("--containment/--no-containment", default=None, help="Try with containment on or off.")
@click.option("--gate", type=_one_of(get_args(Gate)), help="Only this gate's verdicts.")
@_span_options
@_common_options
def rejudge(edits: tuple[Path, ...], as_json: bool, no_cache: bool, **options: Any) -> None:
    """List the verdicts that an edited character or other thresholds would change. Calls no model."""
    from api.reports.containment import show_contained
    from api.reports.figures import show_rejudged
    from memory.audit import rejudge as rejudging

    trial = Trial(**options)
    if trial.modify and trial.reject and trial.modify > trial.reject:
        raise click.UsageError("--modify cannot be above --reject.")
    with _memory(no_cache) as memory:
        result = rejudging.rejudge(memory, rejudging.trial_identity(current_home().identity, edits), trial)
    if as_json:
        return say_json(result)
    for warning in result.warnings:
        say(f"Warning: {warning}", err=True)
    show_rejudged(result)
    show_contained(result)
