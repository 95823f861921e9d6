"""A repair from start to end: read the copies, make the mended files aside, check them, and swap them in."""

import contextlib
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from memory.audit.verify import Progress, all_problems, one_a_place
from memory.audit.verify_erasures import key_name, on_record, unforged
from memory.audit.verify_witnesses import indexed_ends
from memory.backup import remote
from memory.backup.contents import DAY_FILE
from memory.disk import make_folder, write_whole
from memory.git import AUTHOR, GitError, Repository, linked_copy
from memory.home import Home
from memory.journal import Journal
from memory.origin import adopt
from memory.repair import edited
from memory.repair.copies import Copy, fetched, is_sound, salvaged
from memory.repair.mending import Mended, Mending
from schemas.base import now
from schemas.errors import OperatorError
from schemas.forensics.backup import Problem
from schemas.forensics.erasure import Erasure
from schemas.forensics.repair import Repair, RepairReport

SET_ASIDE = "cache/damaged"
"""No backup holds it, and an erasure deletes it."""

_END_LOST = "has lost one or more records at its end"


class Repairer:
    """Close it afterwards. It fetches the remote once, however often it is asked."""

    def __init__(self, home: Home, identity: Path | None = None) -> None:
        self._home, self._identity = home, identity
        self._scratch = tempfile.TemporaryDirectory(prefix="springdrift-repair-")
        self._aside = home.path / SET_ASIDE / f"{now():%Y-%m-%d-%H%M%S}-{uuid.uuid4().hex[:4]}"
        self._notes: list[str] = []

    def close(self) -> None:
        self._scratch.cleanup()

    def mend_edits(self, *, dry_run: bool = False) -> RepairReport:
        """It comes first and needs no lock, since the home cannot even be opened without some of these."""
        if not (names := edited.damaged_edits(self._home)):
            return RepairReport()
        own, mended, unmended, notes = _copy_in(self._own()[0]), [], [], []
        for name in names:
            if (good := edited.last_good(name, own)) is None:
                unmended.append(name)
                continue
            mended.append(name)
            if b"[secret]" in good:
                notes.append(f"In {name}, replace each [secret]: no backup holds those.")
            if not dry_run:
                self._set_aside(name)
                write_whole((self._home.path / name).resolve(), good)
        return RepairReport(mended=mended, unmended=unmended, notes=notes)

    def preview(self, progress: Progress = lambda share: None) -> RepairReport:
        """It only reads, so it is safe beside a running agent."""
        return self._draft(Home(self._folder()), progress)[0]

    def repair(self, progress: Progress = lambda share: None) -> RepairReport:
        """Hold `home.claim()`. Commit afterwards."""
        home = self._home
        try:
            report, mended, record = self._draft(new := Home(home.swap.new), progress)
            if not report.needed:
                return report
            replaced = [file for file, it in mended.items() if it.data is not None]
            removed = [file for file in mended if file not in replaced]
            for file in [*mended, *[".git"] * bool(report.repository)]:
                self._set_aside(file)
            if record:
                replaced.append(self._put_on_record(new, record))
                removed += [f"cache/index.sqlite{suffix}" for suffix in ("", "-wal", "-shm")]
            for file in replaced:
                make_folder((home.path / file).parent)
            home.swap.decide([*dict.fromkeys(replaced), *[".git"] * bool(report.repository)], removed)
        except OSError as error:
            if not home.swap.decided:
                raise OperatorError(f"Nothing was repaired: {error.strerror or error}.") from error
        finally:
            home.swap.finish()
        return report.model_copy(update={"repair_id": record and record.id})

    def _draft(self, new: Home, progress: Progress) -> tuple[RepairReport, dict[str, Mended], Repair | None]:
        home = self._home
        repository, broken = self._own()
        own, theirs, erasures = self._usable(_copy_in(repository), broken)
        unknown = bool(theirs and not theirs.barred and not _has(own, theirs.tip))
        rival = theirs if unknown and not broken and own and not _begun_afresh(own, theirs) else None
        copies = [copy for copy in (None if rival else theirs, own) if copy]
        problems = all_problems(home, lambda share: progress(share / 2))
        mended = Mending(home, copies, rival).of_all(problems)
        how = self._new_repository(new, repository, broken, theirs, lacks_theirs=unknown and not rival)
        last = next(reversed(unforged(home, Repair)[0]), None)
        accepted = set(last.accepted if last else ())
        report = RepairReport(repository=how, notes=self._notes)
        if not mended and all(it.about in accepted or it.file == ".git" for it in problems):
            return report, {}, None
        record = Repair(
            id=f"repair-{uuid.uuid4()}", files=list(mended), erasures=erasures, key=key_name(home)
        )
        _furnish(new, home, mended)
        history = Repository(new.path if how else home.path)
        left = all_problems(new, lambda share: progress(0.5 + share / 2), record, history)
        if stubborn := [it for it in left if not it.about]:
            raise OperatorError(f"Nothing was repaired, because this cannot be mended: {stubborn[0]}.")
        ends = [Problem(file=file, what=_END_LOST) for file in self._ends_lost(new, mended)]
        ends += [
            it for it in (last.missing if last else ()) if not it.about and not _regained(mended, it.file)
        ]
        missing = one_a_place([*(it for it in left if it.loss), *ends])
        record = record.model_copy(update={"missing": missing, "accepted": sorted({it.about for it in left})})
        changes = {
            "mended": [file for file in mended if _regained(mended, file)],
            "set_aside": [file for file in mended if not _regained(mended, file)],
            "missing": missing,
            "recorded": True,
        }
        return report.model_copy(update=changes), mended, record

    def _usable(self, own: Copy | None, broken: bool) -> tuple[Copy | None, Copy | None, int]:
        """Its own copy, the remote's if that can be used, and the number of erasures."""
        theirs = self._remote
        in_own, in_theirs = (copy.erasures() if copy else {} for copy in (own, theirs))
        erasures = {it.id: it for _, _, it in on_record(self._home, Erasure)} | in_own
        if own and not broken and in_theirs.keys() - erasures.keys():
            theirs = None  # Another copy of the agent has rewritten it.
        # The home's own repository is rewritten with each erasure, so only the remote can be behind one.
        if theirs:
            theirs = Copy(
                theirs.repository, theirs.tip, [it for it in erasures.values() if it.id not in in_theirs]
            )
        return own, theirs, len(erasures)

    def _own(self) -> tuple[Repository, bool]:
        """The home's repository, or what can be saved of it, and whether it is broken."""
        repository = Repository(self._home.path)
        if not repository.exists or is_sound(repository):
            return repository, False
        if repository.is_shared:
            own = self._home.path / ".git"
            raise OperatorError(f"{own} is broken, and is shared with another folder. `git fsck` says more.")
        with contextlib.suppress(GitError):
            return salvaged(self._home, self._folder()), True
        return Repository(self._folder()), True

    @cached_property
    def _remote(self) -> Copy | None:
        try:
            if (settings := self._home.settings().backup).remote:
                return fetched(self._home, settings, self._own()[0], self._folder(), self._identity)
        except OperatorError as error:
            self._notes.append(f"The remote was not used. {error}")
        return None

    def _new_repository(
        self, new: Home, own: Repository, broken: bool, theirs: Copy | None, lacks_theirs: bool
    ) -> str:
        """Make one in `new` if the home needs it, and say how."""
        lost = not own.exists and (self._home.cache / "backup.json").exists()
        if not (broken or lost or lacks_theirs):
            return ""
        make_folder(new.path)
        repository = Repository(new.path)
        if not lacks_theirs and own.exists and is_sound(own) and own.resolve():
            linked_copy(own.folder / ".git", new.path / ".git")
            how = "with all its history"
        elif theirs and not theirs.barred:
            linked_copy(theirs.repository.folder / ".git", new.path / ".git")
            how = "from the remote"
        else:
            repository.create()
            how = "without its earlier commits"
        if how != "with all its history" and own.exists:
            remote.copy_remotes(own, repository)
        if repository.resolve():
            repository.run("read-tree", "HEAD")
        adopt(new)
        return how

    def _ends_lost(self, new: Home, mended: dict[str, Mended]) -> Iterator[str]:
        """No later record shows these: only the damaged bytes did, or the index."""
        yield from (file for file, it in mended.items() if it.lost_its_end)
        for file, (_, tail) in (indexed_ends(self._home, self._folder()) or {}).items():
            data = path.read_bytes() if (path := new.path / file).exists() else b""
            if DAY_FILE.fullmatch(file) and tail.endswith(b'"}\n') and tail not in data:
                yield file

    def _put_on_record(self, new: Home, record: Repair) -> str:
        journal = Journal(new.memory)
        for day in journal.days(Repair.store)[-1:]:  # It may be a link to the home's own.
            write_whole(path := journal.path(Repair.store, day), path.read_bytes())
        signed = record.model_copy(update={"signature": self._home.sign(*record.statement)})
        (line,) = journal.append(Repair.store, [signed])
        return new.name_of(journal.path(line.store, line.day))

    def _set_aside(self, name: str) -> None:
        if (path := self._home.path / name).exists():
            make_folder((self._aside / name).parent)
            (linked_copy if path.is_dir() else shutil.copyfile)(path, self._aside / name)

    def _folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch.name))


