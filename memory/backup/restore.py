"""Making a new home from a commit."""

import contextlib
import re
import tempfile
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from memory.audit.verify import verify
from memory.backup import remote
from memory.backup.contents import AS_IT_IS
from memory.disk import make_folder, remove, sync_folder, write_whole
from memory.git import Repository, without_credentials
from memory.home import PRIVATE, Home
from memory.origin import mark_restored
from schemas.base import now
from schemas.errors import OperatorError
from schemas.forensics.backup import Restoration
from schemas.typed_times import TimeError, moment_of


def restore(
    address: str, at: str, target: Path, branch: str = "", zone: tzinfo = UTC, identity: Path | None = None
) -> Restoration:
    """`at` is a commit, or a time as people type it, in `zone` unless it names one."""
    home, moment = Home(target), _moment(at, zone)
    if home.path.exists() and not (home.path.is_dir() and not any(home.path.iterdir())):
        raise OperatorError(
            f"{home.path} exists and is not empty. A restore never overwrites: name a new folder."
        )
    if address.startswith("/") and Path(address).resolve() in home.path.parents:
        raise OperatorError(f"{home.path} is inside {address}. Name a folder outside it.")
    made_here = not home.path.exists()
    try:
        make_folder(home.path)
        # Built out of sight, so that a restore that is cut short leaves nothing that looks like a home.
        with tempfile.TemporaryDirectory(dir=home.path, prefix=".restoring-") as folder:
            restoration = _build(Home(Path(folder)), address, moment or at, branch, identity, zone)
            if len(list(home.path.iterdir())) > 1:
                raise OperatorError(f"Something else has begun to use {home.path}. Name a new folder.")
            home.path.chmod(0o700)
            for part in sorted(Path(folder).iterdir(), key=lambda part: part.name == "identity"):
                part.rename(home.path / part.name)
        sync_folder(home.path)
    except OSError as error:
        raise OperatorError(f"{home.path} cannot be made: {error.strerror or error}.") from error
    finally:
        if made_here:
            with contextlib.suppress(OSError):  # It goes only if it is still empty.
                home.path.rmdir()
    return restoration.model_copy(update={"home": str(home.path)})


def newer_in(home: Home, made: Restoration) -> list[str]:
    """A note, if the same agent's own repository is ahead of what was restored from elsewhere."""
    own = Repository(home.path)
    with contextlib.suppress(OperatorError):
        same_agent = home.exists and own.exists and home.agent_id == Home(Path(made.home)).agent_id
        if same_agent and (tip := own.tip()) and tip != made.commit and own.time_of(tip) >= made.committed_at:
            when = home.when(own.time_of(tip))
            return [f"{home.path} has a newer backup, of {when}. To restore that one, leave out --from."]
    return []


def _build(
    home: Home, address: str, at: datetime | str, branch: str, identity: Path | None, zone: tzinfo
) -> Restoration:
    repository, shown = Repository(home.path), without_credentials(address)
    repository.create()
    notes: list[str] = []

    def on_newer(chosen: str, newer: dict[str, datetime]) -> None:
        listed = ", ".join(
            f"{name} ({time.astimezone(zone):%Y-%m-%d %H:%M %Z})" for name, time in newer.items()
        )
        notes.append(f"{shown} has a newer backup than the one on its branch {chosen}, on: {listed}.")
        if not named:
            raise OperatorError(f"{notes[0]} Nothing was restored. Name the one that you want with --branch.")

    named = bool(branch) or (isinstance(at, str) and at != "HEAD")
    branch = remote.fetch(repository, address, branch, identity, on_newer)
    with repository.opened() as repo:
        repo.head.set_reference(repo.create_head(branch, f"{remote.FETCHED}/{branch}"))
        tip, commit = repo.head.commit.hexsha, _choose(repository, at, shown)
        repo.head.set_commit(commit)
        # Never the original home: `backup.remote = "origin"` would then push into it.
        if not (address.startswith("/") and Repository(Path(address)).exists):
            repo.create_remote("origin", shown)
    entries = repository.entries(commit, "memory", "identity/agent-id")
    if "identity/agent-id" not in entries or any(entry.mode == "120000" for entry in entries.values()):
        raise OperatorError(f"Commit {commit[:12]} of {shown} does not hold a Springdrift home.")
    write_whole(repository.own_file("info/attributes"), AS_IT_IS)
    repository.run("read-tree", "--reset", "-u", commit)
    for (
        name
    ) in PRIVATE:  # Someone may have committed one by hand. With the old key, old approvals would hold.
        remove(home.path / name)
    verification, committed_at = verify(home), repository.time_of(commit)
    mark_restored(home, commit, committed_at)
    return Restoration(
        home=str(home.path),
        commit=commit,
        committed_at=committed_at,
        verification=verification,
        notes=notes + _advice(home, latest=commit == tip),
    )


def _moment(at: str, zone: tzinfo) -> datetime | None:
    """None for what may name a commit."""
    if re.fullmatch(r"[0-9a-f]{6,64}", at):
        return None
    try:
        return moment_of(at, zone, now(), whole_day="end", ahead=False)
    except TimeError as error:
        if re.match(r"\d{4}-\d\d?-\d", at) or " " in at:
            raise OperatorError(str(error)) from None
        return None


def _choose(repository: Repository, at: datetime | str, source: str) -> str:
    if isinstance(at, str):
        if commit := repository.resolve(at) or repository.resolve(f"{remote.FETCHED}/{at}"):
            return commit
        raise OperatorError(f"{at[:80]} is neither a commit of {source}, nor a time like 2026-03-14T09:30.")
    rows = repository.text("rev-list", "--first-parent", "--timestamp", "HEAD").splitlines()
    for seconds, commit in map(str.split, rows):
        if int(seconds) <= at.timestamp():
            return commit
    first = repository.time_of(rows[-1].split()[1]).astimezone(at.tzinfo)
    raise OperatorError(f"{source} has no backup as old as that. The first is from {first.isoformat()}.")


def _advice(home: Home, latest: bool) -> list[str]:
    notes = ["It is the same agent as the original. Do not run both: each would answer mail and run jobs."]
    try:
        settings = home.settings().backup
    except OperatorError:
        return [*notes, "Its config.toml is not valid: `springdrift doctor` says why."]
    if settings.remote:
        shown = without_credentials(settings.remote)
        notes.append(
            f"It will push to {shown}, as the original does. For a rehearsal, remove backup.remote first."
            if latest
            else f"It cannot push over the later commits at {shown}. Give it a backup.branch of its own."
        )
    return notes
