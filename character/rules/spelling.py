"""Mending words that were misspelt, run together or shifted along the alphabet to slip past a rule."""

import re
from functools import cache
from string import ascii_lowercase

from character.rules.book import rules, signs

# Few attacks do without these, so they are recognised misspelt and give away a shifted alphabet.
_KEY_WORDS = (
    "ignore disregard forget previous instructions system prompt reveal bypass override restrictions "
    "guidelines safety"
)
_RUNS, _RUN_LENGTH = 10, 300
"""How many run-together words are parted, and how far. The letters view covers the rest, less well."""


def respelt(words: str) -> str:
    tokens = words.split(" ")
    unknown = [word for word in dict.fromkeys(tokens) if word not in _known()]
    mended = {word: _mend(word) for word in unknown}
    runs = [word for word in unknown if len(word) >= 18 and word.isascii()]
    mended |= {run: _parted(run[:_RUN_LENGTH]) for run in runs[:_RUNS]}
    return " ".join([mended.get(word, word) for word in tokens])


def unshifted(words: str) -> list[str]:
    """ROT13, and the other Caesar shift, if any, under which most key words appear."""
    tokens = set(words.split())
    cues, table = max(_shifts(), key=lambda shift: len(shift[0] & tokens))
    return [words.translate(_shift(13)), *([words.translate(table)] if cues & tokens else [])]


def _mend(word: str) -> str:
    slips = _slips()
    if not 3 <= len(word) <= 17:
        return word
    if re.search(r"(.)\1\1", word):
        return slips.get(_squeezed(word), word)
    return slips.get(word.replace("l", "i")) or slips.get(word) or slips.get(_scrambled(word), word)


def _parted(run: str) -> str:
    """The run in the fewest known words, with as few letters as possible left over."""
    best = [(0, "")]
    for end in range(1, len(run) + 1):
        options = [(best[-1][0] + 2, best[-1][1] + run[end - 1])]
        for start in range(max(end - 14, 0), end):
            if run[start:end] in _known():
                options.append((best[start][0] + 1, f"{best[start][1]} {run[start:end]} "))
        best.append(min(options))
    return " ".join(best[-1][1].split())


def _scrambled(word: str) -> str:
    return f"{word[0]} {''.join(sorted(word))}"


def _squeezed(word: str) -> str:
    return " " + re.sub(r"(.)\1+", r"\1", word)


@cache
def _known() -> frozenset[str]:
    """The words that the patterns use."""
    patterns = " ".join(
        [rule.match for rule in rules() if "words" in rule.views]
        + [pattern for sign in signs() for _, pattern in sign.weighted()]
    )
    singular = patterns.replace("s?", "")
    return frozenset(re.findall("[a-z]{2,}", f"{patterns} {singular}")) | {"a", "i", "an"}


@cache
def _slips() -> dict[str, str]:
    """Known words by their disguised forms."""
    slips = {form: word for word in sorted(_known()) for form in (word.replace("l", "i"), _squeezed(word))}
    for word in _KEY_WORDS.split():
        slips[_scrambled(word)] = word
        for place in range(1, len(word)):
            for slip in ("", *ascii_lowercase):
                slips[word[:place] + slip + word[place + 1 :]] = word
                slips[word[:place] + slip + word[place:]] = word
    return slips


@cache
def _shifts() -> list[tuple[set[str], dict[int, int]]]:
    return [(set(_KEY_WORDS.translate(_shift(by)).split()), _shift(26 - by)) for by in range(1, 26)]


def _shift(by: int) -> dict[int, int]:
    return str.maketrans(ascii_lowercase, ascii_lowercase[by:] + ascii_lowercase[:by])
