"""Many small contents in one append-only file a day, each stored as its difference from an earlier one.

An entry is a header and a zstd frame. The header holds a mark, the content's SHA-256 and size, the frame's
length, how far back the entry is whose content is the frame's prefix, and CRC-32s of the frame and itself.
"""

import hashlib
import re
import struct
import sys
import zlib
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

SUFFIX = ".pack"

_MARK = b"\xf5SD2"
_FIELDS = struct.Struct(">4s32sIIII")
HEADER = _FIELDS.size + 4
_SMALL = 400
"""Bytes. A smaller content stands alone: it would gain little, and could be lost with another."""
_CANDIDATES = 64
_DEEPEST = 400
"""Entries that must be decoded, at most, to read one."""
_FOOTHOLDS = 16
"""Of the entries passed on the way to another, one in so many is kept, for whoever reads backwards."""
_KEPT_BYTES = 4_000_000
_WORD = re.compile(rb"[\w\x80-\xff]{4,64}")


class PackError(Exception):
    """An entry is not what its header promises."""


@dataclass(frozen=True, slots=True)
class Entry:
    offset: int
    digest: str
    size: int
    length: int
    back: int
    """Bytes from its base's offset to its own. 0: it has none."""
    check: int
    """The frame's CRC-32, since zstd overlooks a change to some of its bits."""

    @property
    def end(self) -> int:
        return self.offset + HEADER + self.length


def entry_at(header: bytes, offset: int) -> Entry | None:
    fields = header[: _FIELDS.size]
    if len(header) < HEADER or zlib.crc32(fields).to_bytes(4) != header[_FIELDS.size : HEADER]:
        return None
    mark, digest, size, length, back, check = _FIELDS.unpack(fields)
    return (
        Entry(offset, digest.hex(), size, length, back, check) if mark == _MARK and back <= offset else None
    )


def entries_of(data: bytes, start: int = 0) -> Iterator[Entry]:
    """The whole entries in `data`, which begins at `start` in its file. Damage is stepped over."""
    at = 0
    while 0 <= at < len(data):
        entry = entry_at(data[at : at + HEADER], start + at)
        if entry and entry.end - start <= len(data):
            yield entry
            at = entry.end - start
        elif entry:
            return
        else:
            at = data.find(_MARK, at + 1)


def is_torn(tail: bytes, offset: int) -> bool:
    """Whether a crash can have left `tail` after the last whole entry: a start of one, or a hole."""
    entry = entry_at(tail[:HEADER], offset)
    return len(tail) < HEADER or bool(entry and entry.end - offset > len(tail)) or has_hole(tail)


def has_hole(data: bytes) -> bool:
    """A power cut leaves zeros where a write had not been flushed. No entry has so many in a row."""
    return bytes(32) in data


def whole_entries(data: bytes) -> bytes:
    return data[: max((entry.end for entry in entries_of(data)), default=0)]


def is_sound(data: bytes, start: int) -> bool:
    """Whether it is whole entries and nothing else, by their checksums alone."""
    sound = (
        entry.end - entry.offset
        for entry in entries_of(data, start)
        if zlib.crc32(data[entry.offset - start + HEADER : entry.end - start]) == entry.check
    )
    return sum(sound) == len(data) or has_hole(data)


class Recent:
    """Contents by digest, the least used dropped first."""

    def __init__(self) -> None:
        self._contents: OrderedDict[str, bytes] = OrderedDict()
        self._bytes = 0

    def get(self, digest: str) -> bytes | None:
        if (data := self._contents.get(digest)) is not None:
            self._contents.move_to_end(digest)
        return data

    def keep(self, digest: str, data: bytes, *, wanted: bool = True) -> None:
        """What is not `wanted` is the first to go, so that a long chain does not evict all else."""
        if digest not in self._contents:
            self._contents[digest] = data
            self._contents.move_to_end(digest, last=wanted)
            self._bytes += len(data) + 200
        while self._bytes > _KEPT_BYTES and len(self._contents) > 1:
            self._bytes -= len(self._contents.popitem(last=False)[1]) + 200


class Decoder:
    """Reads the entries of one pack, through `read(offset, length)`."""

    def __init__(self, read: Callable[[int, int], bytes], recent: Recent | None = None) -> None:
        self._read, self._recent = read, recent or Recent()

    @classmethod
    def of(cls, data: bytes | bytearray) -> "Decoder":
        return cls(lambda offset, length: bytes(data[offset : offset + length]))

    def content(self, entry: Entry, *, afresh: bool = False) -> bytes:
        """With `afresh`, this entry's own frame is read even if its content is known."""
        chain, data = [entry], None if afresh else self._recent.get(entry.digest)
        if data is not None:
            return data
        while data is None and chain[-1].back:
            base = self.base_of(chain[-1])
            if (data := self._recent.get(base.digest)) is None:
                chain.append(base)
        for distance, link in reversed([*enumerate(chain)]):
            data = self._decode(link, data)
            self._recent.keep(link.digest, data, wanted=distance % _FOOTHOLDS == 0)
        assert data is not None
        return data

    def base_of(self, entry: Entry) -> Entry:
        offset = entry.offset - entry.back
        if base := entry_at(self._read(offset, HEADER), offset):
            return base
        raise PackError(f"the entry at byte {offset} is damaged")

    def _decode(self, entry: Entry, base: bytes | None) -> bytes:
        frame = self._read(entry.offset + HEADER, entry.length)
        try:
            data = zstd.ZstdDecompressor(_prefix(base)).decompress(frame, entry.size + 1)
        except zstd.ZstdError:
            data = None
        if (
            data is None
            or zlib.crc32(frame) != entry.check
            or hashlib.sha256(data).hexdigest() != entry.digest
        ):
            raise PackError(f"the entry at byte {entry.offset} is damaged")
        return data


