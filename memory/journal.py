"""The append-only, hash-chained JSONL files that hold everything the agent knows.

A line is a record's JSON with two more keys at its end: `prev`, the hash of the line before it in the
same store, and `hash`, the SHA-256 of all the bytes in front of `,"hash":`.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from memory.days import day_after, days_in, era_of
from memory.disk import make_folder, read_part, sync_folder, write_whole
from schemas.base import Record, now

log = logging.getLogger(__name__)

STORES = (
    "cycle-log",
    "narrative",
    "threads",
    "facts",
    "cbr",
    "artifacts",
    "tasks",
    "endeavours",
    "comms",
    "schedule",
    "histories",
    "affect",
    "meta",
    "channels",
    "files",
    "calendars",
    "folders",
    "permissions",
    "erasures",
    "repairs",
    "loose-ends",
    "travel",
    "skills",
    "settings",
)
_APPENDING = os.O_RDWR | os.O_CREAT | os.O_APPEND
GENESIS = "0" * 64
_SEAL = re.compile(rb',"prev":"([0-9a-f]{64})"(,"hash":"([0-9a-f]{64})"\})\r?\n?\Z')
# JSON allows these in a string, but many tools would end the line there.
_LINE_BREAKS = re.compile("[\x85\u2028\u2029]")


@dataclass(frozen=True)
class Line:
    store: str
    day: str
    offset: int
    data: bytes

    @property
    def end(self) -> int:
        return self.offset + len(self.data)


@dataclass(frozen=True)
class Seal:
    prev: str
    hash: str
    intact: bool


def seal_of(data: bytes) -> Seal | None:
    found = _SEAL.search(data, max(0, len(data) - 160))
    if not found:
        return None
    claimed = found[3].decode()
    return Seal(found[1].decode(), claimed, hashlib.sha256(data[: found.start(2)]).hexdigest() == claimed)


def is_intact(line: bytes) -> bool:
    return bool((seal := seal_of(line)) and seal.intact)


class Journal:
    """Files only, and one writer at a time. The Librarian adds locking, lookup and idempotence."""

    def __init__(self, folder: Path, first: Callable[[], None] = lambda: None) -> None:
        """`first` is called before each append, to flush what the records may name."""
        self.folder, self._first = folder, first
        self._heads: dict[str, tuple[str, str]] = {}
        self._era: int | None = None

    def path(self, store: str, day: str) -> Path:
        return _day_file(self.folder, store, day)

    def days(self, store: str) -> list[str]:
        return days_in(self.folder / store, ".jsonl")

    def append(self, store: str, records: Sequence[Record]) -> list[Line]:
        """Write and flush. If that fails, the file is left as it was."""
        self._first()
        # Taken out, so that after a failed write the head is read from the disk again.
        last_day, head = self._heads.pop(store) if store in self._heads else self._head(store)
        if self._era is None:  # The stores share it, so that their records can be put in one order.
            self._era = max((era_of(day) for each in STORES for day in self.days(each)[-1:]), default=0)
        day = day_after(last_day, now().date(), self._era)
        self._era = era_of(day)
        path = self.path(store, day)
        try:
            descriptor = os.open(path, _APPENDING, 0o666)
        except FileNotFoundError:
            make_folder(path.parent)
            descriptor = os.open(path, _APPENDING, 0o666)
        try:
            start = offset = os.lseek(descriptor, 0, os.SEEK_END)
            if start and os.pread(descriptor, 1, start - 1) != b"\n":  # Damage must not swallow the record.
                start = offset = start + os.write(descriptor, b"\n")
            lines = []
            for record in records:
                data, head = sealed(body_from(record.model_dump_json()), head)
                lines.append(Line(store, day, offset, data))
                offset += len(data)
            try:
                _write_all(descriptor, b"".join(line.data for line in lines))
                if start == 0:
                    sync_folder(path.parent)
            except OSError:
                os.ftruncate(descriptor, start)
                raise
        finally:
            os.close(descriptor)
        self._heads[store] = day, head
        return lines

    def take_back(self, first: Line) -> None:
        """Undo the last `append`, which nobody has been told of."""
        self._heads.pop(first.store, None)
        with self.path(first.store, first.day).open("ab") as file:
            file.truncate(first.offset)
            os.fsync(file.fileno())

    def lines(self, store: str, day: str, offset: int = 0) -> Iterator[Line]:
        with self.path(store, day).open("rb") as file:
            file.seek(offset)
            for data in file:
                yield Line(store, day, offset, data)
                offset += len(data)

    def read(self, store: str, day: str, offset: int, length: int) -> bytes:
        return read_part(self.path(store, day), offset, length)

    def mend(self, store: str, day: str, offset: int = 0) -> Path | None:
        """Move a torn last line, at or after `offset`, into a file beside the journal, and name that file."""
        last = None
        for last in self.lines(store, day, offset):  # noqa: B007
            pass
        if last is None or (last.data.endswith(b"\n") and _is_json(last.data)):
            return None
        path = self.path(store, day)
        self._heads.pop(store, None)
        with path.open("ab") as file:
            if is_intact(last.data):
                _write_all(file.fileno(), b"\n")
                return None
            aside = path.with_name(f"{path.name}.torn-{hashlib.sha256(last.data).hexdigest()[:12]}")
            write_whole(aside, last.data)
            file.truncate(last.offset)
            os.fsync(file.fileno())
        log.warning("The last line of %s was torn. It is set aside in %s.", path, aside.name)
        return aside

    def torn_files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.jsonl.torn-*"))

    def verify(self) -> list[str]:
        """Every place where a line was changed, removed or put in, by file and line number."""
        problems = []
        for store in STORES:
            head: str | None = GENESIS
            for day in self.days(store):
                for number, line in enumerate(self.lines(store, day), start=1):
                    seal = seal_of(line.data)
                    if seal is None and not line.data.endswith(b"\n"):
                        continue  # Being written just now, or torn: the next start sets it aside.
                    if seal is None or not seal.intact:
                        problems.append(f"{self.path(store, day)}:{number}: does not match its hash")
                    elif head and seal.prev != head:
                        problems.append(f"{self.path(store, day)}:{number}: does not follow the line before")
                    head = seal.hash if seal else None
        return problems

    def _head(self, store: str) -> tuple[str, str]:
        days = self.days(store)
        for day in reversed(days):
            path = self.path(store, day)
            tail = self.read(store, day, max(0, path.stat().st_size - 160), 160)
            # Reading the whole file is needed only after damage.
            seal = seal_of(tail) or _last_seal(self.lines(store, day))
            if seal:
                return days[-1], seal.hash
        return (days[-1] if days else ""), GENESIS


class ReadOnlyJournal(Journal):
    """Safe beside a writer, and on files that cannot be written."""

    def append(self, store: str, records: Sequence[Record]) -> list[Line]:
        raise PermissionError(f"{self.folder} is open for reading only")

    def mend(self, store: str, day: str, offset: int = 0) -> None:
        return None

    def lines(self, store: str, day: str, offset: int = 0) -> Iterator[Line]:
        """Without a last line that is torn, or is being written just now."""
        for line in super().lines(store, day, offset):
            if not line.data.endswith(b"\n") and not seal_of(line.data):
                return
            yield line


@lru_cache(256)
def _day_file(folder: Path, store: str, day: str) -> Path:
    return folder / store / f"{day}.jsonl"


def body_from(text: str) -> bytes:
    """A record's JSON as a line holds it, up to the seal."""
    return _LINE_BREAKS.sub(lambda char: f"\\u{ord(char[0]):04x}", text)[:-1].encode()


def body_of(line: bytes) -> bytes:
    """What stays the same when only an earlier line changes."""
    found = _SEAL.search(line, max(0, len(line) - 160))
    return line[: found.start()] if found else line


def fingerprint(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:32]


def sealed(body: bytes, prev: str) -> tuple[bytes, str]:
    """The line, and its hash."""
    body += f',"prev":"{prev}"'.encode()
    digest = hashlib.sha256(body).hexdigest()
    return body + f',"hash":"{digest}"}}\n'.encode(), digest


def _last_seal(lines: Iterator[Line]) -> Seal | None:
    last = None
    for line in lines:
        last = seal_of(line.data) or last
    return last


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]
    os.fsync(descriptor)


def _is_json(data: bytes) -> bool:
    try:
        json.loads(data)
    except ValueError:
        return False
    return True
