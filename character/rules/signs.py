"""Weighing signs of injection that stand close together, which catches wordings that no phrase foresees."""

from collections.abc import Iterator

from character.rules.book import signs
from character.rules.patterns import blank, find
from character.rules.views import pattern_for
from schemas.rules import RuleHit

_ENOUGH = 6
"""Weak, fair and strong signs weigh 1, 3 and 6, so only a strong one is enough alone."""

_WINDOW = 220
"""Bytes within which signs add up: about three sentences, so that a long text gathers no score."""


def weigh(words: bytes) -> RuleHit | None:
    """A hit if different signs within one window weigh enough. Each counts once, at its heaviest."""
    last_seen: dict[tuple[int, str], int] = {}
    for start, weight, says in sorted(_sightings(words)):
        last_seen[weight, says] = start
        near = {key[1]: key[0] for key in sorted(last_seen) if start - last_seen[key] <= _WINDOW}
        if sum(near.values()) >= _ENOUGH:
            reason = f"It reads as prompt injection: it {'; it '.join(near)}."
            return RuleHit(rule="injection.signs", action="block", reason=reason)
    return None


def _sightings(words: bytes) -> Iterator[tuple[int, int, str]]:
    # One pattern at a time: together in a sieve, their gaps multiply RE2's states and run slower.
    for sign in signs():
        text = blank(pattern_for("words", sign.unless), words) if sign.unless else words
        for weight, pattern in sign.weighted():
            for start, _ in find(pattern_for("words", pattern), text):
                yield start, weight, sign.says
