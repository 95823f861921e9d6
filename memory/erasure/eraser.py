"""An erasure from start to end: find, make the new home aside, check it, and swap it in.

The long part is done on a still copy, beside a running agent. The agent need pause only while the files
that it has added to since are done again.
"""

import contextlib
import shutil
import uuid
from collections.abc import Callable
from dataclasses import dataclass

import filelock

from memory.audit.verify import Progress, verify
from memory.audit.verify_erasures import key_name, unforged
from memory.backup.contents import PACK_FILE
from memory.backup.remote import note_erasure
from memory.disk import make_folder
from memory.erasure import elsewhere
from memory.erasure.history import HistoryRewrite, check_rewritable, held_in_history
from memory.erasure.rewrite import Rewrite, Rewritten
from memory.erasure.scrubber import Target
from memory.erasure.still import Overtaken, Still
from memory.erasure.targets import Finder, ReadFile
from memory.format import check_format
from memory.git import Repository
from memory.home import Home
from memory.journal import STORES, Journal
from schemas.errors import OperatorError
from schemas.forensics.erasure import Erasure, ErasureReport, Subject
from schemas.forensics.repair import Repair

_INDEX = "cache/index.sqlite"


@dataclass(frozen=True)
class _Draft:
    still: Still
    new: Home
    target: Target
    rewrite: Rewrite
    in_history: list[str]


