"""Keeping the repository packed, at a cost that does not grow with its age.

Each commit brings a whole new copy of the day's files. Packing each file with its own earlier versions
turns the copies into differences. `git gc` would walk all history each time, and in one shared pack git
takes a neighbour that is somewhat alike as a file's base, and then never tries its last version.
"""

import contextlib
import re
import time
from collections import defaultdict
from datetime import date
from pathlib import Path

from memory.git import Repository

DEPTH = "--depth=300"
"""A day's versions of one file make one chain of differences."""

_GROWING = re.compile(r"memory/([\w-]+)(?:/(\d{4}-\d\d-\d\d)(?:\+\d+)?\.\w+)?")
"""A store's folder, or one of its days."""
_MOST_GROUPS = 60
"""A commit with more, such as the first of an old home, stays in the pack that it came in."""
_REST_BYTES = 4_000_000
"""A larger pack of commits and uploads is not copied again."""


def packs_of(repository: Repository) -> set[Path]:
    return set(repository.own_file("objects/pack").glob("*.pack"))


def pack_commit(repository: Repository, parent: str | None, day: date, before: set[Path]) -> None:
    """Call it after a commit. `before` is the packs that were there without it."""
    folder = repository.own_file("objects/pack")
    brought, rest = set(folder.glob("*.pack")) - before, f"rest-{day}"
    groups: dict[str, list[bytes]] = defaultdict(list)
    for row in repository.run(
        "rev-list", "--objects", "HEAD", *([f"^{parent}"] if parent else [])
    ).splitlines():
        growing = _GROWING.fullmatch(row.partition(b" ")[2].decode(errors="replace"))
        groups[f"{growing[1]}-{growing[2] or day}" if growing else rest].append(row.split()[0])
    if len(groups) <= _MOST_GROUPS:
        for name, objects in groups.items():
            earlier = {pack for pack in before if pack.name.startswith(f"{name}-")}
            small = {pack for pack in earlier if name != rest or pack.stat().st_size < _REST_BYTES}
            _merge(repository, folder / name, objects, small)
        # A pack that another git made meanwhile holds other objects too, and stays.
        packed = {oid for objects in groups.values() for oid in objects}
        _delete({pack for pack in brought if packed >= set(_objects_in(repository, pack) or [b""])})
    if not (done := repository.own_file(f"springdrift-packed-{day}")).exists():
        for pack in folder.glob("*-????-??-??-*.pack"):
            # Today's must stay apart, for the versions still to come.
            if f"-{day}-" in pack.name:
                pack.with_suffix(".keep").touch()
            else:
                pack.with_suffix(".keep").unlink(missing_ok=True)
        consolidate(repository)
        for old in [*done.parent.glob("springdrift-packed-*"), *folder.glob("tmp_*")]:
            with contextlib.suppress(FileNotFoundError):
                # A draft of git's that is this old was left by a kill.
                if old.parent != folder or old.stat().st_mtime < time.time() - 86_400:
                    old.unlink()
        done.touch()


def consolidate(repository: Repository) -> None:
    """Merge small packs and loose objects. A large pack is rewritten only when the rest has caught up."""
    repository.run("repack", "-d", "-q", "-n", "--geometric=2", DEPTH)


def _merge(repository: Repository, name: Path, objects: list[bytes], packs: set[Path]) -> None:
    objects = [*objects, *(oid for pack in packs for oid in _objects_in(repository, pack))]
    options = ("--quiet", "--delta-base-offset", DEPTH, str(name))
    made = repository.run("pack-objects", *options, feed=[b"\n".join([*objects, b""])])
    _delete(packs - {Path(f"{name}-{digest}.pack") for digest in made.decode().split()})


def _objects_in(repository: Repository, pack: Path) -> list[bytes]:
    if not (index := pack.with_suffix(".idx")).exists():
        return []
    return [row.split()[1] for row in repository.run("show-index", feed=[index.read_bytes()]).splitlines()]


def _delete(packs: set[Path]) -> None:
    for pack in packs:
        # The index first: without it, git takes no notice of the rest.
        for suffix in (".idx", ".pack", ".rev", ".keep"):
            pack.with_suffix(suffix).unlink(missing_ok=True)
