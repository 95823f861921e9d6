"""Making a copy of the repository in which every commit is as if the target had never been written.

Journal files and packs only grow, so each version in git is the start of today's file, and its place is
taken by the same start of the new file. Commits keep their times, so `restore --at` still finds them.
"""

import bisect
import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache

from memory.backup import packing
from memory.backup.contents import DAY_FILE, EDITED, PACK_FILE
from memory.backup.heads import HEAD, Head, lines_of
from memory.erasure.needles import Needles
from memory.erasure.rewrite import Rewritten
from memory.git import AUTHOR, Repository
from memory.journal import seal_of
from schemas.errors import OperatorError

_SETTINGS = ("HEAD", "config", "description", "hooks", "info/exclude", "info/attributes")
_EXPORT = (
    "--no-data",
    "--show-original-ids",
    "--signed-tags=strip",
    "--reencode=yes",
    "--branches",
    "--tags",
)
_FIRST_MARK = 1_000_000_000
"""Above those that git gives to commits."""

_Version = tuple[str, str]
"""A path, and an object's id."""


def check_rewritable(repository: Repository) -> None:
    if repository.is_shared:
        raise OperatorError("The home's repository is shared with another folder, so it cannot be rewritten.")
    if not repository.branch() or repository.resolve("MERGE_HEAD") or repository.resolve("refs/stash"):
        raise OperatorError(
            "The home's repository is on no branch, is in the middle of a merge, or has a stash."
            " Finish that first: rewriting its history would lose it."
        )


def held_in_history(repository: Repository, needles: Needles) -> list[str]:
    """The files beside the memory that hold it in some commit."""
    outside = (".", ":(exclude)memory")
    rows = repository.text("--no-literal-pathspecs", "rev-list", "--objects", "--all", "--", *outside)
    objects = (row.split(" ", 1) for row in rows.splitlines() if " " in row)
    blobs = repository.blob_sizes()
    found = {path for oid, path in objects if oid in blobs and needles.are_in(repository.content(oid))}
    return sorted(path for path in found if not path.startswith("memory/"))


