"""Pushing to another repository, and fetching from one. Nothing here can rewrite a remote's history."""

import hashlib
import re
import tempfile
from pathlib import Path

from memory.git import GitError, Repository, without_credentials
from memory.home import Home
from schemas.forensics.backup import BackupReport, BackupSettings, Trouble

FETCHED = "refs/remotes/origin"

_GREETING_SECONDS = 30
_FETCH_SECONDS = 6 * 3_600
_DEFAULT_BRANCH = re.compile(r"^ref: refs/heads/(\S+)\tHEAD$", re.MULTILINE)


def address_of(remote: str, base: Path, named_in: Repository | None = None) -> str:
    """A URL, or a path from the root. A relative path starts at `base`."""
    if named_in and named_in.exists and re.fullmatch(r"[\w.-]+", remote):
        remote = named_in.text("config", "--get", f"remote.{remote}.url", may_lack=True) or remote
    if remote.startswith("-") or not remote.isprintable():
        raise GitError("The remote is neither a URL nor a path.")
    return remote if re.match("[^/]*:", remote) else str(base / Path(remote).expanduser())


def bookmark_of(settings: BackupSettings) -> str:
    """The ref that remembers the last commit that was pushed."""
    target = f"{without_credentials(settings.remote)} {settings.branch}"
    return f"refs/springdrift/pushed-{hashlib.sha256(target.encode()).hexdigest()[:12]}"


def push(home: Home, repository: Repository, settings: BackupSettings, even_if_sent: bool) -> BackupReport:
    if not (repository.exists and (tip := repository.resolve())):
        return BackupReport()
    bookmark = bookmark_of(settings)
    if (sent := repository.resolve(bookmark)) == tip and not even_if_sent:
        return BackupReport(commit=tip)
    address = address_of(settings.remote, home.path, repository)
    shown, seconds = without_credentials(address), settings.transfer_seconds
    try:
        default = _default_branch(repository, address, min(seconds, _GREETING_SECONDS))
        branch = settings.branch or default or (repository.branch() or "main").removeprefix("refs/heads/")
        options = ("--porcelain", "--no-verify", "--no-signed", "--no-follow-tags", "--recurse-submodules=no")
        repository.run("push", *options, "--", address, f"{tip}:refs/heads/{branch}", remote_seconds=seconds)
    except GitError as error:
        diverged = "[rejected]" in str(error)
        text = (
            f"{shown} has commits that this home lacks: another copy of the agent may be pushing there."
            " Nothing was overwritten. Stop one of the two, or give this one its own `backup.branch`."
            if diverged
            else f"The push to {shown} failed, and will be tried again. {error}"
        )
        trouble = Trouble(key=f"push {bookmark} {sent} {diverged}", text=text, failed=True)
        return BackupReport(commit=tip, troubles=[trouble])
    repository.own_file(f"{bookmark}.lock").unlink(missing_ok=True)  # Only a push takes it, one at a time.
    repository.run("update-ref", bookmark, tip)
    return BackupReport(commit=tip, pushed=f"{shown} ({branch})")


def fetch(repository: Repository, address: str, branch: str) -> str:
    """Bring every branch into a new repository. Returns the name of `branch`, else of the default one."""
    shown = without_credentials(address)
    default = _default_branch(repository, address, _GREETING_SECONDS)
    options = ("--quiet", "--no-tags", "--no-recurse-submodules", "--no-write-fetch-head", "--update-shallow")
    wanted = f"+refs/heads/*:{FETCHED}/*"
    repository.run("fetch", *options, "--", address, wanted, remote_seconds=_FETCH_SECONDS)
    branches = repository.text("for-each-ref", "--format=%(refname:lstrip=3)", FETCHED).split()
    if not branches:
        raise GitError(f"{shown} holds no backup yet.")
    chosen = branch or (branches[0] if len(branches) == 1 else default)
    if not chosen or chosen not in branches:
        raise GitError(f"Name one of the branches of {shown} with --branch: {', '.join(branches[:20])}.")
    return chosen


def _default_branch(repository: Repository, address: str, seconds: float) -> str | None:
    """The one that a plain clone checks out. Asking also finds a silent remote long before a push would."""
    listing = repository.text("ls-remote", "--symref", "--", address, remote_seconds=seconds)
    if listing:
        return found[1] if (found := _DEFAULT_BRANCH.search(listing)) else None
    # An empty repository tells the name to none but a clone.
    with tempfile.TemporaryDirectory() as folder:
        repository.run("clone", "--quiet", "--template=", "--", address, folder, remote_seconds=seconds)
        return (Repository(Path(folder)).branch() or "").removeprefix("refs/heads/") or None
