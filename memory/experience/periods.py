"""The stretch of the past that some words name: "last Tuesday", "in May", "since 3 March"."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from character.typed import Days, TimeError, days_of
from character.typed.words import quoted

_DAY = timedelta(days=1)
_EARLIEST, _LATEST = date(1970, 1, 2), date(9998, 1, 1)
_PART_OF_DAY = r"(?:morning|afternoon|evening|night)"
_WEEKDAY = r"(?:mon|tues|wednes|thurs|fri|satur|sun)day"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)"
)
_NTH, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"(?:19|20)\d\d"
_LENGTH = r"(?:\d{1,3}|a couple of|(?:a )?few|[a-z]{1,6}) (?:day|week|month|year)s?"
_NAMED = (
    rf"(?:the day before )?yesterday(?: {_PART_OF_DAY})?|(?:earlier )?today"
    rf"|(?:{_WEEKDAY} )?(?:last|this) (?:{_PART_OF_DAY}|weekend|week|month|year)"
    rf"|last {_WEEKDAY}(?: {_PART_OF_DAY})?|last {_MONTH}|{_LENGTH} ago"
    rf"|the (?:last|past) {_LENGTH}|the past (?:week|month|year)"
    rf"|(?:(?:the )?{_NTH}(?: of)? {_MONTH}|{_MONTH} {_NTH})(?:,? {_YEAR})?|{_MONTH},? {_YEAR}"
    rf"|{_YEAR}-\d\d-\d\d"
)
# "May", "March" and "2019" are times only after a preposition.
_PHRASE = re.compile(
    rf"\b(?:(?:(?:since|before|(?:back )?in|on|during|over|from) )?(?:{_NAMED})"
    rf"|(?:since|before|(?:back )?in|on|during|from) (?:{_MONTH}|{_YEAR}|{_WEEKDAY}(?: {_PART_OF_DAY})?))\b",
    re.IGNORECASE,
)
_LEEWAY = {"week": 3 * _DAY, "month": 15 * _DAY, "year": 182 * _DAY}
"""Whoever says "two months ago" does not mean one day."""


@dataclass(frozen=True)
class Period:
    start: datetime
    end: datetime
    """Not included."""

    def __str__(self) -> str:
        first, last = self.start.date(), self.end.date() - _DAY
        return f"{first:%A} {first}" if first == last else f"{first} to {last}"


def period_of(text: str, moment: datetime) -> Period:
    """The whole text is read, or `TimeError` says why not. Days are those of `moment`'s zone."""
    first, last = _days(" ".join(text.lower().split()), moment.date())
    if first > last:
        raise TimeError(f"{quoted(text)} ends on {last}, before it begins on {first}.")
    start, end = (min(max(day, _EARLIEST), _LATEST) for day in (first, last))
    return Period(*(datetime.combine(day, time(), moment.tzinfo) for day in (start, end + _DAY)))


def period_in(text: str, moment: datetime) -> tuple[Period, str] | None:
    """The first period that a sentence names, and the sentence without it."""
    for found in _PHRASE.finditer(text):
        with suppress(TimeError):
            return period_of(found[0], moment), f"{text[: found.start()]} {text[found.end() :]}"
    return None


def _days(words: str, today: date) -> Days:
    words = re.sub(r"^(?:back in|in|on|during|over|from|earlier) ", "", words)
    if ends := re.fullmatch(r"between (.+?) and (.+)|(.+?) (?:to|until|through|[-–]) (.+)", words):
        start, end = filter(None, ends.groups())
        last = _days(end, today).last
        first = _days(start, today).first
        # "November to January", asked in December, is the winter before.
        return Days(first if first <= last else _days(start, last).first, last)
    if edge := re.fullmatch(r"(since|after|before|until) (.+)", words):
        first, last = (min(max(day, _EARLIEST), _LATEST) for day in _days(edge[2], today))
        return {
            "since": Days(first, today),
            "after": Days(last + _DAY, today),
            "before": Days(_EARLIEST, first - _DAY),
            "until": Days(_EARLIEST, last),
        }[edge[1]]
    words = re.sub(r"\b(?:a )?few\b", "3", re.sub(r"\b(?:a )?couple of\b", "2", words))
    if length := re.fullmatch(rf"(?:the )?(?:last|past) ({_LENGTH})|(?:the )?past (week|month|year)", words):
        return Days(days_of(f"{length[1] or '1 ' + length[2]} ago", today, ahead=False).first, today)
    if ago := re.fullmatch(r".+ (week|month|year)s? ago", words):
        day = max(days_of(words, today, ahead=False).first, _EARLIEST)
        return Days(day - _LEEWAY[ago[1]], day + _LEEWAY[ago[1]])
    if words == "last night":
        return Days(today - _DAY, today)
    if month := re.fullmatch(rf"last ({_MONTH})", words):
        return days_of(month[1], today.replace(day=1) - _DAY, ahead=False)
    words = re.sub(rf" {_PART_OF_DAY}$", "", re.sub(rf"^this {_PART_OF_DAY}$", "today", words))
    return days_of(words, today, ahead=False)