def _furnish(new: Home, home: Home, mended: dict[str, Mended]) -> None:
    """The home as it will be: the mended files, and links to all the others."""
    make_folder(new.memory)
    for path in home.memory.rglob("*"):
        if path.is_file() and (file := home.name_of(path)) not in mended:
            (new.path / file).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            (new.path / file).symlink_to(path)
    for file, it in mended.items():
        if it.data is not None:
            write_whole(new.path / file, it.data)
    new.identity.symlink_to(home.identity)
    new.secrets.symlink_to(home.secrets)


def _copy_in(repository: Repository) -> Copy | None:
    with contextlib.suppress(GitError):
        if repository.exists and (tip := repository.resolve()):
            return Copy(repository, tip)
    return None


def _has(own: Copy | None, commit: str) -> bool:
    with contextlib.suppress(GitError):
        return bool(own and own.repository.resolve(commit))
    return False


def _begun_afresh(own: Copy, theirs: Copy | None) -> bool:
    """By the agent alone, after the loss of `.git`, so that nothing is lost with this history."""
    by = set(own.repository.text("log", "--all", "--format=%ce").split())
    return by == {AUTHOR[1]} and bool(theirs and own.root != theirs.root)


def _regained(mended: dict[str, Mended], file: str) -> bool:
    return file in mended and mended[file].regained
