"""Checking a home: its chains, what its records refer to, and what git and the index remember of it.

It only reads, and an agent may be writing meanwhile: each piece of evidence is taken before the thing
that it is evidence of, and the journal only grows.
"""

import contextlib
import os
from collections.abc import Iterable

from character.files import ConfigError
from memory.audit.verify_chains import Chains
from memory.audit.verify_files import Files
from memory.audit.verify_links import Links
from memory.audit.verify_witnesses import Witnesses
from memory.home import Home
from schemas.forensics.backup import Problem, Verification

_LISTED = 1_000


def verify(home: Home, remote: str | None = None, branch: str = "") -> Verification:
    """`remote` is the address of a repository to compare with, beside the home's own."""
    if not (home.exists or home.memory.is_dir()):
        raise ConfigError(f"{home.path} is not a Springdrift home. Name one with --home.")
    try:
        with contextlib.closing(Witnesses(home, remote, branch)) as witnesses:
            chains, files, links = Chains(home), Files(home), Links()
            for day in chains.read():
                witnesses.compare(day)
                for line, record in day.records.items():
                    files.check(day, line, record)
                    links.note(day, line, record)
            witnesses.miss_the_rest()
            files.check_the_rest(witnesses.sealed_files)
    except OSError as error:
        raise ConfigError(f"{error.filename} cannot be read: {os.strerror(error.errno or 0)}.") from error
    problems = _one_a_place(
        [*_in_order(chains.problems + witnesses.problems), *files.problems, *_in_order(links.problems())]
    )
    return Verification(
        ok=not problems,
        records=chains.records,
        blobs=files.blobs,
        histories=files.histories,
        witnesses=witnesses.names,
        notes=chains.notes + witnesses.notes,
        problem_count=len(problems),
        problems=problems[:_LISTED],
    )


def _in_order(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: (problem.file, problem.line or 0))


def _one_a_place(problems: list[Problem]) -> list[Problem]:
    first: dict[tuple[str, int | None], Problem] = {}
    for problem in problems:
        first.setdefault((problem.file, problem.line), problem)
    return list(first.values())
