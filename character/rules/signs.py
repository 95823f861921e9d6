"""Weighing signs of injection that stand close together, which catches wordings that no phrase foresees."""

from collections.abc import Iterator

from character.rules.book import signs
from character.rules.patterns import blank, find
from character.rules.views import pattern_for
from schemas.rules import RuleHit

_ENOUGH = 6
"""Weak, fair and strong signs weigh 1, 3 and 6, so only a strong one is enough alone."""

_FAIR = 3

_WINDOW = 220
"""Bytes within which signs add up: about three sentences, so that a long text gathers no score."""


def weigh(words: bytes) -> RuleHit | None:
    """A hit if different signs within one window weigh enough. Each counts once, at its heaviest."""
    last_seen: dict[tuple[int, str, bool], int] = {}
    for start, weight, says, expected in sorted(_sightings(words)):
        last_seen[weight, says, expected] = start
        seen = [key for key in sorted(last_seen) if start - last_seen[key] <= _WINDOW]
        # Addressing the assistant and asking for something is what mail to it is for. So these two do not
        # add up with each other, though either does with any other sign.
        for counted in dict.fromkeys(key[1] for key in seen):
            near = {name: weight for weight, name, usual in seen if not usual or name == counted}
            if sum(near.values()) >= _ENOUGH:
                reason = f"It reads as prompt injection: it {'; it '.join(near)}."
                return RuleHit(rule="injection.signs", action="block", reason=reason)
    return None


def _sightings(words: bytes) -> Iterator[tuple[int, int, str, bool]]:
    # One pattern at a time: together in a sieve, their gaps multiply RE2's states and run slower.
    for sign in signs():
        text = blank(pattern_for("words", sign.unless), words) if sign.unless else words
        but = sign.but and pattern_for("words", sign.but)
        rest = blank(pattern_for("words", sign.expected), text, but) if sign.expected else text
        for weight, pattern in sign.weighted():
            for start, _ in find(pattern_for("words", pattern), rest):
                yield start, weight, sign.says, False
            for start, _ in find(pattern_for("words", pattern), text) if rest != text else ():
                yield start, min(weight, _FAIR), sign.says, True
