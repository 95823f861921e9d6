"""Finding a value in a text as a whole word, however it is cased, accented, spaced or escaped."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property, lru_cache

from memory.search.english import COMMON
from schemas.text import escape, in_json

# Only scripts with spaces bound a word: Latin, Greek, Cyrillic, Armenian, Hebrew, Arabic and those of India.
_LETTER = r"[0-9A-Za-z\u00c0-\u024f\u0370-\u05ea\u0620-\u0669\u0900-\u0963\u0971-\u0dff\u1e00-\u1fff]"
_PLAIN: dict[int, str | int] = {
    **{
        code: unicodedata.normalize("NFD", chr(code))[0]
        for code in (*range(0xC0, 0x250), *range(0x1E00, 0x1F00))
    },
    **str.maketrans("‘’“”‐‑–", "''\"\"---"),
}
_GAP = r"[\s()./-]{0,2}"
_CODE = re.compile(r"\+?(?=(?:\D*\d){4})(?!.*[a-z]{3})[\dA-Za-z ()./-]{6,42}")
"""A phone number, an account or the like, which is grouped in many ways."""
_AMOUNT = re.compile(r"[1-9]\d{0,2}(?:,?\d{3}){1,3}")
_RUN = re.compile(rf"[0-9a-z]+|(?:(?![0-9a-z]){_LETTER})+|[^\W_\U00010000-\U0010ffff]")
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})|\\n")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3})")
_GRAM = 5


def spelt(piece: str) -> list[str]:
    """A regular expression for each way to write it."""
    plain = _plain(piece)
    if plain.istitle() and plain.lower() in {*COMMON, "may"}:
        return [_bounded(plain, f"(?-i:{plain})")]  # "Will" is a son, and "will" is not.
    found = []
    if _AMOUNT.fullmatch(plain):
        found.append(_bounded(plain, f"{int(plain.replace(',', '')):,}".replace(",", ",?") + r"(?:\.00)?"))
    if _CODE.fullmatch(plain) and len(signs := re.findall(r"\w", plain)) > 5:
        found.append(_bounded("".join(signs), _GAP.join(signs)))
    if re.fullmatch(r"[a-z]{5,}", plain):
        return [_bounded(plain, f"{plain.removesuffix('s')}s?")]
    forms = (plain, escape(plain), in_json(plain), in_json(piece, ascii_only=True))
    return [
        *(_bounded(form, r"(?:\s|\\n)+".join(map(re.escape, form.split()))) for form in dict.fromkeys(forms)),
        *found,
    ]


def as_a_name(word: str) -> str:
    """With its capital, in the middle of a sentence."""
    return _bounded(plain := _plain(word), rf"(?<=[a-z,] )(?-i:{re.escape(plain)})")


def traces_in(text: str) -> set[str]:
    """Its words, and the signs around its digits. It holds a piece only if it has all of `traces_of` that."""
    traces = {""}
    forms = {text, _ESCAPE.sub(_unescaped, text)}
    for form in forms | {_THOUSANDS.sub("", form) for form in forms}:
        runs = _RUN.findall(_plain(form).casefold())
        traces |= {run.rstrip("s") for run in runs} | _grams("".join(runs))
    return traces


def traces_of(piece: str) -> frozenset[str]:
    """What every way to write it has in common."""
    plain = _plain(piece)
    runs = _RUN.findall(plain.casefold())
    if _CODE.fullmatch(plain) and len(signs := "".join(runs)) > 5:
        return frozenset(_grams(signs) or {""})
    if _AMOUNT.fullmatch(plain):
        return frozenset({"".join(runs)})
    return frozenset({run.rstrip("s") for run in runs} or {""})


def _unescaped(found: re.Match[str]) -> str:
    return chr(int(found[1], 16)) if found[1] else " "


def _grams(signs: str) -> set[str]:
    digits = (found.start() for found in re.finditer("[0-9]", signs))
    starts = {start for at in digits for start in (at, at + 1 - _GRAM) if 0 <= start <= len(signs) - _GRAM}
    return {f"#{signs[start : start + _GRAM]}" for start in starts}


class Finder:
    def __init__(self, spellings: Iterable[str]) -> None:
        """Of two that begin at one place, the earlier in `spellings` is taken."""
        self._spellings = "|".join(spellings) or "(?!)"

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(self._spellings, re.IGNORECASE)

    def finds(self, text: str) -> bool:
        return bool(text and self._pattern.search(_plain(text)))

    def spans(self, text: str) -> list[tuple[int, int]]:
        """Places in the text as NFC composes it."""
        return [found.span() for found in self._pattern.finditer(_plain(text))]


def _plain(text: str) -> str:
    """As long as the composed text, so that a place in one is that place in the other."""
    return text if text.isascii() else _without_accents(text)


@lru_cache(8)
def _without_accents(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_PLAIN)


def _bounded(form: str, pattern: str) -> str:
    """Part of a longer word, number, date or id is not the value."""
    # A wide class is slow to compile, and more so without regard to case.
    letter = f"(?-i:{'[0-9A-Za-zßæðøþłı]' if form.isascii() else _LETTER})"
    before = rf"(?:(?<=\\n)|(?<!{letter}))" if re.match(_LETTER, form) else ""
    after = f"(?!{letter})" if re.match(_LETTER, form[-1]) else ""
    if re.fullmatch(r"[\d,]+|(?=.*\d)[\da-f]+", form):
        before += r"(?<![\da-f]{4}-)(?<!\d[.:-])"
        after += r"(?!-[\da-f]{4}|[.:-]\d)"
    # The first sign is looked for before all else, since nearly every place fails on it.
    return f"(?={re.escape(form[0])}){before}{pattern}{after}"
