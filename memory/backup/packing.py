"""Keeping the repository packed, at a cost that does not grow with its age.

Each commit brings a whole new copy of the day's files. Merging it into one pack for the day turns the
copies into differences. `git gc` would do the same, but it walks all history each time.
"""

import time
from datetime import date
from pathlib import Path

from memory.git import Repository

DEPTH = "--depth=300"
"""A day's versions of one file make one chain of differences."""


def packs_of(repository: Repository) -> set[Path]:
    return set(repository.own_file("objects/pack").glob("*.pack"))


def begin_day(repository: Repository, day: date) -> None:
    """Before a commit. Once the day has a pack, there is nothing to do."""
    folder = repository.own_file("objects/pack")
    if not any(folder.glob(f"day-{day}-*.pack")):
        for draft in folder.glob("tmp_*"):  # Left by a git that was killed.
            if draft.stat().st_mtime < time.time() - 86_400:
                draft.unlink()
        consolidate(repository)


def merge_into_day(repository: Repository, day: date, before: set[Path]) -> None:
    """After a commit. `before` is the packs that were there without it."""
    if not (new := packs_of(repository) - before):
        return
    folder, name = next(iter(new)).parent, f"day-{day}"
    todays = {pack for pack in before if pack.name.startswith(name)}
    options = ("--quiet", "--stdin-packs", "--delta-base-offset", DEPTH, str(folder / name))
    made = repository.run("pack-objects", *options, feed=[f"{pack.name}\n".encode() for pack in new | todays])
    kept = [folder / f"{name}-{digest}.pack" for digest in made.decode().split()]
    for merged in (new | todays).difference(kept):
        # The index first: without it, git takes no notice of the rest.
        for suffix in (".idx", ".pack", ".rev"):
            merged.with_suffix(suffix).unlink(missing_ok=True)


def consolidate(repository: Repository) -> None:
    """Merge small packs and loose objects. A large pack is rewritten only when the rest has caught up."""
    repository.run("repack", "-d", "-q", "-n", "--geometric=2", DEPTH)
