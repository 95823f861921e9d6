"""Finding texts however they were stored: in any letter case, wrapped, escaped, or cut short."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from html.entities import codepoint2name

import re2

from memory.erasure.cuts import Cuts
from memory.erasure.multitude import Multitude
from schemas.forensics.erasure import ERASED
from schemas.text import attribute, escape, in_json

_HEAD = 8
"""Characters of its start by which a text that was cut short is still known."""
_LOOK_BACK = 2_000
_GAP = r"(?:[\s\p{Z}+]|\\+[nrt]|&#1[03];|&nbsp;|%(?:20|0[9AD])|(?:\n|\\+n)(?: ?>| ?&gt;)+)+"
"""White space, also in an address, and with the marks of a quoted mail."""
_ENTITIES = codepoint2name | {ord("'"): "apos"}
_CUT = re.compile(r"…|\\u2026|\s?\[Shortened to fit")
_OPAQUE = re.compile(
    rb"(?<![0-9a-f])(?:[0-9a-f]{64}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})(?![0-9a-f])"
    rb"|[a-z]{2,8}-[0-9a-f]{12,20}|\d{4}-\d\d-\d\dT[\d:.]{8,15}"
)
"""Hashes, ids and times. A few digits turn up in them by chance."""
_LONGEST_PATTERN = 100_000
"""Characters. RE2 is the faster for a few texts, but takes seconds to compile many, and then refuses."""
_LABEL_OPENS = re.compile(rb'(?:>|=\\*")\Z')
_LABEL_CLOSES = re.compile(rb'<|\\*"')


class Needles:
    def __init__(self, texts: Iterable[str], labels: Iterable[str] = (), sources: Iterable[str] = ()) -> None:
        """`labels` are short, and go only where one is the whole of an element or attribute in a prompt.

        `sources` may hold the texts whole. From them, the halves are known that a cut left elsewhere.
        """
        self._forms: dict[str, list[str]] = {}
        texts, labels = _normal_forms(texts), _normal_forms(labels)
        forms = {form for text in texts for form in _escaped_forms(text)}
        for form in forms:
            self._forms.setdefault(form[:_HEAD].lower(), []).append(form.lower())
        self._whole = _any_of(texts)
        self._labels = _any_of(labels)
        self._heads = _any_of({form[:_HEAD].strip() for form in (*forms, *labels)} - {""})
        self._cuts: list[Cuts] = []
        self.learn_cuts(sources)

    def learn_cuts(self, sources: Iterable[str]) -> None:
        held = (source.encode(errors="replace") for source in sources)
        self._cuts.append(Cuts((data, *span) for data in held for span in self._spans(data)))

    def may_be_in(self, data: bytes) -> bool:
        """Quick, and never wrongly false."""
        return any(self._heads(data)) or any(cuts.may_be_in(data) for cuts in self._cuts)

    def are_in(self, data: bytes) -> bool:
        return any(self._spans(data))

    def found_in(self, data: bytes) -> Iterator[str]:
        return (data[start:end].decode(errors="replace") for start, end in self._spans(data))

    def removed_from(self, text: str) -> str:
        data = text.encode(errors="surrogatepass")
        if not self.may_be_in(data):
            return text
        halves = (span for cuts in self._cuts for span in cuts.spans(data))
        text = _without(data, [*self._spans(data), *halves]).decode(errors="surrogatepass")
        for cut in reversed([found.start() for found in _CUT.finditer(text)]):
            if cut <= len(text) and (start := self._cut_short(text, cut)) is not None:
                text = text[:start] + ERASED + text[cut:]
        return text

    def removed_from_bytes(self, data: bytes) -> bytes:
        return _without(data, self._spans(data))

    def _spans(self, data: bytes) -> Iterator[tuple[int, int]]:
        for start, end in self._whole(data):
            near = _OPAQUE.finditer(data, max(0, start - 65), end + 65)
            if not any(it.start() <= start and end <= it.end() and it.span() != (start, end) for it in near):
                yield start, end
        for start, end in self._labels(data):
            if _LABEL_OPENS.search(data, max(0, start - 20), start) and _LABEL_CLOSES.match(data, end):
                yield start, end

    def _cut_short(self, text: str, cut: int) -> int | None:
        for start in range(max(0, cut - _LOOK_BACK), cut - _HEAD + 1):
            forms = self._forms.get(text[start : start + _HEAD].lower(), ())
            if any(form.startswith(text[start:cut].lower().rstrip()) for form in forms):
                return start
        return None


def _without(data: bytes, spans: Iterable[tuple[int, int]]) -> bytes:
    parts, at = [], 0
    for start, end in sorted(spans):
        parts += [data[at:start], ERASED.encode()] if start >= at else []
        at = max(at, end)
    return b"".join([*parts, data[at:]])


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


def _normal_forms(texts: Iterable[str]) -> set[str]:
    lines = {" ".join(text.split()) for text in texts} - {""}
    return lines | {unicodedata.normalize(form, line) for line in lines for form in ("NFC", "NFD")}


def _escaped_forms(text: str) -> set[str]:
    """The usual ones, against which a text that was cut short is compared."""
    forms = {text, repr(text)[1:-1], in_json(text, ascii_only=True)}
    for write in (in_json, escape, lambda it: attribute(it)[1:-1], in_json):
        forms |= set(map(write, forms))
    return forms


@cache
def _spellings(char: str) -> str:
    """A pattern for it, through any number of layers of JSON, Python, XML, Markdown or an address."""
    if char == " ":
        return _GAP
    if char.isascii() and char.isalnum():
        return char
    ways = [(r"\\*" if char.isascii() else "") + re2.escape(char)]
    for each in (it for it in {char, char.lower(), char.upper()} if len(it) == 1):
        code, units = ord(each), each.encode("utf-16-be").hex(" ", 2).split()
        names = [f"#0*{code}", f"#x0*{code:x}", *filter(None, [_ENTITIES.get(code)])]
        ways += [
            "".join(rf"\\+u{unit}" for unit in units),
            rf"\\+(?:x|U0+){code:02x}",
            f"&(?:amp;)*(?:{'|'.join(names)});",
            "".join(f"%{byte:02x}" for byte in each.encode()),
        ]
    return f"(?:{'|'.join(ways)})"


def _any_of(texts: set[str]) -> Callable[[bytes], Iterable[tuple[int, int]]]:
    """What gives their places in some data, in a time that does not grow with their number."""
    if not texts:
        return lambda data: ()
    if sum(map(len, texts)) <= _LONGEST_PATTERN:
        pattern = "|".join("".join(map(_spellings, text)) for text in sorted(texts))
        if len(pattern) <= _LONGEST_PATTERN:
            options = re2.Options()
            options.case_sensitive, options.longest_match, options.max_mem = False, True, 1 << 30
            compiled = re2.compile(pattern.encode(), options)
            return lambda data: (found.span() for found in compiled.finditer(data))
    return Multitude(texts).spans
