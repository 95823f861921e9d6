"""The erasures and repairs on record: whether our key signed them, and whether all is as they left it."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

from memory.audit.verify_chains import Day
from memory.backup.heads import lines_of
from memory.home import Home
from memory.journal import ReadOnlyJournal, body_of, fingerprint, is_intact
from schemas.forensics.backup import ErasureSeen, Problem, lack
from schemas.forensics.erasure import Erasure
from schemas.forensics.repair import Repair

_Signed = TypeVar("_Signed", Erasure, Repair)


def key_name(home: Home) -> str:
    return home.sign("key")[:16]


class Erasures:
    def __init__(self, home: Home, repairs: Sequence[Repair] = ()) -> None:
        self.seen: list[ErasureSeen] = []
        self.records, self.problems = unforged(home, Erasure)
        self._lines: dict[str, dict[int, str]] = {}
        for number, record in enumerate(self.records, start=1):
            moved = {file for it in repairs if it.erasures >= number for file in it.files}
            for changed in record.lines.keys() - moved:
                self._lines.setdefault(changed, {}).update(record.lines[changed])
            listed = {changed: sorted(lines) for changed, lines in record.lines.items()}
            facts = record.model_dump(include={"id", "timestamp", "subject", "reason"})
            self.seen.append(ErasureSeen(**facts, lines=listed, signed=signed_by(home, record)))

    def check(self, day: Day) -> None:
        lines = lines_of(day.data) if day.file in self._lines else []
        for number, left in self._lines.pop(day.file, {}).items():
            if not 0 < number <= len(lines) or fingerprint(body_of(lines[number - 1])) != left:
                what, about = "is not as an erasure left it", lack(day.file, left)
                self.problems.append(Problem(file=day.file, line=number, what=what, about=about))

    def miss_the_rest(self) -> None:
        what = "the whole file is missing, though an erasure names it"
        self.problems += (Problem(file=file, line=1, what=what, about=lack(file)) for file in self._lines)


def unforged(home: Home, kind: type[_Signed]) -> tuple[list[_Signed], list[Problem]]:
    """Those on record, and a problem in place of each that is forged."""
    records, problems = [], []
    for file, line, record in on_record(home, kind):
        if signed_by(home, record) is False:
            what = "is not signed by this home's key"
            problems.append(Problem(file=file, line=line, what=what, about=lack(record.id)))
        else:
            records.append(record)
    return records, problems


def on_record(home: Home, kind: type[_Signed]) -> Iterator[tuple[str, int, _Signed]]:
    """Each with its file and line. The check of the chains names any that is damaged."""
    journal = ReadOnlyJournal(home.memory)
    for day in journal.days(kind.store):
        for number, line in enumerate(journal.lines(kind.store, day), start=1):
            with contextlib.suppress(ValueError):
                if is_intact(line.data):
                    yield f"memory/{kind.store}/{day}.jsonl", number, kind.model_validate_json(line.data)


def signed_by(home: Home, record: Erasure | Repair) -> bool | None:
    """None if the key that signed it is not here: a clone has none, and a restored home has a later one."""
    if not home.has_key:
        return None
    if home.signed(record.signature, *record.statement):
        return True
    return None if record.key != key_name(home) and home.key_made_at > record.timestamp else False
