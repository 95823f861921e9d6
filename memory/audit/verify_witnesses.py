"""What git, a remote and the index remember of the journal. All of that must still be in it."""

import contextlib
import sqlite3
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from memory.audit.verify_chains import Day
from memory.backup import remote
from memory.backup.contents import BLOB_NAME, DAY_FILE, PACK_FILE, holds
from memory.backup.heads import Head, lines_of, recorded_heads, whole_lines
from memory.backup.merging import digests_in, sound_lines
from memory.days import file_order
from memory.git import GIT_MISSING, Entry, GitError, Repository, without_credentials
from memory.home import Home
from memory.index_file import copy_index
from memory.indexing import file_ends
from memory.journal import GENESIS, body_of, seal_of
from schemas.forensics.backup import Problem, lack
from schemas.forensics.erasure import Erasure
from schemas.forensics.repair import Repair


@dataclass(frozen=True, slots=True)
class _Commit:
    repository: Repository
    id: str
    where: str
    lacks: tuple[Erasure, ...] = ()
    """The erasures that were made after it."""
    mended_since: frozenset[str] = frozenset()
    """The files that a repair has written again."""

    def __str__(self) -> str:
        return f"commit {self.id[:12]}{self.where}"


class Witnesses:
    def __init__(
        self,
        home: Home,
        address: str | None,
        branch: str,
        erasures: Sequence[Erasure] = (),
        identity: Path | None = None,
        repairs: Sequence[Repair] = (),
        history: Repository | None = None,
    ) -> None:
        self._home, self._erasures, self._identity = home, erasures, identity
        self._repairs = repairs
        self.before_erasure = False
        self._before_erasures: Counter[str] = Counter()
        """By witness: the records that differ, as erasures say that they do."""
        self.names: list[str] = []
        self.notes: list[str] = []
        self.problems: list[Problem] = []
        self.sealed_files: dict[str, str] = {}
        """The blobs and archives that were backed up, each with where."""
        self._heads: dict[str, list[tuple[_Commit, Head]]] = defaultdict(list)
        self._copies: dict[str, list[tuple[_Commit, Entry]]] = defaultdict(list)
        self._indexed: dict[str, tuple[int, bytes]] = {}
        self._scratch = tempfile.TemporaryDirectory(prefix="springdrift-verify-")
        try:
            if address:
                self._hear_remote(home, address, branch)
            self._hear_git(history or Repository(home.path))
            self._hear_index(home)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._scratch.cleanup()

    def compare(self, day: Day) -> None:
        hashes = {record.get("hash") for record in day.records.values()}
        copies = self._copies.pop(day.file, [])
        differing = [(commit, entry) for commit, entry in copies if not holds(entry, day.data[: entry.size])]
        explained = {
            commit.repository: _as_mended(day, commit, entry) or self._as_erased(day, commit, entry)
            for commit, entry in differing
        }
        lost = [
            (commit, head)
            for commit, head in self._heads.pop(day.file, [])
            if head.hash not in hashes and head.hash not in explained.get(commit.repository, ())
        ]
        for commit, head in lost[:1]:
            self._lost(day, commit, f"{commit.id}:{day.file}", at_latest=head.line)
            # One for each, so that a repair accepts these and no later ones.
            first = self.problems.pop()
            self.problems += [first.model_copy(update={"about": lack(it.hash)}) for _, it in lost]
        for commit, entry in differing:
            if not explained[commit.repository]:
                self._lost(day, commit, entry.oid)
        size, tail = self._indexed.pop(day.file, (0, b""))
        # Only the newline may be lacking: that loses no record, and the next start puts it back.
        if not (day.data + b"\n")[:size].endswith(tail):
            line = day.data.count(b"\n", 0, size - 1) + 1
            what = "is cut off" if len(day.data) < size else "or an earlier line was changed"
            if not any(problem.file == day.file for problem in self.problems):
                self._report(day.file, line, f"{what}: the index saw this file end otherwise, at byte {size}")

    def compare_pack(self, file: str, data: bytes) -> None:
        for commit, entry in self._copies.pop(file, []):
            if holds(entry, data[: entry.size]) or any(file in it.packs for it in commit.lacks):
                continue
            if file not in commit.mended_since or digests_in(
                commit.repository.content(entry.oid)
            ) - digests_in(data):
                self._report(file, None, f"was cut short or changed: it is not as {commit} has it")

    def miss_the_rest(self) -> None:
        """Call it once each file has been compared."""
        holders = {file: heads[-1][0] for file, heads in self._heads.items()}
        holders |= {file: copies[0][0] for file, copies in self._copies.items()}
        for file, commit in holders.items():
            what = f"the whole file is missing, though {commit} has it"
            self.problems.append(Problem(file=file, line=1, what=what, about=lack(file)))
        for witness, count in self._before_erasures.items():
            self.notes.append(
                f"{witness[0].upper()}{witness[1:]} is from before an erasure, and may still hold what was"
                f" erased. Records that differ, as the erasure lists them: {count:,}."
            )
        for file in self._indexed:
            self._report(file, 1, "the whole file is missing, though the index has it")

    def _as_erased(self, day: Day, commit: _Commit, entry: Entry) -> set[str]:
        """The hashes in its copy, if that differs only where an erasure says so."""
        if not commit.lacks:
            return set()
        theirs, ours = lines_of(whole_lines(commit.repository.content(entry.oid))), lines_of(day.data)
        if _first_difference(theirs, ours, day.file, commit.lacks):
            return set()
        pairs = zip(theirs, ours, strict=False)
        self._before_erasures[str(commit)] += sum(body_of(was) != body_of(now) for was, now in pairs)
        return {seal.hash for seal in map(seal_of, theirs) if seal}

    def _lost(self, day: Day, commit: _Commit, copy: str, at_latest: int | None = None) -> None:
        theirs, ours = [], lines_of(day.data)
        with contextlib.suppress(GitError):
            theirs = lines_of(whole_lines(commit.repository.content(copy)))
        if line := _first_difference(theirs, ours, day.file, commit.lacks) or at_latest:
            line = min(line, len(ours) + 1)
            what = (
                "is cut off, with all after it, though {} has it"
                if line > len(ours)
                else "is not as {} has it"
            )
            self._report(day.file, line, what.format(commit))

    def _hear_git(self, repository: Repository) -> None:
        try:
            if repository.exists and (tip := repository.tip()):
                return self._hear(_Commit(repository, tip, ""), "git")
            self.notes.append("There is no backup to compare with, so a store's lost end may not show.")
        except GitError as error:
            if str(error) == GIT_MISSING:
                self.notes.append("git is not installed, so the journal was NOT compared with its backups.")
            else:
                self._report(".git", None, f"cannot be read. {error}")

    def _hear_remote(self, home: Home, address: str, branch: str) -> None:
        repository, shown = Repository(Path(self._scratch.name)), without_credentials(address)
        repository.create()
        branch = remote.fetch(repository, address, branch, self._identity)
        tip = str(repository.resolve(f"{remote.FETCHED}/{branch}"))
        if not (theirs := repository.entries(tip, "identity/agent-id").get("identity/agent-id")):
            raise GitError(f"{shown} does not hold a Springdrift home.")
        if str(home.agent_id).encode() not in repository.content(theirs.oid):
            self._report("identity/agent-id", 1, f"is not the agent that {shown} holds")
        else:
            self._hear(_Commit(repository, tip, " of the remote"), shown)

    def _hear(self, tip: _Commit, name: str) -> None:
        repository, label = tip.repository, str(tip)
        entries = repository.entries(tip.id, "memory", sizes=True)
        held = (
            entry.oid
            for file, entry in entries.items()
            if file.split("/")[1] in (Erasure.store, Repair.store)
        )
        known = b"".join(map(repository.content, held))
        tip = replace(
            tip,
            lacks=tuple(it for it in self._erasures if it.id.encode() not in known),
            mended_since=frozenset(
                file for it in self._repairs if it.id.encode() not in known for file in it.files
            ),
        )
        self.before_erasure |= bool(tip.lacks and tip.where)
        for commit, head in recorded_heads(repository, tip.id):
            self._heads[head.file].append((replace(tip, id=commit), head))
        # The files too, since a commit made by hand records no heads.
        loose = []
        for file, entry in entries.items():
            if DAY_FILE.fullmatch(file) or PACK_FILE.fullmatch(file):
                self._copies[file].append((tip, entry))
            elif BLOB_NAME.fullmatch(file.rpartition("/")[2]):
                loose.append(file)
        gone = {file for file in loose if tip.lacks and not (self._home.path / file).exists()}
        excused = gone if len(gone) <= sum(it.blobs_replaced for it in tip.lacks) else set()
        self.sealed_files |= {file: label for file in loose if file not in excused}
        self.names.append(f"{name} up to {tip.id[:12]} ({self._home.when(repository.time_of(tip.id))})")

    def _hear_index(self, home: Home) -> None:
        if (ends := indexed_ends(home, Path(self._scratch.name))) is None:
            self.notes.append("The index, which is only a cache, could not be read.")
        elif (home.cache / "index.sqlite").exists():
            self._indexed = ends
            self.names.append("the index")

    def _report(self, file: str, line: int | None, what: str) -> None:
        self.problems.append(Problem(file=file, line=line, what=what))