class Survey:
    """One reading of a whole pack, from its first byte to its last."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.problems: list[str] = []
        self.broken: set[str] = set()
        """The digests of the entries that cannot be read."""
        self.torn = False

    def __iter__(self) -> Iterator[tuple[Entry, bytes]]:
        decoder, end, reported = Decoder.of(self._data), 0, set()
        for entry in entries_of(self._data):
            if entry.offset != end:
                self._report(end, entry.offset, "no entry begins there")
            end = entry.end
            try:
                yield entry, decoder.content(entry, afresh=True)
            except PackError:
                self.broken.add(entry.digest)
                if entry.offset - entry.back not in reported:
                    self._report(entry.offset, end, f"{entry.digest} does not match its hash")
                reported.add(entry.offset)
        if self._data[end:] and not is_torn(self._data[end:], end):
            self._report(end, len(self._data), "no entry begins there")
        else:
            self.torn = self.torn or end < len(self._data)

    def damage(self) -> list[str]:
        deque(self, maxlen=0)
        return self.problems

    def _report(self, start: int, end: int, what: str) -> None:
        # What had not been flushed was named by nothing. If something does name it, that will show.
        if has_hole(self._data[start:end]):
            self.torn = True
        else:
            self.problems.append(f"is damaged at byte {start}: {what}")


@dataclass(frozen=True, slots=True)
class _Candidate:
    entry: Entry
    depth: int
    words: frozenset[int]


class Encoder:
    """Makes the entries of one pack. The base of each is the recent one that shares most of its words."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._candidates: deque[_Candidate] = deque(maxlen=_CANDIDATES)

    def resume(self, entries: list[Entry]) -> None:
        """Go on from a pack that holds these already."""
        depths: dict[int, int] = {}
        for entry in entries:
            depths[entry.offset] = depths.get(entry.offset - entry.back, -1) + 1
        for entry in [entry for entry in entries if entry.size >= _SMALL][-_CANDIDATES // 4 :]:
            try:
                words = _words(self._decoder.content(entry))
            except PackError:
                continue
            self._candidates.append(_Candidate(entry, depths[entry.offset], words))

    def encode(self, digest: str, data: bytes, offset: int) -> tuple[Entry, bytes]:
        """The caller must put the bytes at `offset`, or else drop this encoder."""
        words = _words(data) if len(data) >= _SMALL else frozenset()
        base, prefix = self._base_for(words)
        frame = zstd.compress(data, 6, zstd_dict=_prefix(prefix))
        back = offset - base.entry.offset if base else 0
        entry = Entry(offset, digest, len(data), len(frame), back, zlib.crc32(frame))
        if words:
            # It takes the place of a base that it repeats, so that rarer kinds of content stay candidates.
            if base and len(base.words & words) > 0.8 * len(base.words):
                self._candidates.remove(base)
            self._candidates.append(_Candidate(entry, base.depth + 1 if base else 0, words))
        fields = _FIELDS.pack(_MARK, bytes.fromhex(digest), entry.size, entry.length, back, entry.check)
        return entry, fields + zlib.crc32(fields).to_bytes(4) + frame

    def _base_for(self, words: frozenset[int]) -> tuple[_Candidate | None, bytes | None]:
        best, likest = None, len(words) / 8
        for candidate in reversed(self._candidates) if words else ():
            size = len(candidate.words)
            # Most could not win even if they shared every word.
            if min(size, len(words)) - size / 100 <= likest:
                continue
            if (likeness := len(candidate.words & words) - size / 100) > likest:
                best, likest = candidate, likeness
        if best:
            try:
                if best.depth < _DEEPEST:
                    return best, self._decoder.content(best.entry)
            except PackError:
                pass
            self._candidates.remove(best)
        return None, None


def _words(data: bytes) -> frozenset[int]:
    """From its end, where a growing list has what is new."""
    return frozenset(map(hash, _WORD.findall(data, max(0, len(data) - 24_000))))


def _prefix(base: bytes | None) -> "tuple[zstd.ZstdDict, int] | None":
    return zstd.ZstdDict(base, is_raw=True).as_prefix if base else None
