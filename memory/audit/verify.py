"""Checking a home: its chains, what its records refer to, and what git and the index remember of it.

It only reads, and an agent may be writing meanwhile: each piece of evidence is taken before the thing
that it is evidence of, and the journal only grows.
"""

import contextlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from memory.audit.verify_chains import Chains
from memory.audit.verify_erasures import Erasures, unforged
from memory.audit.verify_files import Files
from memory.audit.verify_links import Links
from memory.audit.verify_witnesses import Witnesses
from memory.format import check_format
from memory.git import Repository
from memory.home import Home
from schemas.errors import OperatorError
from schemas.forensics.backup import Problem, Verification
from schemas.forensics.repair import Repair

_LISTED = 1_000

Progress = Callable[[float], None]
"""Is told what share of the work is done."""


def verify(
    home: Home,
    remote: str | None = None,
    branch: str = "",
    progress: Progress = lambda share: None,
    identity: Path | None = None,
) -> Verification:
    """`remote` is the address of a repository to compare with, beside its own. `identity` decrypts it."""
    return _examine(home, progress, remote, branch, identity)[0]


def all_problems(
    home: Home, progress: Progress, pending: Repair | None = None, history: Repository | None = None
) -> list[Problem]:
    """Also those that a repair has put on record. `history` stands for the home's own repository."""
    return _examine(home, progress, pending=pending, history=history)[1]


def _examine(
    home: Home,
    progress: Progress,
    remote: str | None = None,
    branch: str = "",
    identity: Path | None = None,
    pending: Repair | None = None,
    history: Repository | None = None,
) -> tuple[Verification, list[Problem]]:
    if not (home.exists or home.memory.is_dir()):
        raise OperatorError(f"{home.path} is not a Springdrift home. Name one with --home.")
    check_format(home.memory)
    try:
        on_record, forged = unforged(home, Repair)
        repairs = [*on_record, *filter(None, [pending])]
        erasures = Erasures(home, repairs)
        witnesses = Witnesses(home, remote, branch, erasures.records, identity, repairs, history)
        with contextlib.closing(witnesses):
            chains, files, links = Chains(home), Files(home), Links()
            done, total = 0, 1 + sum(path.stat().st_size for path in home.memory.glob("*/????-??-??*"))
            for pack in files.packs():
                files.survey(pack, data := (home.path / pack).read_bytes())
                witnesses.compare_pack(pack, data)
                progress(min((done := done + len(data)) / total, 1))
            for day in chains.read():
                progress(min((done := done + len(day.data)) / total, 1))
                witnesses.compare(day)
                erasures.check(day)
                for line, record in day.records.items():
                    files.check(day, line, record)
                    links.note(day, line, record)
            witnesses.miss_the_rest()
            erasures.miss_the_rest()
            files.check_the_rest(witnesses.sealed_files)
    except OSError as error:
        raise OperatorError(f"{error.filename} cannot be read: {os.strerror(error.errno or 0)}.") from error
    found = [
        *_in_order(chains.problems + witnesses.problems + erasures.problems + forged),
        *files.problems,
        *_in_order(links.problems()),
    ]
    accepted = set(repairs[-1].accepted if repairs else ())
    problems = one_a_place([problem for problem in found if problem.about not in accepted])
    verification = Verification(
        ok=not problems,
        records=chains.records,
        blobs=files.blobs,
        histories=files.histories,
        witnesses=witnesses.names,
        notes=[*chains.notes, *witnesses.notes, *(_note_on(one, home) for one in on_record)],
        erasures=erasures.seen,
        missing=repairs[-1].missing[:_LISTED] if repairs else [],
        before_erasure=witnesses.before_erasure,
        problem_count=len(problems),
        problems=problems[:_LISTED],
    )
    return verification, found


def _note_on(repair: Repair, home: Home) -> str:
    return f"Repaired on {home.when(repair.timestamp)} ({repair.id}). Files: {len(repair.files):,}."


def _in_order(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: (problem.file, problem.line or 0))


def one_a_place(problems: list[Problem]) -> list[Problem]:
    first: dict[tuple[str, int | None], Problem] = {}
    for problem in problems:
        first.setdefault((problem.file, problem.line), problem)
    return list(first.values())
