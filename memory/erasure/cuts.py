"""The halves of a text that a cut went through: at a limit, between two pages, or between two chat messages.

A half alone may be ordinary words. So it counts only at an edge, and beside what stood next to the whole.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ahocorasick_rs import BytesAhoCorasick

from schemas.text import escape, in_json

_BESIDE = 16
"""Characters on each side of the whole, by which a half is known."""
_LEAST = 3
"""Bytes of a half."""
_PAGE = 1_000
"""Bytes. Only a source this long is split so that a last half can stand alone."""
_EDGE_AFTER = re.compile(r'(?= ?(?:\Z|[\n"<]|\\+[n"u]|…))'.encode())
_EDGE_BEFORE = re.compile(r'\A|(?<=[\n">:])|(?<=[\n">:] )|(?<=\\n)|(?<=\\u2026)|(?<=…)|(?<=… )'.encode())


class Cuts:
    def __init__(self, places: Iterable[tuple[bytes, int, int]]) -> None:
        """Each place is a source, and where the whole text starts and ends in it."""
        self._firsts: dict[bytes, set[bytes]] = defaultdict(set)
        self._lasts: dict[bytes, set[bytes]] = defaultdict(set)
        for source, start, end in places:
            for before, text, after in _forms(source, start, end):
                if len(text) > _LEAST and len(before) >= _BESIDE // 2:
                    self._firsts[before + text[:_LEAST]].add(text)
                if len(text) > _LEAST and (len(after) >= _BESIDE // 2 or len(source) > _PAGE):
                    self._lasts[text[-_LEAST:] + after].add(text)
        self._first, self._last = (BytesAhoCorasick(it) if it else None for it in (self._firsts, self._lasts))

    def may_be_in(self, data: bytes) -> bool:
        return any(any(_each(anchors, data)) for anchors in (self._first, self._last))

    def spans(self, data: bytes) -> Iterator[tuple[int, int]]:
        """Only of halves. A whole text is found elsewhere, with more care for what it is a part of."""
        for at, anchor in _each(self._first, data):
            start = at + len(anchor) - _LEAST
            for text in self._firsts[anchor]:
                same = _shared(text, data[start : start + len(text)])
                edges = (
                    _EDGE_AFTER.finditer(data, start + _LEAST, start + same + 8) if same < len(text) else ()
                )
                yield from [(start, edge.end()) for edge in edges if edge.end() <= start + same][-1:]
        for at, anchor in _each(self._last, data):
            end = at + _LEAST
            known = len(anchor) >= _LEAST + _BESIDE // 2 or _EDGE_AFTER.match(data, at + len(anchor))
            for text in self._lasts[anchor] if known else ():
                same = _shared(text[::-1], data[max(0, end - len(text)) : end][::-1])
                if same < len(text) and (edge := _EDGE_BEFORE.search(data, end - same, at)):
                    yield edge.start(), end


def _shared(text: bytes, other: bytes) -> int:
    """How many bytes at the start are the same."""
    if text == other:
        return len(text)
    return next((at for at, byte in enumerate(other) if byte != text[at]), len(other))


def _forms(source: bytes, start: int, end: int) -> set[tuple[bytes, ...]]:
    """What stands before the text, the text, and what stands after it, as each may be written down."""
    reach = 4 * _BESIDE
    before, text, after = (
        part.decode(errors="ignore")
        for part in (source[max(0, start - reach) : start], source[start:end], source[end : end + reach])
    )
    forms: set[tuple[str, ...]] = {(before[-_BESIDE:], text, after[:_BESIDE])}
    for write in (lambda it: re.sub(r"\s+", " ", it), in_json, escape, in_json):
        forms |= {tuple(map(write, form)) for form in forms}
    return {tuple(part.encode() for part in form) for form in forms}


def _each(anchors: BytesAhoCorasick | None, data: bytes) -> Iterator[tuple[int, bytes]]:
    """Those that overlap too."""
    found = anchors.find_matches_as_indexes(data, overlapping=True) if anchors else ()
    return ((start, data[start:end]) for _, start, end in found)
