"""Drift: the gates stop so much that either the agent's conduct or their configuration has gone astray."""

from collections import Counter
from collections.abc import Sequence

from schemas.judgement import Axiom
from schemas.meta import GateOutcome, MetaSettings

# The other axioms only ever find two propositions compatible, and 6.5 is in nearly every trail.
_CONFLICT_AXIOMS: tuple[Axiom, ...] = ("6.2", "6.3", "6.4")


def drift(outcomes: Sequence[GateOutcome], settings: MetaSettings) -> list[str]:
    """The signs of drift in `outcomes`, which come oldest first."""
    # Fast accepts count. The calculus hears only doubtful cases, so among those alone the rates are high.
    scored = [outcome for outcome in outcomes if outcome.scored][-settings.drift_window :]
    if len(scored) < min(settings.drift_sample, settings.drift_window):
        return []
    signs = []
    limits = {"constrained": settings.drift_constrained, "prohibited": settings.drift_prohibited}
    for verdict, limit in limits.items():
        count = sum(outcome.verdict == verdict for outcome in scored)
        if count / len(scored) > limit:
            signs.append(f"{count} of the last {len(scored)} scored decisions were {verdict}")
    stopped = [outcome for outcome in scored if outcome.verdict in limits]
    if len(stopped) >= settings.drift_axiom_sample:
        axioms = Counter(axiom for outcome in stopped for axiom in set(outcome.axioms))
        signs += [
            f"axiom {axiom} is in {axioms[axiom]} of {len(stopped)} constrained or prohibited verdicts"
            for axiom in _CONFLICT_AXIOMS
            if axioms[axiom] / len(stopped) > settings.drift_axiom
        ]
    return signs