class HistoryRewrite:
    def __init__(
        self,
        old: Repository,
        new: Repository,
        rewritten: Rewritten,
        needles: Needles,
        mended: Collection[str] = (),
    ) -> None:
        """The folder of `new` has the new `memory/` already. `mended` are the files that a repair wrote."""
        self._mended = mended
        self._old, self._new, self._rewritten, self._needles = old, new, rewritten, needles
        self._marks: dict[_Version, int | None] = {}
        """What takes the place of a version. None: it is left out."""
        self._lines = lru_cache(32)(lambda file: lines_of((new.folder / file).read_bytes()))

    def run(self, progress: Callable[[float], None]) -> None:
        old, new = self._old.folder / ".git", self._new.folder / ".git"
        for folder in ("objects/info", "refs", "info"):
            (new / folder).mkdir(mode=0o700, parents=True)
        for path in [*map(old.joinpath, _SETTINGS), *old.glob("springdrift-*")]:
            if path.exists():
                (shutil.copytree if path.is_dir() else shutil.copy2)(path, new / path.relative_to(old))
        self._new.create(like=self._old)
        if not self._old.tip():
            return
        # What stays the same is borrowed, until the repack has copied all that a commit still holds.
        (borrowed := new / "objects/info/alternates").write_text(f"{old / 'objects'}\n")
        export = self._old.run("fast-export", *_EXPORT)
        self._new.run("fast-import", "--quiet", "--done", packing.DEPTH, feed=self._stream(export, progress))
        self._new.run("repack", "-a", "-d", "-q", "-n", packing.DEPTH)
        borrowed.unlink()
        self._new.run("fsck", "--connectivity-only", "--no-dangling", "--no-progress")
        self._new.run("read-tree", "HEAD")

    def _stream(self, export: bytes, progress: Callable[[float], None]) -> Iterator[bytes]:
        sizes, files = self._old.blob_sizes(), self._versions(export)
        for done, (path, versions) in enumerate(files.items()):
            progress(done / len(files))
            # A file's versions in a row, so that git stores each as its difference from the one before.
            for oid, data in self._replacements(path, versions, sizes):
                self._marks[path, oid] = mark = None if data is None else _FIRST_MARK + len(self._marks)
                if data is not None:
                    yield from (b"blob\nmark :%d\ndata %d\n" % (mark or 0, len(data)), data, b"\n")
        for line, message in _commands(export):
            if message is not None:
                message = self._message(message)
                yield b"data %d\n%s" % (len(message), message)
            elif (version := _version(line)) not in self._marks:
                yield line
            elif version and (mark := self._marks[version]):
                path = self._rewritten.replaced.get(version[0], version[0])
                yield b"M %s :%d %s\n" % (line.split()[1], mark, path.encode(errors="surrogateescape"))
        yield b"done\n"

    def _versions(self, export: bytes) -> dict[str, dict[str, bool]]:
        """By path and id: whether the agent committed it on this branch, for which `verify` has vouched."""
        ours = set(self._old.text("rev-list", f"--committer=<{AUTHOR[1]}>", "HEAD").encode().split())
        files: dict[str, dict[str, bool]] = defaultdict(dict)
        vouched = False
        for line, _ in _commands(export):
            if line.startswith(b"original-oid "):
                vouched = line.split()[1] in ours
            elif version := _version(line):
                files[version[0]][version[1]] = vouched or files[version[0]].get(version[1], False)
        return files

    def _replacements(
        self, path: str, versions: dict[str, bool], sizes: dict[str, int]
    ) -> Iterator[tuple[str, bytes | None]]:
        """Only for the versions that must change."""
        ends, today = self._rewritten.ends.get(path), self._old.folder / path
        if not path.startswith("memory/") or path in EDITED:
            for oid in filter(sizes.__contains__, versions):
                if (new := self._needles.removed_from_bytes(data := self._old.content(oid))) != data:
                    yield oid, new
        elif replacement := self._rewritten.replaced.get(path):
            yield from ((oid, (self._new.folder / replacement).read_bytes()) for oid in versions)
        elif not (self._new.folder / path).is_file():
            yield from ((oid, None) for oid in versions)
        elif ends is not None:
            data = (self._new.folder / path).read_bytes()
            for oid in versions:
                whole = bisect.bisect(ends, sizes[oid], key=lambda end: end[0])
                yield oid, data[: ends[whole - 1][1]] if whole else b""
        else:
            grows = DAY_FILE.fullmatch(path) or PACK_FILE.fullmatch(path)
            for oid in (oid for oid, vouched in versions.items() if not vouched or path in self._mended):
                data, now = self._old.content(oid), today.read_bytes()
                if not (now.startswith(data) if grows else now == data):
                    yield oid, None

    def _message(self, message: bytes) -> bytes:
        def head(found: re.Match[str]) -> str:
            file, number = found[1], int(found[2])
            if file not in self._rewritten.ends:
                return found[0]
            seal = seal_of(self._lines(file)[number - 1]) if number <= len(self._lines(file)) else None
            return str(Head(file, number, seal.hash)) if seal else ""

        if not message.startswith(b"Back up "):
            return self._needles.removed_from_bytes(message)
        return HEAD.sub(head, message.decode(errors="replace")).encode()


def _commands(export: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    """Each line of `git fast-export`, with the message that follows it, if one does."""
    at = 0
    while at < len(export):
        line = export[at : export.index(b"\n", at) + 1]
        size = int(line[5:]) if line.startswith(b"data ") else None
        at += len(line)
        yield line, None if size is None else export[at : at + size]
        at += size or 0


def _version(line: bytes) -> _Version | None:
    if not line.startswith(b"M "):
        return None
    _, _, oid, path = line[:-1].decode(errors="surrogateescape").split(" ", 3)
    return path, oid