class Eraser:
    def __init__(
        self,
        home: Home,
        subject: Subject,
        name: str,
        *,
        on_a_cluster: bool = False,
        read_file: ReadFile | None = None,
        build_index: Callable[[Home], None] = lambda new: None,
    ) -> None:
        """`name` is the text itself, or an id. Without `read_file`, an unread file is only named."""
        check_format(home.memory)
        self._home, self._subject, self._name, self._on_a_cluster = home, subject, name, on_a_cluster
        self._read_file, self._build_index = read_file, build_index
        self._repository = Repository(home.path)
        self._lock = filelock.FileLock(home.draft_lock, blocking=False, thread_local=False)
        self._draft: _Draft | None = None

    def preview(self, progress: Progress = lambda share: None) -> ErasureReport:
        """It only reads, so it is safe beside a running agent."""
        target = Finder(self._home, self._read_file).target(self._subject, self._name)
        rewritten = Rewrite(self._home, target, None).run(progress)
        return self._report(target, rewritten, _in_history(self._repository, target))

    def prepare(self, progress: Progress = lambda share: None) -> None:
        """Do all that can be done beside a running agent. Then call `erase`, or else `close`."""
        try:
            self._prepare(progress)
            assert self._draft
            # The Archivist may have added to the cycle meanwhile. If so, all is prepared once more.
            with contextlib.suppress(Overtaken):
                return self._look_again(self._draft)
            self._prepare(progress)
        except OSError as error:
            raise OperatorError(f"Nothing was erased: {error.strerror or error}.") from error

    def erase(self, reason: str, progress: Progress = lambda share: None) -> ErasureReport:
        """Hold `home.claim()`, with no agent and no Temporal server running."""
        home, journal = self._home, Journal(self._home.memory)
        try:
            for store in STORES:
                for day in journal.days(store)[-1:]:
                    journal.mend(store, day)
            report, replaced = self._finished(reason, progress)
            if report.found:
                removed = {home.name_of(path) for path in elsewhere.disposable(home)}
                make_folder(home.cache)
                make_folder(home.swap.new.parent)
                (home.draft / "new").rename(home.swap.new)
                self.close()  # First, since the still copy holds what is to go.
                home.swap.decide(replaced, sorted(removed.difference(replaced)))
        except OSError as error:
            if not home.swap.decided:
                raise OperatorError(f"Nothing was erased: {error.strerror or error}.") from error
        finally:
            self.close()
            home.swap.finish()
        return report

    def close(self) -> None:
        self._draft = None
        if self._lock.is_locked:
            shutil.rmtree(self._home.draft, ignore_errors=True)
            self._lock.release()

    def _prepare(self, progress: Progress) -> _Draft:
        home = self._home
        if home.memory.is_mount() or any(path.is_symlink() for path in [home.memory, *home.memory.glob("*")]):
            raise OperatorError(
                f"{home.memory} is or holds a link or a mount, so it cannot be swapped whole."
            )
        self.close()
        try:
            make_folder(home.draft.parent)
            self._lock.acquire()
        except filelock.Timeout:
            raise OperatorError(f"Another erasure is under way in {home.path}.") from None
        shutil.rmtree(home.draft, ignore_errors=True)
        if self._repository.exists:
            check_rewritable(self._repository)
        still, new = Still(home, home.draft / "old"), Home(home.draft / "new")
        # Sealing the chains again would make any damage look like the truth.
        if problems := verify(home, progress=_part(progress, 0, 0.2)).problems:
            raise OperatorError(
                f"Nothing was erased, because the record is damaged: {problems[0]}."
                " Mend that first: `springdrift repair`."
            )
        for copy in (still.copy, new):
            make_folder(copy.memory)
            copy.identity.symlink_to(home.identity)
            copy.secrets.symlink_to(home.secrets)
        target = Finder(still.copy, self._read_file).target(self._subject, self._name)
        rewritten = (rewrite := Rewrite(still.copy, target, new.path)).run(_part(progress, 0.2, 0.5))
        if (old := Repository(still.copy.path)).exists:
            mended = {file for repair in unforged(home, Repair)[0] for file in repair.files}
            history = HistoryRewrite(old, Repository(new.path), rewritten, target.needles, mended)
            history.run(_part(progress, 0.5, 0.7))
        # The check needs this erasure on record, since that outdates what earlier ones say of the same lines.
        journal = Journal(new.memory)
        (line,) = journal.append(Erasure.store, [self._record(target, rewritten, "")])
        if problems := verify(new, progress=_part(progress, 0.7, 0.9)).problems:
            raise OperatorError(f"Nothing was erased, because the record would not be whole: {problems[0]}.")
        journal.take_back(line)
        self._build_index(new)
        self._draft = _Draft(still, new, target, rewrite, _in_history(old, target))
        return self._draft

    def _look_again(self, draft: _Draft) -> None:
        if self._subject != "text":
            Finder(self._home, only=draft.still.added()).extend(draft.target)

    def _finished(self, reason: str, progress: Progress) -> tuple[ErasureReport, list[str]]:
        if self._draft:
            with contextlib.suppress(Overtaken):
                return self._catch_up(self._draft, reason)
        try:
            return self._catch_up(self._prepare(progress), reason)
        except Overtaken:
            raise OperatorError("Nothing was erased, because something else is changing the home.") from None

    def _catch_up(self, draft: _Draft, reason: str) -> tuple[ErasureReport, list[str]]:
        """With the parts of the home to replace."""
        home, new, target = self._home, draft.new, draft.target
        added = draft.still.added()
        Finder(home, self._read_file, added).extend(target)
        before = {file: (new.path / file).read_bytes() for file, size in added.items() if size}
        rewritten = draft.rewrite.go_on(home, added)
        # The new history and the new index both rest on these.
        if not all((new.path / file).read_bytes().startswith(data) for file, data in before.items()):
            raise Overtaken
        if not (report := self._report(target, rewritten, draft.in_history)).found:
            return report, []
        record = self._record(target, rewritten, reason)
        Journal(new.memory).append(Erasure.store, [record])
        for store in STORES:
            (new.memory / store).mkdir(mode=0o700, exist_ok=True)
        others = elsewhere.in_workspaces_and_logs(home, target.needles)
        for name in others:
            elsewhere.copy_without(target.needles, home.path / name, new.path / name)
        if self._repository.exists:
            check_rewritable(self._repository)
            note_erasure(self._repository, Repository(new.path))
        made = [name for name in (".git", _INDEX) if (new.path / name).exists()]
        return report.model_copy(update={"erasure_id": record.id}), ["memory", *made, *others]

    def _record(self, target: Target, rewritten: Rewritten, reason: str) -> Erasure:
        record = Erasure(
            id=f"erasure-{uuid.uuid4()}",
            subject=self._subject,
            reason=target.needles.removed_from(reason),
            lines=rewritten.lines,
            packs=list(filter(PACK_FILE.fullmatch, rewritten.ends)),
            blobs_replaced=sum(old != new for old, new in rewritten.replaced.items()),
            key=key_name(self._home),
        )
        return record.model_copy(update={"signature": self._home.sign(*record.statement)})

    def _report(self, target: Target, rewritten: Rewritten, in_history: list[str]) -> ErasureReport:
        home, needles = self._home, target.needles
        others = elsewhere.in_workspaces_and_logs(home, needles) + in_history
        if not (rewritten.lines or rewritten.blobs or rewritten.kept):
            scraps = [*elsewhere.disposable(home), *Journal(home.memory).torn_files()]
            others += [home.name_of(path) for path in elsewhere.holding(scraps, needles)]
        left = elsewhere.in_edited_files(home, needles)
        if rewritten.kept:
            left.append(f"Ids and fixed words that the record is built on. Records: {rewritten.kept:,}.")
        return ErasureReport(
            subject=self._subject,
            findings=rewritten.findings,
            records=sum(map(len, rewritten.lines.values())),
            blobs=rewritten.blobs,
            files=target.files,
            histories=rewritten.histories,
            others=others,
            left=left,
            unsearched=[
                f"{file} {needles.removed_from(why)}"
                for file, why in target.unsearched.items()
                if file not in target.files
            ],
            out_of_reach=elsewhere.out_of_reach(home.settings(), self._on_a_cluster),
        )


def _in_history(repository: Repository, target: Target) -> list[str]:
    found = held_in_history(repository, target.needles) if repository.exists and repository.tip() else []
    return [f"{name} in git's history" for name in found]


def _part(progress: Progress, start: float, end: float) -> Callable[[float], None]:
    return lambda share: progress(start + share * (end - start))
