"""Masking or marking values in a text. A common word is touched only where it is about its fact."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

from memory.search.english import COMMON
from memory.search.words import fold, query_terms
from schemas.text import escape

FORGOTTEN = "[forgotten]"

_EVERYDAY_WORDS = 15_000
_CALENDAR = re.compile(
    r"(mon|tues|wednes|thurs|fri|satur|sun)days?|january|february|march|april|june|july|august|september"
    r"|october|november|december|(19|20)\d\d"
)
_SENTENCE_END = re.compile(r"((?<=[.!?])\s+|[\n。]|\\n)")
_WORD = re.compile(r"[^\W_](?:[\w.@+'-]*[^\W_])?")
_LONGEST_PHRASE = 2_000
_MOST_PIECES = 20
_SHORT_ANSWER = 3
"""Words. So short a text, such as "Blue.", is about whatever came before it."""


@dataclass(frozen=True)
class Hidden:
    key: str
    cleared: bool
    """Otherwise it is only outdated."""
    anywhere: tuple[str, ...]
    near_cues: tuple[str, ...]
    cues: frozenset[str]
    said: frozenset[str] = frozenset()
    """The sentences in which it was learnt."""

    @cached_property
    def _always(self) -> re.Pattern[str] | None:
        return _pattern(self.anywhere)

    @cached_property
    def _all(self) -> re.Pattern[str] | None:
        return _pattern([*self.anywhere, *self.near_cues])

    def over(self, text: str, before: str = "") -> str:
        """`before` is what the text answers, or stands beside."""
        if not (self._all and self._all.search(text)):
            return text
        mark = (
            FORGOTTEN if self.cleared else rf"\g<0> [outdated {re.sub(r'[^0-9A-Za-z_]', '_', self.key[:60])}]"
        )
        if len(text.split(maxsplit=_SHORT_ANSWER)) <= _SHORT_ANSWER and self.cues & set(
            query_terms(before[-2_000:])
        ):
            return self._all.sub(mark, text)
        # First, since a long value may run over several sentences.
        if self.cleared and self._always:
            text = self._always.sub(mark, text)
        parts = _SENTENCE_END.split(text)
        for at, sentence in enumerate(parts):
            if self._all.search(sentence) and (
                pattern := self._all if self._about_it(sentence) else self._always
            ):
                parts[at] = pattern.sub(mark, sentence)
        return "".join(parts)

    def _about_it(self, sentence: str) -> bool:
        return bool(self.cues & set(query_terms(sentence))) or any(said in sentence for said in self.said)


def hidden(key: str, value: str, cleared: bool, sources: Iterable[str], standing: str) -> Hidden | None:
    """`sources` are the texts in which it was learnt. `standing` has the values that still hold."""
    value = " ".join(value.split())[:_LONGEST_PHRASE]
    pieces = dict.fromkeys([value, *(word for word in _WORD.findall(value) if _telling(word))][:_MOST_PIECES])
    key_terms = set(query_terms(key))
    gone = [piece for piece in pieces if piece and not _found(piece, standing)]
    if value not in gone:
        return None
    gone = [piece for piece in gone if piece == value or not key_terms & set(query_terms(piece))]
    # A name that is outdated as one thing, such as a former city, is still itself elsewhere.
    anywhere = [piece for piece in gone if _distinctive(piece) and (cleared or re.search(r"\d", piece))]
    said = [
        sentence.strip()
        for source in sources
        for sentence in _SENTENCE_END.split(source[:20_000])
        if any(_found(piece, sentence) for piece in gone)
    ]
    cues = (key_terms | {term for sentence in said for term in query_terms(sentence[:300])}) - set(
        query_terms(value)
    )
    near = [piece for piece in gone if piece not in anywhere]
    whole = frozenset(sentence for sentence in said if len(sentence.split()) > len(value.split()))
    return Hidden(key, cleared, tuple(anywhere), tuple(near), frozenset(cues - _ABOUT_REMEMBERING), whole)


_ABOUT_REMEMBERING = set(
    query_terms("remember forget note save operator told said ask please name user tell actually now new old")
)


def _telling(word: str) -> bool:
    return len(word) > 2 and fold(word) not in COMMON


def _distinctive(text: str) -> bool:
    words = _WORD.findall(fold(text))
    if len(words) != 1:
        return sum(map(_telling, words)) > 1 or any(map(_distinctive, words))
    (word,) = words
    if _CALENDAR.fullmatch(word):
        return False
    if re.search(r"\d", word):
        return len(word) > 3
    return len(word) > 2 and word not in _everyday()


@cache
def _everyday() -> frozenset[str]:
    from spellchecker import SpellChecker

    counts = Counter(SpellChecker().word_frequency.dictionary)
    return frozenset(word for word, _ in counts.most_common(_EVERYDAY_WORDS))


def _found(piece: str, text: str) -> bool:
    return bool((pattern := _pattern([piece])) and pattern.search(text))


def _pattern(pieces: Iterable[str]) -> re.Pattern[str] | None:
    """Each as a whole word, the longest first, also as XML and JSON write it."""
    forms = {
        form
        for piece in pieces
        for form in (piece, escape(piece), json.dumps(piece, ensure_ascii=False)[1:-1])
    }
    listed = "|".join(
        r"\s+".join(map(re.escape, form.split())) for form in sorted(forms, key=len, reverse=True)
    )
    # Only Latin letters and digits bound a word: Chinese has no spaces. An id's or a date's hyphens bind too.
    edge = r"[0-9A-Za-z\u00c0-\u024f]"
    before = rf"(?:(?<=\\n)|(?<!{edge})(?<![0-9a-f]-)(?<!\d[.:]))"
    return (
        re.compile(rf"{before}(?:{listed})(?!{edge}|-[0-9a-f]{{2}}|[.:]\d)", re.IGNORECASE)
        if listed
        else None
    )
