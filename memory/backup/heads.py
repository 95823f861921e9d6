"""The last record of each journal file that a commit changed, as the commit's message names it.

A head that was once in a message must be in the journal for ever, whatever later commits hold.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from memory.backup.contents import DAY_FILE
from memory.git import Repository
from memory.journal import seal_of

HEAD = re.compile(rf"Head: ({DAY_FILE.pattern}):(\d{{1,12}}) ([0-9a-f]{{64}})")


@dataclass(frozen=True, slots=True)
class Head:
    file: str
    line: int
    hash: str

    def __str__(self) -> str:
        return f"Head: {self.file}:{self.line} {self.hash}"


def lines_of(data: bytes) -> list[bytes]:
    """Unlike `splitlines`, only a newline ends one."""
    return io.BytesIO(data).readlines()


def whole_lines(data: bytes) -> bytes:
    """Without a last line that a crash tore: one that has no end, or has a hole after a power cut."""
    last = data.rfind(b"\n", 0, -1) + 1
    return data if data.endswith(b"\n") and b"\0\0" not in data[last:] else data[:last]


def head_of(file: str, data: bytes) -> Head | None:
    lines = lines_of(data)
    for number in range(len(lines), 0, -1):
        if (seal := seal_of(lines[number - 1])) and seal.intact:
            return Head(file, number, seal.hash)
    return None


def recorded_heads(repository: Repository, tip: str) -> Iterator[tuple[str, Head]]:
    """Each with its commit, oldest first."""
    log = repository.run("rev-list", "--reverse", "--format=%B%x00", tip).decode(errors="replace")
    for entry in log.split("\0"):
        first, _, message = entry.strip().partition("\n")
        for file, line, digest in HEAD.findall(message):
            yield first.removeprefix("commit "), Head(file, int(line), digest)
