"""What the readers share: their errors, and one spelling for what can be typed in many."""

import re
import unicodedata
from collections.abc import Iterable

from schemas.text import headline

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKDAY = r"(?:mon|tues?|wed(?:nes|s)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_NUMBER = re.compile(rf"\b(?:({'|'.join(_TENS)})(?:[ -]({'|'.join(_SMALL[1:10])}))?|({'|'.join(_SMALL)}))\b")
_PUNCTUATION = str.maketrans("‐‑‒–—−’", "------'")
_LONGEST = 200


class TimeError(ValueError):
    """The message quotes the text, and says how to write it."""


class TwoReadings(TimeError):
    def __init__(self, text: str, readings: Iterable[str]) -> None:
        super().__init__(f"{quoted(text)} could mean {', or '.join(readings)}. Write the one that you mean.")


class NoTimeOfDay(TimeError):
    pass


def quoted(text: str) -> str:
    return f'"{headline(text)}"'


def tidy(text: str) -> str:
    """Plain spaces, dashes and digits, as they were before a phone or a word processor improved them."""
    if len(text) > _LONGEST:
        raise TimeError(f"{quoted(text)} is too long to be a time.")
    # The half goes first, or "1½" would become "11/2".
    text = unicodedata.normalize("NFKC", re.sub(r"(\d*) ?½", lambda half: f"{half[1] or ' 0'}.5", text))
    visible = "".join(char for char in text if unicodedata.category(char) != "Cf")
    return " ".join(visible.translate(_PUNCTUATION).split()).strip("\"'“”").rstrip(".!")


def plain(text: str) -> str:
    """Tidy, in lower case, and with its numbers as digits."""
    return _NUMBER.sub(_digits, tidy(text).lower())


def weekday_number(name: str) -> int:
    """Monday is 0."""
    return [day[:3] for day in WEEKDAYS].index(name[:3])


def _digits(number: re.Match[str]) -> str:
    tens, ones, small = number.groups()
    return str(_SMALL.index(small) if small else 20 + 10 * _TENS.index(tens) + _SMALL.index(ones or "zero"))
