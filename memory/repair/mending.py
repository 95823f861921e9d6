"""Working out what each damaged file of `memory/` should hold."""

import contextlib
import gzip
import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from memory.backup.contents import BLOB_NAME, DAY_FILE, PACK_FILE, holds
from memory.backup.heads import lines_of, whole_lines
from memory.backup.merging import digests_in, merged_lines, merged_pack, sound_lines
from memory.days import file_order
from memory.home import Home
from memory.journal import is_intact
from memory.packs import has_hole, is_sound, is_torn, whole_entries
from memory.repair.copies import Copy
from schemas.forensics.backup import Problem


@dataclass(frozen=True)
class Mended:
    data: bytes | None
    """None: the file goes."""
    regained: bool
    """It has got something back."""
    lost_its_end: bool = False


class Mending:
    def __init__(self, home: Home, copies: Sequence[Copy], rival: Copy | None) -> None:
        """`copies` come oldest first. A `rival` has gone another way since, so it only fills gaps."""
        self._home, self._copies, self._rival = home, copies, rival

    def of_all(self, problems: Sequence[Problem]) -> dict[str, Mended]:
        """Only the files that must change."""
        home, named = self._home, {problem.file for problem in problems}
        ours = {home.name_of(path) for path in home.memory.rglob("*") if path.is_file()}
        files = sorted(ours.union(*(copy.files for copy in self._copies)), key=file_order)
        days = list(filter(DAY_FILE.fullmatch, files))
        # A gap shows in the record after it, which may be the first of the next file.
        named |= {before for before, file in pairwise(days) if file in named}
        found: dict[str, Mended | None] = {}
        for file in files:
            data = (home.path / file).read_bytes() if file in ours else None
            if DAY_FILE.fullmatch(file):
                if file in named or b"\0" in (data or b"") or self._differs(file, data):
                    found[file] = self._day(file, data or b"")
            elif PACK_FILE.fullmatch(file):
                if self._differs(file, data) or has_hole(data or b"") or not is_sound(data or b"", 0):
                    found[file] = self._pack(file, data or b"")
            elif ".jsonl.torn-" in file and file in named:
                found[file] = Mended(None, regained=False)
            elif _is_sealed_file(file) and (data is None or not _fits(file, data)):
                good = next((it for it in self._versions(file) if _fits(file, it)), None)
                found[file] = Mended(good, good is not None) if good is not None or data is not None else None
        return {file: mended for file, mended in found.items() if mended}

    def _differs(self, file: str, data: bytes | None) -> bool:
        entries = filter(None, (copy.files.get(file) for copy in self._copies))
        return any(data is None or not holds(entry, data[: entry.size]) for entry in entries)

    def _versions(self, file: str) -> list[bytes]:
        return [data for copy in self._copies for data in copy.grown_to(file)]

    def _rivals(self, file: str) -> list[bytes]:
        return self._rival.grown_to(file) if self._rival else []

    def _day(self, file: str, ours: bytes) -> Mended | None:
        data = merged_lines([*self._versions(file), ours], only_gaps_from=self._rivals(file))
        # A last line that a crash tore is no damage, and the next start sets it aside.
        if data == (ours if b"\0" in ours else whole_lines(ours)) or data == ours:
            return None
        had, lines = [line.hash for line in sound_lines(ours)], list(sound_lines(data))
        regained = not set(had).issuperset(line.hash for line in lines)
        ends_as_before = [line.hash for line in lines[-1:]] == had[-1:]
        return Mended(data, regained, ends_as_before and bool(ours) and not is_intact(lines_of(ours)[-1]))

    def _pack(self, file: str, ours: bytes) -> Mended | None:
        data = merged_pack([*self._rivals(file), *self._versions(file)], ours)
        if data == ours or (data == whole_entries(ours) and not has_hole(ours) and _is_only_torn(ours)):
            return None
        return Mended(data, regained=not digests_in(data) <= digests_in(ours))


def _is_only_torn(pack: bytes) -> bool:
    whole = len(whole_entries(pack))
    return is_torn(pack[whole:], whole)


def _is_sealed_file(file: str) -> bool:
    return bool(BLOB_NAME.fullmatch(file.rpartition("/")[2])) or file.endswith(".json.gz")


def _fits(file: str, data: bytes) -> bool:
    if not file.endswith(".gz"):
        return file.endswith(hashlib.sha256(data).hexdigest())
    with contextlib.suppress(OSError, EOFError, zlib.error):
        return bool(gzip.decompress(data))
    return False
