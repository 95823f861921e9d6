"""Matching a gate's rules against a text, in time linear in its length."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import re2

from character.rules.book import Rule, View, rules
from character.rules.characters import visible
from character.rules.decoding import layers
from character.rules.verifiers import VERIFIERS
from character.rules.views import pattern_for, readings
from schemas.base import Gate, Source
from schemas.rules import OperatorRule, RuleHit

_NEAR = 200
"""The most bytes between a rule's `match` and its `near`: about two sentences."""


def check(gate: Gate, source: Source, text: str, extra: Sequence[OperatorRule] = ()) -> list[RuleHit]:
    """Every rule that the text trips, once each, blocks first."""
    trusted = source == "operator"
    sieves = _sieves(gate, trusted)
    # Output is not decoded, so that a reply gets one verdict whether or not it is streamed.
    decode = gate == "tool" or (gate == "input" and not trusted)
    found: dict[str, RuleHit] = {}
    for layer in layers(text) if decode else [text]:
        for view, reading in readings(layer, set(sieves)):
            data = _encode(reading)
            for rule in sieves[view].candidates(data):
                if rule.id not in found and _confirmed(rule, view, data):
                    found[rule.id] = RuleHit(rule=rule.id, action=rule.action, reason=rule.reason)
    hits = [*found.values(), *_operator_hits(gate, text, extra)]
    return sorted(hits, key=lambda hit: (hit.action != "block", hit.rule))


class _Sieve:
    """Finds in one pass the rules of a view whose patterns occur at all."""

    def __init__(self, view: View, members: list[Rule]) -> None:
        self._set = re2.Set.SearchSet(_options(megabytes=48))
        self._needs = [
            (rule, {self._set.Add(pattern_for(view, part)) for part in (rule.match, rule.near) if part})
            for rule in members
        ]
        self._set.Compile()

    def candidates(self, data: bytes) -> list[Rule]:
        present = set(self._set.Match(data) or ())
        return [rule for rule, needs in self._needs if needs <= present]


@cache
def _sieves(gate: Gate, trusted: bool) -> dict[View, _Sieve]:
    active = [rule for rule in rules() if gate in rule.gates and not (trusted and rule.untrusted_only)]
    views = {view for rule in active for view in rule.views}
    return {view: _Sieve(view, [rule for rule in active if view in rule.views]) for view in views}


def _confirmed(rule: Rule, view: View, data: bytes) -> bool:
    if rule.unless:
        data = _built_in(view, rule.unless).sub(b" . ", data)
    matches = _built_in(view, rule.match).finditer(data)
    if rule.verify:
        verify = VERIFIERS[rule.verify]
        # A pattern that takes in a label captures the value alone.
        return any(verify(match[match.lastindex or 0].decode()) for match in matches)
    if not rule.near:
        return any(True for _ in matches)
    others = [other.span() for other in _built_in(view, rule.near).finditer(data)]
    ends = [end for _, end in others]
    for match in matches:
        first = bisect_left(ends, match.start() - _NEAR)
        if first < len(others) and others[first][0] <= match.end() + _NEAR:
            return True
    return False


def _operator_hits(gate: Gate, text: str, extra: Sequence[OperatorRule]) -> Iterator[RuleHit]:
    active = [rule for rule in extra if gate in rule.gates]
    forms = {_encode(text), _encode(visible(text))} if active else set()
    for rule in active:
        if any(_compiled(rule.pattern).search(form) for form in forms):
            yield RuleHit(rule=f"operator.{rule.name}", action=rule.action, reason=rule.reason)


@cache
def _built_in(view: View, pattern: str) -> Any:
    return re2.compile(pattern_for(view, pattern).encode(), _options())


@lru_cache(maxsize=256)
def _compiled(pattern: str) -> Any:
    return re2.compile(pattern.encode(), _options())


def _options(megabytes: int = 8) -> Any:
    options = re2.Options()
    options.log_errors = False
    options.max_mem = megabytes << 20
    return options


def _encode(text: str) -> bytes:
    return text.encode(errors="replace")
