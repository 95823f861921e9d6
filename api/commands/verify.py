"""Checking that the record is whole."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.forensics.backup import Verification
from schemas.text import headline

_SHOWN = 20

identity_option = click.option(
    "--identity",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="The age key of an encrypted remote.",
)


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
@identity_option
@home_option
@json_option
def verify(remote: str | None, branch: str, identity: Path | None, as_json: bool) -> None:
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
    with progress_bar("Verifying") as progress:
        address = remote and address_of(remote, base, Repository(home.path))
        result = verify_home(home, address, branch, progress, identity)
    if as_json:
        say_json(result)
    else:
        show_verification(result)
    if not result.ok:
        raise SystemExit(1)


@click.command()
@click.argument("prefix", metavar="ID")
@home_option
def history(prefix: str) -> None:
    """Print a cycle's archived Temporal histories as JSON, one archive a line."""
    from memory.audit.archive import Archive, ArchiveError
    from memory.audit.listing import find_cycle
    from memory.audit.reader import read_home

    with read_home(current_home()) as memory:
        archive = Archive(memory.librarian)
        if not (records := archive.records(find_cycle(memory, prefix))):
            raise click.ClickException("That cycle has no archived history.")
        try:
            for record in records:
                click.echo(json.dumps(archive.load(record).model_dump()))
        except ArchiveError as error:
            raise click.ClickException(f"{error}.") from None


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """On stderr: a bar at a terminal, and elsewhere a line every few seconds. Quick work shows neither."""
    terminal, due, drawn = sys.stderr.isatty(), time.monotonic() + 2, False

    def show(share: float) -> None:
        nonlocal due, drawn
        if time.monotonic() >= due:
            due, drawn = time.monotonic() + (0.2 if terminal else 10), True
            bar = f"\r{label} [{'#' * round(30 * share):-<30}]" if terminal else label
            click.echo(f"{bar} {share:.0%}", err=True, nl=not terminal)

    try:
        yield show
    finally:
        if terminal and drawn:
            click.echo("\r\x1b[K", err=True, nl=False)


def show_verification(result: Verification) -> None:
    for problem in result.problems[:_SHOWN]:
        say(headline(str(problem), 600))
    if result.problem_count > _SHOWN:
        say(f"And {result.problem_count - _SHOWN:,} more.")
    counts = f"Records: {result.records:,}. Blobs: {result.blobs:,}. History archives: {result.histories:,}."
    for lost in result.missing[:_SHOWN]:
        say(f"Missing: {headline(str(lost), 600)}")
    if not result.ok:
        say(f"DAMAGED. Problems: {result.problem_count:,}. {counts}\nTo mend it: springdrift repair")
    elif result.missing:
        say(f"Whole, but for what a repair put on record as missing: {len(result.missing):,}. {counts}")
    else:
        say(f"Intact. {counts}")
    if result.witnesses:
        say(f"Compared with: {'; '.join(result.witnesses)}.")
    for erasure in result.erasures:
        signed = "Signed by this home's key" if erasure.signed else "The key that signed it is not here"
        say(
            f"Erasure of a {erasure.subject}, {current_home().when(erasure.timestamp)} ({erasure.id})."
            f" Records changed: {sum(map(len, erasure.lines.values())):,}. {signed}."
            f" Reason: {headline(erasure.reason, 300) or 'none given'}"
        )
    for note in result.notes:
        say(f"Note: {headline(note, 600)}")
