"""Finding texts however they were stored: in any letter case, wrapped, escaped, or cut short."""

import html
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote, quote_plus

import re2

from schemas.forensics.erasure import ERASED
from schemas.text import attribute, escape

_HEAD = 8
"""Characters of its start by which a text that was cut short is still known."""
_LOOK_BACK = 2_000
_GAP = r"(?:[\s\p{Z}]|\\+[nrt]|&#1[03];)+"
_CUT = re.compile(r"…|\\u2026|\s?\[Shortened to fit")
_OPAQUE = re.compile(
    rb"(?<![0-9a-f])(?:[0-9a-f]{64}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})(?![0-9a-f])"
    rb"|[a-z]{2,8}-[0-9a-f]{12,20}|\d{4}-\d\d-\d\dT[\d:.]{8,15}"
)
"""Hashes, ids and times. A few digits turn up in them by chance."""


class Needles:
    def __init__(self, texts: Iterable[str], labels: Iterable[str] = ()) -> None:
        """`labels` are short, and go only where one is the whole of an element or attribute in a prompt."""
        self._forms: dict[str, list[str]] = {}
        forms = sorted({form for text in texts for form in _forms(text)})
        for form in forms:
            self._forms.setdefault(form[:_HEAD].lower(), []).append(form.lower())
        self._whole = _any_of(forms)
        labels = {form for label in labels for form in _forms(label)}
        self._labels = _any_of(labels, r'(?:>|=\\*")({})(?:<|\\*")')
        self._heads = _any_of({form[:_HEAD].strip() for form in (*forms, *labels)})

    def may_be_in(self, data: bytes) -> bool:
        """Quick, and never wrongly false."""
        return bool(self._heads and self._heads.search(data))

    def are_in(self, data: bytes) -> bool:
        return any(self._spans(data))

    def found_in(self, data: bytes) -> Iterator[str]:
        return (data[start:end].decode(errors="replace") for start, end in self._spans(data))

    def removed_from(self, text: str) -> str:
        data = text.encode(errors="surrogatepass")
        if not self.may_be_in(data):
            return text
        text = self.removed_from_bytes(data).decode(errors="surrogatepass")
        for cut in reversed([found.start() for found in _CUT.finditer(text)]):
            if cut <= len(text) and (start := self._cut_short(text, cut)) is not None:
                text = text[:start] + ERASED + text[cut:]
        return text

    def removed_from_bytes(self, data: bytes) -> bytes:
        parts, at = [], 0
        for start, end in sorted(self._spans(data)):
            parts += [data[at:start], ERASED.encode()] if start >= at else []
            at = max(at, end)
        return b"".join([*parts, data[at:]])

    def _spans(self, data: bytes) -> Iterator[tuple[int, int]]:
        for found in self._whole.finditer(data) if self._whole else ():
            start, end = found.span()
            near = _OPAQUE.finditer(data, max(0, start - 65), end + 65)
            if not any(it.start() <= start and end <= it.end() and it.span() != (start, end) for it in near):
                yield start, end
        yield from (found.span(1) for found in (self._labels.finditer(data) if self._labels else ()))

    def _cut_short(self, text: str, cut: int) -> int | None:
        for start in range(max(0, cut - _LOOK_BACK), cut - _HEAD + 1):
            forms = self._forms.get(text[start : start + _HEAD].lower(), ())
            if any(form.startswith(text[start:cut].lower().rstrip()) for form in forms):
                return start
        return None


def pieces(text: str, longest: int) -> list[str]:
    """A long text in parts of whole words, so that a part that was quoted alone is found too."""
    words = re.findall(rf"\S{{1,{longest}}}(?:\s+|$)|\S{{{longest}}}", text)
    parts = [""]
    for word in words:
        if len(parts[-1]) + len(word) > longest and len(parts[-1]) > longest // 4:
            parts.append("")
        parts[-1] += word
    if len(parts) > 1 and len(parts[-1]) < longest // 4:
        parts[-2:] = ["".join(parts[-2:])]
    return [part.strip() for part in parts]


def _forms(text: str) -> set[str]:
    text = " ".join(text.split())
    forms = {text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)}
    forms |= {_quoted(form, ascii_only) for form in forms for ascii_only in (False, True)}
    forms |= {
        write(form) for form in forms for write in (escape, html.escape, lambda it: attribute(it)[1:-1])
    }
    if len(text) <= 80:
        forms |= {quote(text), quote(text, safe=""), quote_plus(text), repr(text)[1:-1]}
    return {*forms, *(_quoted(form, False) for form in forms)} - {""}


def _quoted(text: str, ascii_only: bool) -> str:
    return json.dumps(text, ensure_ascii=ascii_only)[1:-1]


def _any_of(forms: Iterable[str], within: str = "{}") -> Any:
    """By RE2, whose time does not grow with their number."""
    options = re2.Options()
    options.case_sensitive, options.longest_match, options.max_mem = False, True, 1 << 30
    pattern = "|".join(_GAP.join(map(re2.escape, form.split(" "))) for form in forms)
    return re2.compile(within.format(pattern).encode(), options) if pattern else None
