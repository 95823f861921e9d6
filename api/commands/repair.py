"""Mending a damaged home."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from api.commands.common import current_home, home_option, json_option, say, say_json
from api.commands.verify import identity_option, progress_bar, show_verification
from schemas.errors import OperatorError
from schemas.forensics.repair import RepairReport
from schemas.text import headline

if TYPE_CHECKING:
    from memory.home import Home
    from memory.repair.repairer import Repairer

_SHOWN = 20
_UNCHECKED = "The records and .git were not checked. `repair` checks them once these files are mended."


@click.command()
@click.option("--dry-run", is_flag=True, help="Only show what would be done.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@identity_option
@home_option
@json_option
def repair(dry_run: bool, yes: bool, identity: Path | None, as_json: bool) -> None:
    """Mend damaged files from git or the remote, and keep all that was added since.

    What no copy can mend is set aside, and put on record as missing. A running agent pauses meanwhile.
    """
    from memory.repair.repairer import Repairer

    if not ((home := current_home()).exists or home.memory.is_dir()):
        raise OperatorError(f"{home.path} is not a Springdrift home. Name one with --home.")

    def agreed(plan: RepairReport) -> bool:
        if not (as_json and (yes or dry_run)):
            _show(plan, err=as_json)
        return plan.needed and not dry_run and (yes or click.confirm("Repair it?", abort=True, err=True))

    with contextlib.closing(Repairer(home, identity)) as repairer:
        report = edits = repairer.mend_edits(dry_run=True)
        if dry_run and edits.needed:
            report = edits = edits.model_copy(update={"notes": [*edits.notes, _UNCHECKED]})
        if agreed(edits):
            repairer.mend_edits()
        if not (dry_run and edits.needed):
            with progress_bar("Checking") as progress:
                report = repairer.preview(progress)
            if agreed(report):
                report = _repair(home, repairer)
            whole = {"mended": edits.mended + report.mended, "notes": edits.notes + report.notes}
            report = report.model_copy(update={**whole, "unmended": edits.unmended})
    if as_json:
        say_json(report)
    elif not (report.needed or edits.unmended):
        say("Nothing to repair.")
    elif report.needed and not dry_run:
        say("Repaired. The damaged files are kept in cache/damaged/, which you can delete.")
        if report.verification:
            show_verification(report.verification)
        if edits.unmended:
            say(f"Still damaged: {headline(', '.join(edits.unmended), 300)}")
    if edits.unmended or (report.verification and not report.verification.ok):
        raise SystemExit(1)


def _repair(home: "Home", repairer: "Repairer") -> RepairReport:
    from api.commands.backup import backups_of
    from api.pause import agent_paused
    from memory.audit.verify import verify
    from memory.git import Repository

    with agent_paused(home), progress_bar("Repairing") as progress:
        report = repairer.repair(progress)
        for trouble in backups_of(home).commit().troubles if Repository(home.path).exists else ():
            say(trouble.text, err=True)
    with progress_bar("Verifying") as progress:
        return report.model_copy(update={"verification": verify(home, progress=progress)})


def _show(plan: RepairReport, err: bool) -> None:
    lines = [
        *_listed("To mend from a copy:", plan.mended),
        *_listed("To take damaged bytes out of:", plan.set_aside),
        *_listed("No copy has these, so they go on record as missing:", list(map(str, plan.missing))),
        *_listed(
            "Damaged, with no good copy in the home's git. Put one back, or mend by hand:", plan.unmended
        ),
        *([f".git is made again, {plan.repository}."] if plan.repository else []),
        *(f"Note: {note}" for note in plan.notes),
    ]
    if lines:
        say("\n".join(lines), err=err)


def _listed(heading: str, rows: list[str]) -> list[str]:
    shown = [f"  {headline(row, 300)}" for row in rows[:_SHOWN]]
    more = [f"  And {len(rows) - _SHOWN:,} more."] * (len(rows) > _SHOWN)
    return [heading, *shown, *more] if rows else []
