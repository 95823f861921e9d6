"""The repositories that a repair reads from: the home's own, as far as it can be read, and the remote."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from memory.backup import remote
from memory.backup.merging import sound_lines
from memory.disk import remove
from memory.git import Entry, GitError, Repository, linked_copy, without_credentials
from memory.home import Home
from schemas.errors import OperatorError
from schemas.forensics.backup import BackupSettings
from schemas.forensics.erasure import Erasure

_REMADE = ("index", "*.rev", "*.lock", "*.bitmap", "commit-graph*", "multi-pack-index", "logs", "tmp_*")
"""In `.git`: what git can do without."""


@dataclass
class Copy:
    repository: Repository
    tip: str
    barred: list[Erasure] = field(default_factory=list)
    """Those made since. Nothing that they changed may come back from here."""

    @cached_property
    def files(self) -> dict[str, Entry]:
        with contextlib.suppress(GitError):
            found = self.repository.entries(self.tip, "memory", sizes=True)
            return {file: entry for file, entry in found.items() if self._unerased(file)}
        return {}

    @cached_property
    def root(self) -> str:
        return self.repository.text("rev-list", "--first-parent", "--max-parents=0", self.tip)

    def versions(self, file: str) -> Iterator[bytes]:
        """The newest first. One that cannot be read is passed over."""
        commits = [self.tip] if self._unerased(file) else []
        with contextlib.suppress(GitError):
            commits = commits and self.repository.text("rev-list", self.tip, "--", file).split()
        for commit in commits:
            with contextlib.suppress(GitError):
                yield self.repository.content(f"{commit}:{file}")

    def grown_to(self, file: str) -> list[bytes]:
        """The oldest first, without those that a later one begins with."""
        kept: list[bytes] = []
        for data in self.versions(file):
            if not (kept and kept[-1].startswith(data)):
                kept.append(data)
        return kept[::-1]

    def erasures(self) -> dict[str, Erasure]:
        files = (file for file in self.files if file.startswith(f"memory/{Erasure.store}/"))
        lines = (line for file in files for data in self.grown_to(file) for line in sound_lines(data))
        return {line.id: Erasure.model_validate_json(line.data) for line in lines}

    def _unerased(self, file: str) -> bool:
        folder = file.rpartition("/")[0] + "/"
        return not any(
            file in erasure.packs
            or any(changed.startswith(folder) for changed in erasure.lines)
            or not file.endswith((".jsonl", ".pack"))
            for erasure in self.barred
        )


def is_sound(repository: Repository) -> bool:
    try:
        repository.tip()
        repository.run("fsck", "--no-dangling", "--no-progress")
    except GitError:
        return False
    return True


def salvaged(home: Home, folder: Path) -> Repository:
    """A copy of the home's broken repository in `folder`, with all but its objects made again as needed."""
    linked_copy(home.path / ".git", own := folder / ".git")
    for path in [found for pattern in _REMADE for found in own.rglob(pattern)]:
        if "refs" not in path.parts[-3:]:
            remove(path)
    for path in [own / "HEAD", own / "config", own / "packed-refs", *(own / "refs").rglob("*")]:
        if path.is_file() and not _is_text(path.read_bytes()):
            path.unlink()
    headless = not (own / "HEAD").exists()
    (repository := Repository(folder)).create()
    if headless and (branch := next(iter(repository.refs("refs/heads")), None)) and not repository.resolve():
        repository.run("symbolic-ref", "HEAD", branch)
    if not repository.resolve():
        with contextlib.suppress(GitError, OSError, ValueError, LookupError, TypeError):
            repository.run(
                "update-ref", "HEAD", json.loads((home.cache / "backup.json").read_bytes())["commit"]
            )
    return repository


def fetched(
    home: Home, settings: BackupSettings, own: Repository, folder: Path, identity: Path | None
) -> Copy:
    """The remote's backup, checked out nowhere, and ready to become the home's repository."""
    address = remote.address_of(settings.remote, home.path, own)
    (repository := Repository(folder)).create()
    branch = remote.fetch(repository, address, settings.branch, identity)
    tip = str(repository.resolve(f"{remote.FETCHED}/{branch}"))
    theirs = repository.entries(tip, "identity/agent-id").get("identity/agent-id")
    if not theirs or str(home.agent_id).encode() not in repository.content(theirs.oid):
        raise OperatorError(f"{without_credentials(address)} does not hold this agent's backup.")
    for name in repository.refs(remote.FETCHED):
        repository.run("update-ref", "-d", name)
    repository.run("symbolic-ref", "HEAD", f"refs/heads/{branch}")
    for name in ("HEAD", remote.bookmark_of(settings)):
        repository.run("update-ref", name, tip)
    return Copy(repository, tip)


def _is_text(data: bytes) -> bool:
    text = data.decode(errors="replace")
    return bool(text) and "\0" not in text and "\ufffd" not in text
