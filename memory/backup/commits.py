"""Committing the home.

The commit is streamed to `git fast-import`. Unlike `git add`, that takes each file up to the cut and no
further, reads only what is new, and heeds no ignore file, filter, hook or index lock.
"""

import contextlib
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from memory.backup import packing
from memory.backup.contents import AS_IT_IS, ATTRIBUTES, EDITED
from memory.backup.snapshot import Snapshot
from memory.disk import write_whole
from memory.git import AUTHOR, GitError, Repository
from memory.home import Home
from memory.origin import adopt
from schemas.base import Shape
from schemas.errors import OperatorError
from schemas.forensics.backup import BackupReport, Trouble

_BRANCH_LOCK_SECONDS = 5
"""git holds a branch's lock for milliseconds."""
_INDEX_LOCK_SECONDS = 3_600
"""It holds the index's for as long as someone writes a commit message."""
_TROUBLES = 5


class _Known(Shape):
    """What the last round found, in `cache/`. Without it, a round reads the whole journal."""

    commit: str | None = None
    stamps: dict[str, str] = {}
    waiting: list[str] = []
    clean: bool = False


def commit(
    home: Home, repository: Repository, writers: AbstractContextManager[object], secrets: Sequence[str]
) -> BackupReport:
    if not ((home.path / ".git").is_file() or (home.path / ".git/HEAD").exists()):
        if any((home.path / ".git/objects").glob("*/*")):
            raise GitError(f"{home.path / '.git'} is damaged: it has no HEAD.")
        repository.create()
    adopt(home)
    if not (branch := repository.branch()) or repository.resolve("MERGE_HEAD"):
        raise GitError(
            "The home's repository is on no branch, or in the middle of a merge."
            " Finish that, or run `git switch -c NAME` in the home."
        )
    if not (home.path / ATTRIBUTES).exists():
        write_whole(home.path / ATTRIBUTES, AS_IT_IS)
    tip, snapshot = repository.tip(), Snapshot(home, writers)
    known = _recall(home, tip)
    if known.clean and snapshot.same_as(known.stamps):
        return BackupReport(commit=tip)
    saved = known.stamps | dict.fromkeys(known.waiting, "")
    snapshot.compare(repository, tip, saved, sorted({*secrets, *_own_secrets(home)}, key=len)[::-1])
    troubles = snapshot.troubles[:_TROUBLES]
    if snapshot.changes:
        for name in (f"{branch}.lock", "HEAD.lock"):
            troubles += _clear(repository.own_file(name), _BRANCH_LOCK_SECONDS, wait=True)
        packs = packing.packs_of(repository)
        # Without --depth=0, git stores each file as a difference from whichever file came before it.
        repository.run("fast-import", "--quiet", "--done", "--depth=0", feed=_stream(snapshot, branch, tip))
        troubles += _tidily(
            snapshot, partial(packing.pack_commit, repository, tip, snapshot.time.date(), packs)
        )
        tip = repository.resolve()
    troubles += _keep_status_true(repository, snapshot)
    known = _Known(commit=tip, stamps=snapshot.memo(), waiting=snapshot.waiting, clean=not troubles)
    write_whole(home.cache / "backup.json", known.model_dump_json().encode())
    return BackupReport(commit=tip, files=len(snapshot.changes), troubles=troubles)


def _own_secrets(home: Home) -> Iterator[str]:
    """Read afresh, since a running agent knows only those that it started with."""
    yield from home.secret_values()
    with contextlib.suppress(OperatorError):
        for server in home.settings().mcp.servers.values():
            yield from (it for found in server.typed_secrets.values() for it in found if len(it) >= 8)


def _recall(home: Home, tip: str | None) -> _Known:
    with contextlib.suppress(OSError, ValueError):
        known = _Known.model_validate_json((home.cache / "backup.json").read_bytes())
        if tip and known.commit == tip:
            return known
    return _Known()


def _stream(snapshot: Snapshot, branch: str, parent: str | None) -> Iterator[bytes]:
    places = Counter(change.path.removeprefix("memory/").split("/")[0] for change in snapshot.changes)
    message = [
        f"Back up {snapshot.time:%Y-%m-%d %H:%M:%S} UTC",
        ", ".join(f"{place}: {count}" for place, count in sorted(places.items())),
        "\n".join(map(str, snapshot.heads)),
    ]
    yield os.fsencode(f"commit {branch}\n")
    yield f"committer {AUTHOR[0]} <{AUTHOR[1]}> {int(snapshot.time.timestamp())} +0000\n".encode()
    yield from _data(os.fsencode("\n\n".join(message).strip() + "\n"))
    if parent:
        yield f"from {parent}\n".encode()
    # Deletions first: a folder may have taken the place of a file.
    for change in sorted(snapshot.changes, key=lambda change: (change.content is not None, change.path)):
        path = os.fsencode(change.path).replace(b"\\", b"\\\\").replace(b'"', b'\\"').replace(b"\n", b"\\n")
        if change.content is None:
            yield b'D "%s"\n' % path
        else:
            yield b'M %s inline "%s"\n' % (b"755" if change.executable else b"644", path)
            yield from _data(change.content())
    yield b"\ndone\n"


def _data(data: bytes) -> tuple[bytes, ...]:
    return b"data %d\n" % len(data), data, b"\n"


def _keep_status_true(repository: Repository, snapshot: Snapshot) -> list[Trouble]:
    lock = repository.own_file("index.lock")
    troubles = _clear(lock, _INDEX_LOCK_SECONDS, wait=False)
    if not lock.exists():
        removed = (change.path for change in snapshot.changes if change.content is None)
        paths = [*EDITED, "memory", *{path.split("/")[0] for path in removed}]
        troubles += _tidily(snapshot, partial(_update_index, repository, paths))
    return troubles


def _tidily(snapshot: Snapshot, chore: Callable[[], None]) -> list[Trouble]:
    """A chore that fails costs no commit."""
    try:
        chore()
    except (GitError, OSError) as error:
        text = f"The backup goes on, but the repository could not be tidied. {error}"
        return [Trouble(key=f"tidy {snapshot.time:%G-%V}", text=text)]
    return []


def _update_index(repository: Repository, paths: list[str]) -> None:
    """Only these paths, so that whatever else the operator has staged stays staged."""
    fields = repository.run("diff-index", "--cached", "--no-renames", "-z", "HEAD", "--", *paths).split(b"\0")
    rows = []
    for facts, path in zip(fields[::2], fields[1::2], strict=False):
        mode, _, oid, *_ = facts[1:].split()
        rows.append(b"%s %s\t%s\0" % (mode, oid, path))
    if rows:
        repository.run("update-index", "-z", "--index-info", feed=rows)


def _clear(lock: Path, stale_seconds: float, wait: bool) -> list[Trouble]:
    """Remove a lock that a killed git left behind."""
    try:
        made = lock.stat().st_mtime
        left = stale_seconds - abs(time.time() - made)
        if left > 0 and not wait:
            text = f"{lock} is in the way. Backups go on, but `git status` lags until that lock is gone."
            return [Trouble(key=f"lock {lock.name} {made}", text=text)]
        time.sleep(max(left, 0))
        if lock.stat().st_mtime != made:
            return []
        lock.unlink()
    except FileNotFoundError:
        return []
    return [Trouble(key=f"lock {lock.name} {made}", text=f"The stale lock {lock} was removed.")]
