"""Erasing something from the record. No route and no tool can: it takes the home's folder and key."""

import contextlib
import sys
from collections import Counter
from typing import TYPE_CHECKING

import click

from api.commands.common import current_home, home_option, json_option, say, say_json
from api.commands.verify import progress_bar
from schemas.errors import OperatorError
from schemas.forensics.backup import BackupReport
from schemas.forensics.erasure import ErasureReport, Finding, Subject
from schemas.text import headline, well_formed

if TYPE_CHECKING:
    from memory.erasure.eraser import Eraser
    from memory.home import Home

_SHOWN = 12
_UNSEARCHED = 50


@click.command()
@click.argument("text", required=False)
@click.option("--cycle", metavar="ID", help="All that was said and remembered in a cycle. `last` will do.")
@click.option("--mail", metavar="ID", help="A mail, by its id or Message-ID, with the cycle that it began.")
@click.option("--file", metavar="ID", help="A file, by its id or name, with the cycles that it came with.")
@click.option("--reason", default="", metavar="WHY", help="Goes on record with the erasure.")
@click.option("--dry-run", is_flag=True, help="Only show what would go.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@click.option("--replace-remote", is_flag=True, help="Then overwrite the history at backup.remote too.")
@home_option
@json_option
def erase(
    text: str | None,
    reason: str,
    dry_run: bool,
    yes: bool,
    replace_remote: bool,
    as_json: bool,
    **named: str | None,
) -> None:
    """Erase a text, a cycle, a mail or a file from the record and from git's history, for good.

    With nothing named, it asks for the text without showing it, or reads it from a pipe.
    """
    from activities.maintenance.erasure import file_reader
    from memory.audit.reader import build_index
    from memory.erasure.eraser import Eraser
    from workers.temporal_binary import uses_cluster

    if not (home := current_home()).exists:
        raise OperatorError(f"{home.path} is not a Springdrift home. Name one with --home.")
    if replace_remote and not home.settings().backup.remote:
        raise click.UsageError("--replace-remote needs backup.remote, which is not set.")
    eraser = Eraser(
        home,
        *_subject(home, {"text": text, **named}),
        on_a_cluster=uses_cluster(),
        read_file=file_reader(home.settings().files),
        build_index=lambda new: build_index(new, home),
    )
    with progress_bar("Searching") as progress:
        report = eraser.preview(progress)
    if not (as_json and (yes or dry_run)):
        _show(report, err=as_json)
    backup = BackupReport()
    if not dry_run and (report.found or replace_remote):
        if not yes:
            click.confirm("Erase it? This cannot be undone.", abort=True, err=True)
        report, backup = _erase(home, eraser, well_formed(reason), replace_remote, quiet=as_json)
    if as_json:
        say_json({**report.model_dump(mode="json"), "backup": backup})
    for trouble in backup.troubles:
        say(trouble.text, err=True)
    if any(trouble.failed for trouble in backup.troubles):
        raise SystemExit(1)


def _subject(home: "Home", given: dict[str, str | None]) -> tuple[Subject, str]:
    subjects: tuple[Subject, ...] = ("text", "cycle", "mail", "file")
    chosen = [(subject, well_formed(name)) for subject in subjects if (name := given[subject]) is not None]
    if len(chosen) > 1:
        raise click.UsageError("Name one thing to erase: a text, --cycle, --mail or --file.")
    if not chosen:
        at_a_terminal = sys.stdin.isatty()
        text = click.prompt("Text to erase", hide_input=True, err=True) if at_a_terminal else sys.stdin.read()
        return "text", well_formed(text)
    if chosen[0][0] != "cycle":
        return chosen[0]
    from memory.audit.listing import find_cycle
    from memory.audit.reader import read_home

    with read_home(home) as memory:
        return "cycle", find_cycle(memory, chosen[0][1])


def _erase(
    home: "Home", eraser: "Eraser", reason: str, replace_remote: bool, quiet: bool
) -> tuple[ErasureReport, BackupReport]:
    from api.commands.backup import backups_of
    from api.pause import agent_paused
    from memory.git import Repository
    from workers.temporal_server import end_leftovers

    with contextlib.closing(eraser):
        with progress_bar("Preparing") as progress:
            eraser.prepare(progress)
        with agent_paused(home) as was_running:
            end_leftovers(home.temporal)
            with progress_bar("Erasing") as progress:
                report = eraser.erase(reason, progress)
            # An agent commits as it starts.
            left_to_it = was_running and home.settings().backup.enabled
            due = replace_remote or (Repository(home.path).exists and not left_to_it)
            backup = backups_of(home).commit() if due else BackupReport()
    if replace_remote and backup.commit:
        backup = backup.with_push(backups_of(home).push_over())
    if not quiet:
        if report.erasure_id:
            say(f"Erased. `springdrift audit verify` lists it as {report.erasure_id}.")
        if backup.pushed:
            say(f"Replaced the history at {backup.pushed}. Its host may keep the old one for a time.")
        if was_running:
            say("The agent was paused, and is starting again.")
    return report, backup


def _show(report: ErasureReport, err: bool) -> None:
    unsearched = [f"  {headline(file, 300)}" for file in report.unsearched[:_UNSEARCHED]]
    if rest := len(report.unsearched[_UNSEARCHED:]):
        unsearched.append(f"  And {rest:,} more, which --json lists.")
    if unsearched:
        unsearched.insert(0, "These could not be searched. If a file holds it, erase that with --file:")
    if not report.found:
        kept = [f"Not changed: {place}" for place in report.left]
        return say(
            "\n".join(["Nothing in the record holds that, where it can be erased.", *kept, *unsearched]),
            err=err,
        )
    lines = [
        *_listed("Found in:", [finding for finding in report.findings if not finding.derived]),
        *_listed("Derived from it:", [finding for finding in report.findings if finding.derived]),
        *(["Files, which go whole:", *(f"  {file}" for file in report.files)] if report.files else []),
        *(["Also in:", *(f"  {place}" for place in report.others[:_SHOWN])] if report.others else []),
        f"To change: records {report.records:,}, prompts and other blobs {report.blobs:,}, archived histories"
        f" {report.histories:,}, and git's history.",
        "The indexes and Temporal's database are deleted, and made again.",
    ]
    if report.subject == "text" and (cycles := {it.cycle_id[:8] for it in report.findings if it.cycle_id}):
        some = ", ".join(sorted(cycles)[:_SHOWN])
        lines.append(f"The same thing in other words is not found. --cycle erases a cycle whole: {some}")
    beyond = (f"  {place}" for place in [*report.left, *report.out_of_reach])
    say("\n".join([*lines, *unsearched, "Out of reach:", *beyond]), err=err)


def _listed(heading: str, findings: list[Finding]) -> list[str]:
    rows = [f"  {it.type:<18} {(it.cycle_id or '')[:8]:<8}  {it.excerpt}" for it in findings[:_SHOWN]]
    if rest := Counter(finding.type for finding in findings[_SHOWN:]):
        rows.append("  And more: " + ", ".join(f"{kind} {count:,}" for kind, count in rest.most_common()))
    return [heading, *rows] if rows else []
