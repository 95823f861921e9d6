"""Backing the home up, and making a new home from a backup."""

import contextlib
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from api.client import AgentClient
from api.commands.common import current_home, home_option, json_option, say, say_json
from api.commands.verify import identity_option, show_verification
from api.writer import write_to
from schemas.errors import OperatorError
from schemas.forensics.backup import BackupReport

if TYPE_CHECKING:
    from memory.backup.backups import Backups
    from memory.home import Home


@click.command()
@click.option(
    "--new-key",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Instead, make a key for encrypted backups, and write it to this new file.",
)
@click.option(
    "--replace-remote",
    is_flag=True,
    help="Overwrite the remote's history, after an erasure or to begin encrypting.",
)
@identity_option
@home_option
@json_option
def backup(new_key: Path | None, replace_remote: bool, identity: Path | None, as_json: bool) -> None:
    """Commit the home to git now, and push it if backup.remote is set."""
    if new_key:
        return _make_key(new_key, as_json)
    report = _back_up(current_home(), replace_remote, identity)
    if as_json:
        say_json(report)
    else:
        if report.commit and report.files:
            say(f"Committed {report.commit[:12]}. Files changed: {report.files:,}.")
        elif report.commit:
            say(f"Nothing new to commit since {report.commit[:12]}.")
        if report.pushed:
            say(f"Pushed to {report.pushed}.")
        for trouble in report.troubles:
            say(trouble.text, err=True)
    if any(trouble.failed for trouble in report.troubles):
        raise SystemExit(1)


def backups_of(home: "Home") -> "Backups":
    """For the holder of `home.claim()`."""
    from activities.runtime.secrets import Secrets, key_names
    from memory.backup.backups import Backups

    settings = home.settings()
    keys = Secrets(*(os.environ.get(name, "").strip() for name in key_names(settings)))
    return Backups(home, settings.backup, keys.values)


def _make_key(path: Path, as_json: bool) -> None:
    from memory.backup.keys import KEEP_IT_ELSEWHERE, make_key

    recipient = make_key(path, current_home().path)
    if as_json:
        return say_json({"identity": str(path), "recipient": recipient})
    say(f"The key is in {path}. {KEEP_IT_ELSEWHERE}")
    say(f'Put its public half under [backup] in config.toml, and restart:\n  recipient = "{recipient}"')


def _back_up(home: "Home", replace_remote: bool, identity: Path | None) -> BackupReport:
    def through(agent: AgentClient) -> BackupReport:
        # As a stream, which waits for as long as a first push takes.
        return BackupReport.model_validate_json(b"".join(agent.lines("/backup", {})))

    if not (home.exists or home.config.exists()):
        raise OperatorError(f"{home.path} is not a Springdrift home. Name one with --home.")
    if not replace_remote:
        return write_to(home, lambda: backups_of(home).commit_and_push(), through)
    from api.pause import agent_paused

    if not home.settings().backup.remote:
        raise click.UsageError("--replace-remote needs backup.remote, which is not set.")
    with agent_paused(home):
        return backups_of(home).replace_remote(identity)


@click.command()
@click.option(
    "--at",
    default="HEAD",
    metavar="COMMIT|TIME",
    help="A commit, or the last backup up to a time such as 2026-03-14T09:30. Default: the latest.",
)
@click.option(
    "--to",
    "target",
    required=True,
    type=click.Path(path_type=Path),
    metavar="NEW_HOME",
    help="A folder that is empty, or is not there yet.",
)
@click.option("--from", "source", metavar="REMOTE", help="A repository's URL or path. Default: the home.")
@click.option("--branch", default="", metavar="NAME", help="Default: the repository's default branch.")
@identity_option
@home_option
@json_option
def restore(
    at: str, target: Path, source: str | None, branch: str, identity: Path | None, as_json: bool
) -> None:
    """Make a new home from a backup, and verify it. Nothing is overwritten."""
    from memory.backup import restore as restoring
    from memory.backup.remote import address_of
    from memory.git import Repository
    from memory.home import operator_zone
    from schemas.settings import Settings

    home, settings = current_home(), Settings()
    if not source and not Repository(home.path).exists:
        raise OperatorError(
            f"{home.path} has no backups. Name another home with --home, or a remote with --from."
        )
    with contextlib.suppress(OperatorError):  # A broken config.toml may be the very reason for the restore.
        settings = home.settings()
    address = address_of(source, Path.cwd(), Repository(home.path)) if source else str(home.path)
    zone = operator_zone(settings)
    made = restoring.restore(address, at.strip(), target, branch, zone, identity)
    made = made.model_copy(
        update={"notes": [*(restoring.newer_in(home, made) if source and at == "HEAD" else ()), *made.notes]}
    )
    if as_json:
        say_json(made)
    else:
        when = made.committed_at.astimezone(zone)
        say(f"Restored commit {made.commit[:12]} of {when:%Y-%m-%d %H:%M:%S %Z} to {made.home}.")
        show_verification(made.verification)
        say("\n".join([*made.notes, f"To start it: springdrift serve --home {shlex.quote(made.home)}"]))
    if not made.verification.ok:
        raise SystemExit(1)
