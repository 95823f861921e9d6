"""Whether a debate has run its course."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Literal

_AGREES = re.compile(r"^\W*verdict\W+agreed?\W*\Z", re.IGNORECASE | re.MULTILINE)
_NEGATIONS = {"no", "not", "never", "none", "nor", "neither", "cannot", "without", "against"}


def standing(
    now: Sequence[str], before: Sequence[str], convergence: float
) -> Literal["agreed", "stalemate", "open"]:
    """`before` holds the same debaters' last positions, and is empty until they have heard each other."""
    if all(_same(one, other, convergence) for one, other in combinations(now, 2)):
        return "agreed"
    if before and all(_AGREES.search(position) for position in now):
        return "agreed"
    if before and all(_same(new, old, convergence) for new, old in zip(now, before, strict=True)):
        return "stalemate"
    return "open"


def _same(one: str, other: str, convergence: float) -> bool:
    """Shared words are not enough: one "not", or one figure, turns a position round."""
    ours, theirs = _words(one), _words(other)
    if any(word in _NEGATIONS or word.isdigit() or word == "disagree" for word in ours ^ theirs):
        return False
    # Neighbouring pairs too, so that "A beats B" differs from "B beats A".
    ours, theirs = ours | _pairs(one), theirs | _pairs(other)
    return len(ours & theirs) >= convergence * len(ours | theirs)


def _sequence(text: str) -> list[str]:
    return re.findall(r"\w+", re.sub(r"n['’]t\b", " not", text.lower()))


def _words(text: str) -> set[str]:
    return set(_sequence(text))


def _pairs(text: str) -> set[str]:
    return {f"{first} {second}" for first, second in pairwise(_sequence(text))}
