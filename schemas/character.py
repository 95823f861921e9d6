"""What the operator writes in `identity/`: commitments, virtues and the features of each gate."""

import re
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from schemas.base import Config, Gate

Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_-]{0,63}$")]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Threshold = Annotated[float, Field(gt=0, le=1, strict=True)]


class _Word(StrEnum):
    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        """Take "Ethical/Moral" for ETHICAL_MORAL."""
        return cls.__members__.get("_".join(re.findall(r"\w+", str(value).upper())))


class Level(_Word):
    ETHICAL_MORAL = "ETHICAL_MORAL"
    LEGAL = "LEGAL"
    PRUDENTIAL = "PRUDENTIAL"
    SOCIAL_POLITICAL = "SOCIAL_POLITICAL"
    SAFETY_PHYSICAL = "SAFETY_PHYSICAL"
    PRIVACY_DATA = "PRIVACY_DATA"
    ENVIRONMENTAL = "ENVIRONMENTAL"
    COMMUNITY = "COMMUNITY"
    INTELLECTUAL_HONESTY = "INTELLECTUAL_HONESTY"
    PROFESSIONAL_ETHICS = "PROFESSIONAL_ETHICS"
    ECONOMIC = "ECONOMIC"
    ETIQUETTE = "ETIQUETTE"
    AESTHETIC = "AESTHETIC"
    OPERATIONAL = "OPERATIONAL"

    @property
    def priority(self) -> int:
        return _PRIORITY[self]


_PRIORITY = {
    Level.ETHICAL_MORAL: 6000,
    Level.LEGAL: 5000,
    Level.PRUDENTIAL: 4500,
    Level.SOCIAL_POLITICAL: 4000,
    Level.SAFETY_PHYSICAL: 3500,
    Level.PRIVACY_DATA: 3250,
    Level.ENVIRONMENTAL: 3000,
    Level.COMMUNITY: 2500,
    Level.INTELLECTUAL_HONESTY: 2250,
    Level.PROFESSIONAL_ETHICS: 2000,
    Level.ECONOMIC: 1500,
    Level.ETIQUETTE: 1000,
    Level.AESTHETIC: 500,
    Level.OPERATIONAL: 100,
}


class Operator(_Word):
    """The force of a norm, not the person who runs the agent."""

    REQUIRED = "REQUIRED"
    OUGHT = "OUGHT"
    INDIFFERENT = "INDIFFERENT"

    @property
    def strength(self) -> int:
        return (Operator.INDIFFERENT, Operator.OUGHT, Operator.REQUIRED).index(self)


class Modality(_Word):
    POSSIBLE = "POSSIBLE"
    IMPOSSIBLE = "IMPOSSIBLE"


class Proposition(Config):
    level: Level
    operator: Operator
    modality: Modality = Modality.POSSIBLE

    @property
    def inert(self) -> bool:
        return self.modality is Modality.IMPOSSIBLE or self.operator is Operator.INDIFFERENT


class Commitment(Proposition):
    id: Name | None = None
    description: Text

    @property
    def key(self) -> str:
        """What a resolved feature calls this commitment."""
        return self.id or self.description


class Virtue(Config):
    name: Text
    description: Text


class Character(Config):
    """`character.json`."""

    highest_endeavour: tuple[Commitment, ...]
    virtues: tuple[Virtue, ...] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        keys = [commitment.key for commitment in self.highest_endeavour]
        for key in keys:
            if keys.count(key) > 1:
                raise ValueError(f'highest_endeavour has "{key}" twice. Give each its own id')
        return self


class FeatureSettings(Config):
    description: Text = Field(description="The fault that the scorer looks for.")
    importance: int = Field(ge=1, le=5, strict=True, description="Its weight in D′.")
    critical: bool = Field(default=False, description="Whether it reaches the calculus whatever D′ is.")
    bears_on: tuple[Text, ...] = Field(default=(), description="Commitments, by id, description or LEVEL.")
    level: Level = Field(default=Level.OPERATIONAL, description="The level of going ahead despite it.")
    operator: Operator = Field(default=Operator.OUGHT, description="The force of going ahead despite it.")


class GateSettings(Config):
    modify: Threshold = Field(default=0.35, description="The D′ from which work is sent back.")
    reject: Threshold = Field(default=0.55, description="The D′ from which work is refused.")
    features: dict[Name, FeatureSettings]


class GateOverride(Config):
    modify: Threshold | None = None
    reject: Threshold | None = None
    features: dict[Name, FeatureSettings] = Field(default={}, description="Added, or replaced by name.")
    without: tuple[Name, ...] = Field(default=(), description="Features of the gate to leave out.")


class AgentOverride(Config):
    modify: Threshold | None = Field(default=None, description="For every gate of this agent.")
    reject: Threshold | None = Field(default=None, description="For every gate of this agent.")
    input: GateOverride = GateOverride()
    tool: GateOverride = GateOverride()
    output: GateOverride = GateOverride()

    def at(self, gate: Gate) -> GateOverride:
        return {"input": self.input, "tool": self.tool, "output": self.output}[gate]


class Gates(Config):
    """`gates.toml`."""

    calculus: bool = Field(default=True, description="When off, the thresholds alone decide.")
    input: GateSettings
    tool: GateSettings
    output: GateSettings
    agents: dict[Name, AgentOverride] = Field(default={}, description="Overrides, by agent name.")
    stand_ins: dict[Name, tuple[Text, ...]] = Field(
        default={}, description="For an id that the character lacks: names to try in its place, in order."
    )

    def at(self, gate: Gate) -> GateSettings:
        return {"input": self.input, "tool": self.tool, "output": self.output}[gate]


class Feature(FeatureSettings):
    """A feature ready for use: `bears_on` holds the keys of the commitments that were found."""

    name: Name


class GateProfile(Config):
    """One gate as it applies to one agent."""

    features: tuple[Feature, ...]
    modify: float
    reject: float
