"""Reading every line of the journal, and telling damage from a line that a crash tore."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from memory.backup.contents import DAY_FILE
from memory.backup.heads import lines_of
from memory.days import file_order
from memory.home import Home
from memory.journal import GENESIS, Journal, is_intact, seal_of
from schemas.forensics.backup import Problem, lack

RawRecord = dict[str, Any]


@dataclass
class Day:
    """One file of the journal."""

    file: str
    data: bytes
    settled_lines: int
    """How many lines it had before the check began. All that those refer to must be there."""
    records: dict[int, RawRecord] = field(default_factory=dict)
    """The intact ones, by line."""

    @property
    def store(self) -> str:
        return self.file.split("/")[1]


class Chains:
    def __init__(self, home: Home) -> None:
        self._home = home
        self.records = 0
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        self._lately: dict[str, set[str]] = {}
        """By store: the hashes in its file before this one."""

    def read(self) -> Iterator[Day]:
        sizes = {file: (self._home.path / file).stat().st_size for file in self._files()}
        files = self._files()
        last_of = {file.split("/")[1]: file for file in files}
        heads: dict[str, str | None] = {}
        for file in files:
            data = (self._home.path / file).read_bytes()
            day = Day(file, data, data.count(b"\n", 0, sizes.get(file, 0)))
            heads[day.store] = self._follow(day, heads.get(day.store, GENESIS), last_of[day.store] == file)
            self.records += len(day.records)
            yield day
        for path in Journal(self._home.memory).torn_files():
            name = self._home.name_of(path)
            if _torn(path.read_bytes()):
                self.notes.append(f"{name} holds a line that a crash tore. It had not counted as written.")
            else:
                self._report(name, 1, "was set aside as torn, but is a whole record that was changed")

    def _files(self) -> list[str]:
        names = map(self._home.name_of, self._home.memory.glob("*/*.jsonl"))
        return sorted(filter(DAY_FILE.fullmatch, names), key=file_order)

    def _follow(self, day: Day, head: str | None, newest: bool) -> str | None:
        """Returns the chain's new head: None after damage, so that one bad line is one problem."""
        lines = lines_of(day.data)
        before, self._lately[day.store] = self._lately.get(day.store, {GENESIS}), (here := set[str]())
        for number, line in enumerate(lines, start=1):
            seal = seal_of(line)
            if newest and number == len(lines) and _torn(line):
                self.notes.append(f"{day.file}:{number} is unfinished: being written, or torn by a crash.")
                # If it lacks only its newline, the next start keeps it.
                if not (seal and seal.intact):
                    break
                line += b"\n"
            if not (seal and seal.intact and line.endswith(b"}\n") and (record := _parsed(line))):
                self._report(day.file, number, "does not match its hash")
                head = None
                continue
            if head and seal.prev != head:
                gone = "an earlier file or its end is" if number == 1 else "a record is"
                self.problems.append(
                    Problem(
                        file=day.file,
                        line=number,
                        what=f"does not follow the record before: {gone} missing or moved",
                        # Its time is what no erasure changes.
                        about=lack(day.store, record.get("timestamp")),
                        # It was written while the records just before it were damaged.
                        loss=seal.prev not in here and seal.prev not in before,
                    )
                )
            here.add(seal.hash)
            head, day.records[number] = seal.hash, record
        return head

    def _report(self, file: str, line: int, what: str) -> None:
        self.problems.append(Problem(file=file, line=line, what=what))


def _torn(line: bytes) -> bool:
    """A crash leaves the start of a line, or zeros where the power failed. It never changes a byte."""
    if b"\0\0" in line:
        return True
    ends_wrongly = any(is_intact(line[:-extra]) for extra in (1, 2))
    return not (line.endswith(b"\n") or ends_wrongly)


def _parsed(line: bytes) -> RawRecord | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    whole = isinstance(record, dict) and all(isinstance(record.get(key), str) for key in ("id", "type"))
    return record if whole else None
