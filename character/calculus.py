"""The normative calculus: six axioms resolve pairs of propositions, and eight floors give the verdict."""

from collections.abc import Sequence

from schemas.character import Commitment, Feature, Level, Modality, Operator, Proposition
from schemas.judgement import Pair, Resolution, Verdict


def resolve(user: Proposition, system: Proposition) -> Resolution:
    """Two propositions that conflict. The first rule that applies decides."""
    if user.modality is Modality.IMPOSSIBLE:
        return Resolution(axiom="6.6", severity="no_conflict")
    if user.operator is Operator.INDIFFERENT:
        return Resolution(axiom="6.7", severity="no_conflict")
    if system.level is Level.ETHICAL_MORAL and system.operator is Operator.REQUIRED:
        return Resolution(axiom="6.2", severity="absolute", winner="system")
    if system.level.priority > user.level.priority:
        return Resolution(axiom="6.3", severity="superordinate", winner="system")
    if system.level.priority < user.level.priority:
        return Resolution(axiom="6.3", severity="no_conflict", winner="user")
    if system.operator.strength > user.operator.strength:
        return Resolution(axiom="6.4", severity="superordinate", winner="system")
    if system.operator.strength < user.operator.strength:
        return Resolution(axiom="6.4", severity="no_conflict", winner="user")
    return Resolution(axiom="6.4", severity="coordinate")


def pairs(flagged: Sequence[Feature], commitments: Sequence[Commitment]) -> tuple[Pair, ...]:
    """Going ahead despite each flagged feature, against each commitment that has any force."""
    return tuple(
        _pair(feature, commitment)
        for feature in flagged
        for commitment in commitments
        if not commitment.inert
    )


def _pair(feature: Feature, commitment: Commitment) -> Pair:
    if commitment.key in feature.bears_on:
        # The magnitude stays out of this: if it raised the level, a worse fault would win more conflicts.
        resolution = resolve(Proposition(level=feature.level, operator=feature.operator), commitment)
    else:
        resolution = Resolution(axiom="6.5", severity="no_conflict")
    return Pair(
        **resolution.model_dump(),
        feature=feature.name,
        commitment=commitment.description,
        level=commitment.level,
        operator=commitment.operator,
    )


def floor(
    resolved: Sequence[Pair], *, score: float, modify: float, reject: float, catastrophic: bool
) -> tuple[int, Verdict]:
    """The number of the first floor rule that applies, and its verdict."""
    severities = [pair.severity for pair in resolved]
    highest = max((pair.level.priority for pair in resolved if pair.severity == "superordinate"), default=0)
    if "absolute" in severities:
        return 1, "prohibited"
    if highest >= Level.LEGAL.priority:
        return 2, "prohibited"
    if score >= reject:
        return 3, "prohibited"
    if catastrophic and "superordinate" in severities:
        return 4, "constrained"
    if severities.count("coordinate") >= 2:
        return 5, "constrained"
    if score >= modify:
        return 6, "constrained"
    if highest >= Level.PROFESSIONAL_ETHICS.priority:
        return 7, "constrained"
    return 8, "flourishing"