def indexed_ends(home: Home, scratch: Path) -> dict[str, tuple[int, bytes]] | None:
    """Each file's size and last bytes, as the index saw them. None if it cannot be read."""
    if not (home.cache / "index.sqlite").exists():
        return {}
    try:
        copy_index(home.cache / "index.sqlite", copy := scratch / "index.sqlite")
        with contextlib.closing(sqlite3.connect(copy)) as db:
            rows = file_ends(db)
        return {f"memory/{store}/{day}.jsonl": (int(n), bytes(end)) for store, day, n, end in rows}
    except (sqlite3.Error, OSError, TypeError, ValueError):
        return None


def _as_mended(day: Day, commit: _Commit, entry: Entry) -> set[str]:
    """The hashes in its copy, if a repair has since written the file again and kept each of its records."""
    if day.file not in commit.mended_since:
        return set()
    theirs = list(sound_lines(commit.repository.content(entry.oid)))
    ids = {it["id"] for it in day.records.values()}
    return {GENESIS, *(line.hash for line in theirs)} if all(line.id in ids for line in theirs) else set()


def _first_difference(
    theirs: list[bytes], ours: list[bytes], file: str, since: Sequence[Erasure]
) -> int | None:
    """An erasure changes the lines that it lists, and in that store the seals of all that follow."""
    listed = {number for erasure in since for number in erasure.lines.get(file, ())}
    store = file.rpartition("/")[0] + "/"
    sealed_again = any(
        it.startswith(store) and file_order(it) <= file_order(file)
        for erasure in since
        for it in erasure.lines
    )
    for number, (was, now) in enumerate(zip_longest(theirs, ours[: len(theirs)]), start=1):
        if was != now and not (now and sealed_again and (number in listed or body_of(was) == body_of(now))):
            return number
    return None
