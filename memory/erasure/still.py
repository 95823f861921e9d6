"""A copy of a home's memory and repository that stands still while the agent writes on."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from memory.backup.contents import DAY_FILE, PACK_FILE
from memory.backup.heads import lines_of, whole_lines
from memory.days import file_order
from memory.disk import write_whole
from memory.git import AUTHOR, Repository, linked_copy
from memory.home import Home
from memory.journal import is_intact
from memory.packs import Survey, whole_entries

_Stamp = tuple[int, int, int]


class Overtaken(Exception):
    """The home has changed in a way that what was worked out from the copy cannot be brought up to."""


class Still:
    def __init__(self, home: Home, folder: Path) -> None:
        self._home, self.copy = home, Home(folder)
        self._growing: set[str] = set()
        # In this order: a commit holds no more than the journal, and a record names only earlier blobs.
        with filelock.FileLock(home.lock_file.with_name("commit.lock")):
            if Repository(home.path).exists:
                linked_copy(home.path / ".git", folder / ".git", without=("springdrift", "*.lock"))
        self._stamps = dict(self._take(journal=True)) | dict(self._take(journal=False))

    def added(self) -> dict[str, int]:
        """The files that are new or have grown, each with its size in the copy. Raises `Overtaken`."""
        self._compare_repositories()
        stamps, added = _stamps_in(self._home), {}
        if self._stamps.keys() - stamps.keys():
            raise Overtaken
        for file in sorted(stamps, key=file_order):
            if file not in self._stamps:
                added[file] = 0
            elif file in self._growing:
                then, now = ((it.path / file).read_bytes() for it in (self.copy, self._home))
                if not now.startswith(then):
                    raise Overtaken
                added |= {file: len(then)} if now != then else {}
            elif stamps[file] != self._stamps[file]:
                raise Overtaken
        if not all(
            _is_sound_from(file, (self._home.path / file).read_bytes(), at) for file, at in added.items()
        ):
            raise Overtaken
        return added

    def _take(self, journal: bool) -> Iterator[tuple[str, _Stamp]]:
        stamps = {
            file: it
            for file, it in _stamps_in(self._home).items()
            if bool(DAY_FILE.fullmatch(file)) == journal
        }
        days = sorted(filter((DAY_FILE if journal else PACK_FILE).fullmatch, stamps), key=file_order)
        growing = set({file.rpartition("/")[0]: file for file in days}.values())
        self._growing |= growing
        for file, stamp in stamps.items():
            path, copy = self._home.path / file, self.copy.path / file
            if file in growing:
                write_whole(copy, (whole_lines if journal else whole_entries)(path.read_bytes()[: stamp[0]]))
            else:
                share(path, copy)
        yield from stamps.items()

    def _compare_repositories(self) -> None:
        """The agent's own commits of meanwhile can be left out, since the next holds all that they do."""
        then, now = Repository(self.copy.path), Repository(self._home.path)
        if then.exists != now.exists:
            raise Overtaken
        if not now.exists:
            return
        was, refs = ({**it.refs("refs/heads"), **it.refs("refs/tags")} for it in (then, now))
        branch = now.branch() or ""
        old, new = was.pop(branch, None), refs.pop(branch, None)
        if was != refs or branch != then.branch():
            raise Overtaken
        log = ("log", "--format=%ce", "--no-show-signature", f"{old}...{new}")
        if old != new and not (old and new and set(now.text(*log).split()) == {AUTHOR[1]}):
            raise Overtaken


def share(path: Path, copy: Path) -> None:
    """For a file that will not change."""
    copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        os.link(path, copy)
    except OSError:  # This file system has no links.
        shutil.copy2(path, copy)


def is_litter(name: str) -> bool:
    """What a crash left. It counts for nothing, and may hold a part of the text that no search would find."""
    return name.startswith(".draft-") or ".jsonl.torn-" in name


def _stamps_in(home: Home) -> dict[str, _Stamp]:
    stamps = {}
    for folder, _, names in os.walk(home.memory):
        place = home.name_of(Path(folder))
        for name in (name for name in names if not is_litter(name)):
            with contextlib.suppress(FileNotFoundError):
                stat = Path(folder, name).stat()
                stamps[f"{place}/{name}"] = stat.st_size, stat.st_mtime_ns, stat.st_ino
    return stamps


def _is_sound_from(file: str, data: bytes, start: int) -> bool:
    """Sealing again would make damage look like the truth."""
    if PACK_FILE.fullmatch(file):
        return not Survey(data).damage()
    lines = lines_of(data[start:]) if DAY_FILE.fullmatch(file) else []
    return all(map(is_intact, lines))
