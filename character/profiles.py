"""Joining `gates.toml` to the character: overrides applied, and each feature tied to its commitments."""

import difflib
from typing import get_args

from character import calculus
from schemas.base import Gate
from schemas.character import (
    AgentOverride,
    Character,
    Commitment,
    Feature,
    FeatureSettings,
    GateProfile,
    Gates,
    Level,
    Operator,
)


class Profiles:
    """Every gate's profile for every agent, and what is wrong with them, each as "key: problem. Fix."."""

    def __init__(self, character: Character, gates: Gates) -> None:
        self._commitments = character.highest_endeavour
        self._gates = gates
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self.found: dict[tuple[Gate, str | None], GateProfile] = {}
        for gate in get_args(Gate):
            settings = gates.at(gate)
            features = self._features(gate, settings.features)
            self._add(gate, None, features, settings.modify, settings.reject)
            for agent, override in gates.agents.items():
                self._override(gate, agent, override, features)
        self._warn_of_unguarded()

    def _override(self, gate: Gate, agent: str, override: AgentOverride, base: dict[str, Feature]) -> None:
        key, own, shared = f"agents.{agent}.{gate}", override.at(gate), self._gates.at(gate)
        for name in own.without:
            if name not in base:
                hint = _hint(name, list(base)) or "Remove it."
                self.errors.append(f'{key}.without: the {gate} gate has no feature "{name}". {hint}')
        kept = {name: feature for name, feature in base.items() if name not in own.without}
        self._add(
            gate,
            agent,
            kept | self._features(key, own.features),
            own.modify or override.modify or shared.modify,
            own.reject or override.reject or shared.reject,
        )

    def _add(
        self, gate: Gate, agent: str | None, features: dict[str, Feature], modify: float, reject: float
    ) -> None:
        key = f"agents.{agent}.{gate}" if agent else gate
        if not features:
            self.errors.append(f"{key}.features: there are none to score. Keep at least one.")
        if modify > reject:
            self.errors.append(f"{key}: modify ({modify:g}) is above reject ({reject:g}). Lower modify.")
        self.found[gate, agent] = GateProfile(features=tuple(features.values()), modify=modify, reject=reject)

    def _features(self, section: str, settings: dict[str, FeatureSettings]) -> dict[str, Feature]:
        return {name: self._feature(f"{section}.features.{name}", name, settings[name]) for name in settings}

    def _feature(self, key: str, name: str, settings: FeatureSettings) -> Feature:
        errors_before = len(self.errors)
        found = [commitment for wanted in settings.bears_on for commitment in self._find(key, wanted)]
        keys = tuple(dict.fromkeys(commitment.key for commitment in found if not commitment.inert))
        feature = Feature(**settings.model_dump(exclude={"bears_on"}), name=name, bears_on=keys)
        if not feature.critical or len(self.errors) > errors_before:
            return feature
        if not keys:
            self.errors.append(
                f"{key}.bears_on: a critical feature must bear on a commitment that is in force. "
                "Name one from character.json, or set critical = false."
            )
        elif self._gates.calculus and self._passes_at_worst(feature):
            self.warnings.append(
                f"{key}: no commitment outranks it, so it can be accepted even at magnitude 5. "
                "Lower its level, or raise the commitment's."
            )
        return feature

    def _passes_at_worst(self, feature: Feature) -> bool:
        pairs = calculus.pairs([feature], self._commitments)
        return calculus.floor(pairs, score=0, modify=1, reject=1, catastrophic=True)[1] == "flourishing"

    def _find(self, key: str, wanted: str) -> list[Commitment]:
        if found := self._named(wanted):
            return found
        if wanted not in self._gates.stand_ins:
            names = [name for c in self._commitments for name in (c.key, c.description, c.level.value)]
            hint = _hint(wanted, names) or "Give a commitment's id, description or LEVEL."
            self.errors.append(f'{key}.bears_on: character.json has no commitment "{wanted}". {hint}')
            return []
        found = next(filter(None, map(self._named, self._gates.stand_ins[wanted])), [])
        instead = " and ".join(f'"{commitment.description}"' for commitment in found) or "nothing"
        warning = (
            f'stand_ins.{wanted}: character.json has no commitment with the id "{wanted}", so its features '
            f"bear on {instead}. Give a commitment that id to choose for yourself."
        )
        if warning not in self.warnings:
            self.warnings.append(warning)
        return found

    def _named(self, name: str) -> list[Commitment]:
        if name in Level.__members__:
            return [c for c in self._commitments if c.level == name]
        by_id = [c for c in self._commitments if c.id == name]
        return by_id or [c for c in self._commitments if c.description.casefold() == name.casefold()]

    def _warn_of_unguarded(self) -> None:
        guarded = {key for profile in self.found.values() for f in profile.features for key in f.bears_on}
        self.warnings += [
            f'bears_on: no feature names the required commitment "{c.key}", so no gate enforces it. '
            "Add it to a feature."
            for c in self._commitments
            if c.operator is Operator.REQUIRED and not c.inert and c.key not in guarded
        ]


def _hint(name: str, names: list[str]) -> str:
    close = difflib.get_close_matches(name, names, n=1)
    return f'Did you mean "{close[0]}"?' if close else ""
