"""An erasure from start to end: find, make the new home aside, check it, and swap it in."""

import uuid
from collections.abc import Callable

from character.files import ConfigError
from memory.audit.verify import Progress, verify
from memory.audit.verify_erasures import key_name
from memory.backup.contents import PACK_FILE
from memory.erasure import elsewhere
from memory.erasure.history import HistoryRewrite, check_rewritable, held_in_history
from memory.erasure.rewrite import Rewrite, Rewritten
from memory.erasure.scrubber import Target
from memory.erasure.targets import Finder
from memory.format import check_format
from memory.git import Repository
from memory.home import Home
from memory.journal import STORES, Journal
from schemas.forensics.erasure import Erasure, ErasureReport, Subject


class Eraser:
    def __init__(self, home: Home, subject: Subject, name: str, *, on_a_cluster: bool = False) -> None:
        """`name` is the text itself, or an id."""
        check_format(home.memory)
        self._home, self._subject, self._name, self._on_a_cluster = home, subject, name, on_a_cluster
        self._repository = Repository(home.path)

    def preview(self, progress: Progress = lambda share: None) -> ErasureReport:
        """It only reads, so it is safe beside a running agent."""
        target = Finder(self._home).target(self._subject, self._name)
        return self._report(target, Rewrite(self._home, target, None).run(progress))

    def erase(self, reason: str, progress: Progress = lambda share: None) -> ErasureReport:
        """Hold `home.claim()`, with no agent and no Temporal server running."""
        home = self._home
        try:
            self._check(_part(progress, 0, 0.2))
            report, replaced = self._prepare(reason, progress)
            if report.found:
                removed = [path.relative_to(home.path).as_posix() for path in elsewhere.disposable(home)]
                home.swap.decide(replaced, removed)
        except OSError as error:
            if not home.swap.decided:
                raise ConfigError(f"Nothing was erased: {error.strerror or error}.") from error
        finally:
            home.swap.finish()
        return report

    def _check(self, progress: Progress) -> None:
        home, journal = self._home, Journal(self._home.memory)
        if home.memory.is_mount() or any(path.is_symlink() for path in [home.memory, *home.memory.glob("*")]):
            raise ConfigError(f"{home.memory} is or holds a link or a mount, so it cannot be swapped whole.")
        if self._repository.exists:
            check_rewritable(self._repository)
        for store in STORES:
            for day in journal.days(store)[-1:]:
                journal.mend(store, day)
        # Sealing the chains again would make any damage look like the truth.
        if problems := verify(home, progress=progress).problems:
            raise ConfigError(
                f"Nothing was erased, because the record is damaged: {problems[0]}."
                " Mend that first: `springdrift audit verify` lists it all."
            )

    def _prepare(self, reason: str, progress: Progress) -> tuple[ErasureReport, list[str]]:
        home, new = self._home, Home(self._home.swap.new)
        target = Finder(home).target(self._subject, self._name)
        rewritten = Rewrite(home, target, new.path).run(_part(progress, 0.2, 0.6))
        if not (report := self._report(target, rewritten)).found:
            return report, []
        record = self._record(target, rewritten, reason)
        Journal(new.memory).append(Erasure.store, [record])
        for store in STORES:
            (new.memory / store).mkdir(mode=0o700, exist_ok=True)
        replaced = ["memory", *elsewhere.in_workspaces_and_logs(home, target.needles)]
        for name in replaced[1:]:
            elsewhere.copy_without(target.needles, home.path / name, new.path / name)
        if self._repository.exists:
            history = HistoryRewrite(self._repository, Repository(new.path), rewritten, target.needles)
            history.run(_part(progress, 0.6, 0.8))
            replaced.insert(1, ".git")
        new.identity.symlink_to(home.identity)
        new.secrets.symlink_to(home.secrets)
        if problems := verify(new, progress=_part(progress, 0.8, 1)).problems:
            raise ConfigError(f"Nothing was erased, because the record would not be whole: {problems[0]}.")
        return report.model_copy(update={"erasure_id": record.id}), replaced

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

    def _report(self, target: Target, rewritten: Rewritten) -> ErasureReport:
        home, needles = self._home, target.needles
        others = elsewhere.in_workspaces_and_logs(home, needles)
        if self._repository.exists and self._repository.tip():
            others += [f"{name} in git's history" for name in held_in_history(self._repository, needles)]
        if not (rewritten.lines or rewritten.blobs or rewritten.kept):
            scraps = [*elsewhere.disposable(home), *Journal(home.memory).torn_files()]
            others += [path.relative_to(home.path).as_posix() for path in elsewhere.holding(scraps, needles)]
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
            out_of_reach=elsewhere.out_of_reach(home.settings(), self._on_a_cluster),
        )


def _part(progress: Progress, start: float, end: float) -> Callable[[float], None]:
    return lambda share: progress(start + share * (end - start))
