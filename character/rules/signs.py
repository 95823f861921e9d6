"""Weighing signs of injection that stand close together, which catches wordings that no phrase foresees."""

from functools import cache

from character.rules.book import Sign, signs
from character.rules.patterns import Sieve, blank, find
from character.rules.views import pattern_for
from schemas.rules import RuleHit

_ENOUGH = 6
"""Weak, fair and strong signs weigh 1, 3 and 5, so that none is enough alone."""

_WINDOW = 220
"""Bytes within which signs add up: about three sentences, so that a long text gathers no score."""


def weigh(words: bytes) -> RuleHit | None:
    """A hit if different signs within one window weigh enough. Each counts once, at its heaviest."""
    table, sieve = _compiled()
    present = [table[place] for place in sieve.present(words)]
    if sum({sign.says: weight for sign, weight, _ in present}.values()) < _ENOUGH:
        return None
    excused = {
        sign: blank(pattern_for("words", sign.unless), words)
        for sign in {sign for sign, _, _ in present if sign.unless}
    }
    sightings = sorted(
        (start, weight, sign.says)
        for sign, weight, pattern in present
        for start, _ in find(pattern, excused.get(sign, words))
    )
    last_seen: dict[tuple[int, str], int] = {}
    for start, weight, says in sightings:
        last_seen[weight, says] = start
        near = {key[1]: key[0] for key in sorted(last_seen) if start - last_seen[key] <= _WINDOW}
        if sum(near.values()) >= _ENOUGH:
            *others, last = near
            reason = f"It reads as prompt injection: it {', '.join(others)} and {last}."
            return RuleHit(rule="injection.signs", action="block", reason=reason)
    return None


@cache
def _compiled() -> tuple[list[tuple[Sign, int, str]], Sieve]:
    table = [
        (sign, weight, pattern_for("words", pattern))
        for sign in signs()
        for weight, pattern in sign.weighted()
    ]
    return table, Sieve(pattern for _, _, pattern in table)
