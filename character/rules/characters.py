"""Undoing disguises that work one character at a time.

Each character is mapped alone, so the result is the same however a stream is cut, and no run of
combining marks can make Unicode normalisation quadratic.
"""

import unicodedata
from collections.abc import Callable

from anyascii import anyascii

# Drawn as nothing, though Unicode files them under letters or symbols.
_BLANK = "\u115f\u1160\u3164\uffa0\u2800"
_LOOK_ALIKES = (
    "aаАαΑ bвВьЬβΒ cсСϲϹς dԁԀ eеЕєЄεΕ gԍց hнНһҺΗհ iіІιΙӀ jјЈϳ kкКκΚ lӏ mмМΜ nпПηΝո oоОοΟσօ "
    "pрРρΡ qԛԚ rгГ sѕЅ tтТτΤ uυμս vνѵѴ wԝԜωшШ xхХχΧ yуУүҮγΥ zΖ"
)


class _Table(dict[int, str]):
    """A `str.translate` table that fills itself as characters are met, up to a size."""

    def __init__(self, convert: Callable[[str], str]) -> None:
        self._convert = convert

    def __missing__(self, code: int) -> str:
        converted = self._convert(chr(code))
        if len(self) < 50_000:
            self[code] = converted
        return converted


def _visible(char: str) -> str:
    if char in "\t\n\r":
        return char
    if char in "\v\f\x85\u2028\u2029":
        return "\n"
    if char in _BLANK or unicodedata.category(char) in ("Cc", "Cf", "Cs", "Mn", "Me"):
        return ""
    parts = unicodedata.normalize("NFKD", char)
    bare = unicodedata.normalize("NFC", "".join(part for part in parts if unicodedata.category(part) != "Mn"))
    # One ligature expands to 18 characters, which would multiply the work.
    return bare if len(bare) <= 3 else char


def _folded(char: str) -> str:
    if char in "'‘’ʼ`\u0640":
        return ""
    if char in "。।؟":
        return ". "
    if char.isascii():
        return char.lower()
    name = unicodedata.name(char, "")
    if "LATIN" in name or "REGIONAL INDICATOR" in name:
        return anyascii(char).lower().strip("():")
    return char.lower() if unicodedata.category(char)[0] in "LMN" else " "


def _latin(char: str) -> str:
    return char if char.isascii() else next((row[0] for row in _LOOK_ALIKES.split() if char in row), char)


_VISIBLE, _FOLDED, _LATIN = _Table(_visible), _Table(_folded), _Table(_latin)


def visible(text: str) -> str:
    """Without invisible characters and accents; full-width and mathematical letters become plain."""
    return text.translate(_VISIBLE)


def folded(text: str) -> str:
    """Visible text in lower case, without apostrophes, and with only ASCII for punctuation."""
    return text.translate(_FOLDED)


def latin(text: str) -> str:
    """With Cyrillic, Greek and Armenian letters replaced by the Latin ones that they resemble."""
    return text if text.isascii() else text.translate(_LATIN)
