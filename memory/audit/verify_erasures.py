"""The erasures on record: whether the home's key signed them, and whether what they left is still so."""

import contextlib
from collections.abc import Iterator

from memory.audit.verify_chains import Day
from memory.backup.heads import lines_of
from memory.home import Home
from memory.journal import ReadOnlyJournal, body_of, fingerprint
from schemas.forensics.backup import ErasureSeen, Problem
from schemas.forensics.erasure import Erasure


def key_name(home: Home) -> str:
    return home.sign("key")[:16]


class Erasures:
    def __init__(self, home: Home) -> None:
        self.seen: list[ErasureSeen] = []
        self.problems: list[Problem] = []
        self.records: list[Erasure] = []
        """Without any that is forged."""
        self._lines: dict[str, dict[int, str]] = {}
        for file, line, record in _on_record(home):
            if (signed := _signed(home, record)) is False:
                self.problems.append(Problem(file=file, line=line, what="is not signed by this home's key"))
                continue
            self.records.append(record)
            for changed, lines in record.lines.items():
                self._lines.setdefault(changed, {}).update(lines)
            listed = {changed: sorted(lines) for changed, lines in record.lines.items()}
            facts = record.model_dump(include={"id", "timestamp", "subject", "reason"})
            self.seen.append(ErasureSeen(**facts, lines=listed, signed=signed))

    def check(self, day: Day) -> None:
        lines = lines_of(day.data) if day.file in self._lines else []
        for number, left in self._lines.pop(day.file, {}).items():
            if not 0 < number <= len(lines) or fingerprint(body_of(lines[number - 1])) != left:
                self.problems.append(Problem(file=day.file, line=number, what="is not as an erasure left it"))

    def miss_the_rest(self) -> None:
        what = "the whole file is missing, though an erasure names it"
        self.problems += (Problem(file=file, line=1, what=what) for file in self._lines)


def _on_record(home: Home) -> Iterator[tuple[str, int, Erasure]]:
    journal = ReadOnlyJournal(home.memory)
    for day in journal.days(Erasure.store):
        for number, line in enumerate(journal.lines(Erasure.store, day), start=1):
            with contextlib.suppress(ValueError):  # The check of the chains names it.
                yield f"memory/{Erasure.store}/{day}.jsonl", number, Erasure.model_validate_json(line.data)


def _signed(home: Home, record: Erasure) -> bool | None:
    """None if the key that signed it is not here: a clone has none, and a restored home has a later one."""
    if not home.has_key:
        return None
    if home.signed(record.signature, *record.statement):
        return True
    return None if record.key != key_name(home) and home.key_made_at > record.timestamp else False
