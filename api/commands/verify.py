"""Checking that the record is whole."""

from pathlib import Path

import click

from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.forensics.backup import Verification
from schemas.text import headline

_SHOWN = 20


@click.command()
@click.option(
    "--remote",
    is_flag=False,
    flag_value="",
    default=None,
    metavar="[URL]",
    help="Also compare with this repository. Without a value: backup.remote.",
)
@click.option("--branch", default="", metavar="NAME", help="The remote's branch, if not the usual one.")
@home_option
@json_option
def verify(remote: str | None, branch: str, as_json: bool) -> None:
    """Check the chains, blobs and history archives, and compare them with the backups."""
    from memory.audit.verify import verify as verify_home
    from memory.backup.remote import address_of
    from memory.git import Repository

    home, base = current_home(), Path.cwd()
    if remote == "":
        settings = home.settings().backup
        remote, branch, base = settings.remote, branch or settings.branch, home.path
        if not remote:
            raise click.UsageError("backup.remote is not set. Give --remote a URL or a path.")
    result = verify_home(home, remote and address_of(remote, base, Repository(home.path)), branch)
    if as_json:
        say_json(result.model_dump(mode="json"))
    else:
        show_verification(result)
    if not result.ok:
        raise SystemExit(1)


def show_verification(result: Verification) -> None:
    for problem in result.problems[:_SHOWN]:
        say(headline(str(problem), 600))
    if result.problem_count > _SHOWN:
        say(f"And {result.problem_count - _SHOWN:,} more.")
    counts = f"Records: {result.records:,}. Blobs: {result.blobs:,}. History archives: {result.histories:,}."
    say(f"Intact. {counts}" if result.ok else f"DAMAGED. Problems: {result.problem_count:,}. {counts}")
    if result.witnesses:
        say(f"Compared with: {'; '.join(result.witnesses)}.")
    for note in result.notes:
        say(f"Note: {headline(note, 600)}")
