"""Text as search terms: folded, stemmed, and cut into n-grams where a script has no spaces."""

import re
import threading
import unicodedata
from collections.abc import Iterator
from functools import lru_cache

import Stemmer

from memory.search.english import COMMON, IRREGULAR

_HAN = "\u3005\u3400-\u4dbf\u4e00-\u9fff\U00020000-\U0003134f"
_KANA = "\u3041-\u3096\u30a1-\u30fa\u30fc"
_HANGUL = "\uac00-\ud7a3"
_THAI = "\u0e01-\u0e4e\u0e81-\u0ecd\u1000-\u103f\u1780-\u17d3"  # With Lao, Burmese and Khmer.
_INDIC = "\u0900-\u0963\u0971-\u0dff"  # Their vowel signs are not \w.
_RUN = re.compile(
    f"([{_HAN}{_KANA}]+)|([{_HANGUL}]+)|([{_THAI}]+)|((?:[^\\W_{_HAN}{_KANA}{_HANGUL}{_THAI}]|[{_INDIC}])+)"
)
_IS_HAN = re.compile(f"[{_HAN}]")
_ASCII_WORD = re.compile("[a-z0-9]+")
# Accents, Hebrew and Arabic vowel points, and what is invisible.
_MARKS = re.compile("[\u0300-\u036f\u0591-\u05bd\u064b-\u065f\xad\u200c\u200d\u2060\ufe00-\ufe0f]")
_PLAIN = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "æ": "ae", "œ": "oe", "’": "'"})
_CLITIC = re.compile(
    r"(?<=\w)'(?:s|d|m|ll|re|ve)\b|\b(?:ca|wo|do|does|did|is|was|are|were|\w{1,4}d|ha\w{1,2})n't\b"
)
# Particles, pronouns and endings: what `COMMON` is to English.
_GRAMMAR = re.compile(
    "[的了是在我你他她它们吗呢吧和与也都就这那个有不一什么请私何]+"
    "|[\u3041-\u3096]|(?=[\u3041-\u3096]{2}).?[はがをにへとでものかねよてたしすまいなるれだっ].?"
    "|니다|습니|합니|입니|어요|아요|해요|세요|에서|으로|하는|했다|나요"
)
_KOREAN_PARTICLES = "은는이가을를에의도와과로"
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
_SHORT_PREFIX = re.compile(r"\b([a-z]{1,2})-([a-z]+)")
_NAMES = re.compile(r"\b(?:Will|IT|US|WHO)\b")
"""Common words that, so written, are names."""
_LONGEST_WORD = 64

_local = threading.local()


def fold(text: str) -> str:
    """Without case, accents or differences of width."""
    if text.isascii():
        return text.lower()
    bare = _MARKS.sub("", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", bare).translate(_PLAIN)


def terms(text: str) -> list[str]:
    """Everything that a text can be found by."""
    return [term for term, _ in _terms(text, query=False)]


def query_terms(text: str) -> list[str]:
    """What a text is about: its terms without those of grammar alone."""
    found = list(_terms(text, query=True))
    telling = [term for term, tells in found if tells] + [
        _stem(name.lower()) for name in _NAMES.findall(text)
    ]
    # Without spaces to go by, what looks like grammar may be a whole word.
    return telling or [term for term, _ in found if not term.isascii()]


def spellings(text: str) -> set[str]:
    """The words as written, but for case and accents."""
    return set(_ASCII_WORD.findall(fold(text)))


def _terms(text: str, *, query: bool) -> Iterator[tuple[str, bool]]:
    text = fold(text)
    if "'" in text:
        text = _CLITIC.sub("", text)
    text = _THOUSANDS.sub("", text)
    # "Wi-Fi" is also "wifi".
    yield from (_word(prefix + rest) for prefix, rest in _SHORT_PREFIX.findall(text))
    if text.isascii():
        yield from map(_word, _ASCII_WORD.findall(text))
        return
    for han, hangul, thai, word in _RUN.findall(text):
        if word:
            yield _word(word)
            continue
        if han:
            # One ideograph is often a word. One kana is not.
            grams = _grams(han, 2) + (_IS_HAN.findall(han) if len(han) > 1 else [])
        elif hangul:
            # A particle follows its word, so a word of one syllable is the start of a run.
            alone = len(hangul) > 1 and (not query or hangul[1:] in _KOREAN_PARTICLES)
            grams = _grams(hangul, 2) + ([hangul[0]] if alone else [])
        else:
            # These are alphabets: any two sentences share pairs of letters.
            grams = _grams(thai, 3) + (_grams(thai, 2) if len(thai) > 2 and not query else [])
        yield from ((gram, not _GRAMMAR.fullmatch(gram)) for gram in grams)


def _grams(run: str, size: int) -> list[str]:
    return [run[start : start + size] for start in range(max(1, len(run) - size + 1))]


def _word(word: str) -> tuple[str, bool]:
    return _stem(word[:_LONGEST_WORD]), word not in COMMON


@lru_cache(maxsize=50_000)
def _stem(word: str) -> str:
    # A stemmer must not be shared between threads.
    if not hasattr(_local, "stemmer"):
        _local.stemmer = Stemmer.Stemmer("english", 0)
    return str(_local.stemmer.stemWord(IRREGULAR.get(word, word)))
