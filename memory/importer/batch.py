"""Giving each imported line an id that is the same in every import, and writing them together."""

from collections import Counter
from typing import TypeVar

from memory.experience.narrative import Narrative
from memory.importer import originals
from memory.importer.lines import Fields
from memory.librarian import Librarian
from schemas.base import Record
from schemas.cases import Case, CaseRevised
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry

R = TypeVar("R", bound=Record)


class Batch:
    """For one store."""

    def __init__(self, store: str, librarian: Librarian, narrative: Narrative) -> None:
        self._librarian, self._narrative = librarian, narrative
        self._read = {
            "narrative": self._entry,
            "cbr": self._case,
            "facts": self._fact,
            "cycle-log": self._event,
        }[store]
        self._waiting: dict[str, Record] = {}
        self._repeats: Counter[str] = Counter()
        self.lines = self.added = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, line: Fields) -> None:
        record = self._read(line)
        self._waiting.setdefault(record.id, record)
        self.lines += 1

    def flush(self) -> None:
        records, self._waiting = list(self._waiting.values()), {}
        if entries := [record for record in records if isinstance(record, NarrativeEntry)]:
            names = {entry.thread_id or "": originals.thread_name(entry) for entry in reversed(entries)}
            self.added += self._narrative.add_all(entries, names)
        else:
            self.added += self._librarian.write_all(records)

    def _event(self, line: Fields) -> Record:
        self._repeats[line.digest] += 1
        return originals.event(line, self._repeats[line.digest])

    def _entry(self, line: Fields) -> Record:
        entry = originals.entry(line)
        if _differs(self._earlier(NarrativeEntry, entry.id), entry, line):
            return entry.model_copy(update={"id": f"{entry.id}/{line.digest}"})
        return entry

    def _case(self, line: Fields) -> Record:
        case = originals.case(line)
        if _differs(self._earlier(Case, case.id), case, line):
            return CaseRevised(
                id=f"{case.id}/{line.digest}", timestamp=case.timestamp, case_id=case.id, case=case
            )
        return case

    def _fact(self, line: Fields) -> Record:
        fact = originals.fact(line)
        earlier = self._earlier(Fact, fact.id)
        if not earlier or not _differs(earlier, fact, line):
            return fact
        retires_its_own = fact.operation == "superseded" and earlier.operation == "write"
        supersedes = fact.id if retires_its_own else fact.supersedes
        return fact.model_copy(update={"id": f"{fact.id}/{line.digest}", "supersedes": supersedes})

    def _earlier(self, kind: type[R], record_id: str) -> R | None:
        waiting = self._waiting.get(record_id)
        return self._librarian.get(kind, record_id) or (waiting if isinstance(waiting, kind) else None)


def _differs(earlier: Record | None, record: Record, line: Fields) -> bool:
    """Whether another line already has this one's id."""
    assigned = {"thread_id"} if line.dated else {"thread_id", "timestamp"}
    return earlier is not None and earlier.model_dump(exclude=assigned) != record.model_dump(exclude=assigned)
