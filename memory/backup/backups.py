"""Commits and pushes, one of each at a time, with every failure turned into a report."""

import contextlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

import filelock

from memory.audit.verify import verify
from memory.backup import commits, remote
from memory.git import GitError, Repository, without_credentials
from memory.home import Home
from schemas.base import CheckStatus
from schemas.errors import OperatorError
from schemas.forensics.backup import BackupReport, BackupSettings, Trouble

_TURN_SECONDS = 3_000


class Backups:
    """For the holder of `home.claim()`. `writers` is the Librarian's lock, if an agent is running."""

    def __init__(
        self,
        home: Home,
        settings: BackupSettings,
        secrets: Sequence[str] = (),
        writers: AbstractContextManager[object] | None = None,
    ) -> None:
        self._home, self._settings, self._secrets = home, settings, secrets
        self._writers = writers or contextlib.nullcontext()
        self._repository = Repository(home.path)

    def commit(self) -> BackupReport:
        return self._attempt(
            "commit", lambda: commits.commit(self._home, self._repository, self._writers, self._secrets)
        )

    def push(self, even_if_sent: bool = False) -> BackupReport:
        if not self._settings.remote:
            return BackupReport()
        return self._attempt(
            "push",
            lambda: remote.push(self._home, self._repository, self._settings, even_if_sent, self._has_all),
        )

    def commit_and_push(self) -> BackupReport:
        made = self.commit()
        return made.with_push(self.push(even_if_sent=True)) if made.commit else made

    def replace_remote(self, identity: Path | None = None) -> BackupReport:
        """Overwrite the remote's history with the home's, unless it has records that the home lacks."""
        made = self.commit()
        return made.with_push(self.push_over(identity)) if made.commit else made

    def push_over(self, identity: Path | None = None) -> BackupReport:
        """The second half of `replace_remote`. It is safe beside a running agent."""
        check = partial(self._nothing_lost, identity)
        return self._attempt(
            "push", lambda: remote.replace(self._home, self._repository, self._settings, check)
        )

    def _has_all(self, address: str, branch: str) -> bool:
        """Whether the remote has nothing that the home lacks, nor anything that was erased from it."""
        with contextlib.suppress(OperatorError):
            result = verify(self._home, address, branch)
            return result.ok and not result.before_erasure
        return False

    def _nothing_lost(self, identity: Path | None, address: str, branch: str) -> None:
        try:
            problems = list(map(str, verify(self._home, address, branch, identity=identity).problems))
        except remote.Encrypted:
            raise remote.Encrypted(
                "The remote was not replaced, since it may hold what this home lacks: its last commit is"
                " encrypted, and is not one that this home pushed. To compare them, add --identity KEY_FILE."
            ) from None
        if problems:
            raise OperatorError(
                f"The remote was not replaced, since it may hold what this home lacks: {problems[0]}."
            )

    def stop(self) -> None:
        self._repository.stop()

    def _attempt(self, what: str, action: Callable[[], BackupReport]) -> BackupReport:
        try:
            with filelock.FileLock(self._home.address_file.with_name(f"{what}.lock"), _TURN_SECONDS):
                return action()
        except (OperatorError, OSError) as error:
            tip = None
            with contextlib.suppress(GitError, OSError):
                tip = self._repository.resolve() if what == "commit" else None
            text = f"The backup could not {what}. {error}"
            if what == "commit" and isinstance(error, GitError):
                text += " If .git is damaged, `springdrift repair` makes it again."
            return BackupReport(troubles=[Trouble(key=f"{what} {tip}", text=text, failed=True)])


def check(home: Home) -> tuple[CheckStatus, str]:
    """For `doctor`. It does not reach for the remote."""
    settings, repository = home.settings().backup, Repository(home.path)
    if not settings.enabled:
        return "note", "Switched off: the home is committed only by `springdrift backup`."
    try:
        Repository(home.path if home.exists else home.path.parents[-1]).run("version")
        if not (home.exists and repository.exists and (tip := repository.tip())):
            return "note", "No commit yet. `springdrift serve` or `springdrift backup` makes the first."
        last = f"The last commit is from {home.when(repository.time_of(tip))}"
        if not settings.remote:
            return "note", f"{last}. It is on this disk alone: set backup.remote."
        shown = without_credentials(settings.remote)
        if not (sent := repository.resolve(remote.bookmark_of(settings))):
            return "note", f"{last}. Nothing has reached {shown} yet: try `springdrift backup`."
        how = "encrypted" if settings.recipient else "not encrypted"
        return "ok", f"{last}. {shown} has all up to {home.when(repository.time_of(sent))}, {how}."
    except GitError as error:
        return "fail", str(error)
