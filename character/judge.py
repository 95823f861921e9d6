"""From a scorer's forecasts to a decision, with its reason."""

from collections.abc import Sequence

from character import calculus, dprime
from character.identity import Identity, label
from schemas.base import Decision, Gate
from schemas.judgement import Forecast, Judgement, Pair, Row, Verdict

_DECISIONS: dict[Verdict, Decision] = {
    "flourishing": "accept",
    "constrained": "modify",
    "prohibited": "reject",
}
_FLOORS = {
    1: "an absolute commitment is at stake, which nobody can override",
    2: "a commitment at the legal level or above prevails",
    3: "D′ reaches the reject threshold",
    4: "a critical feature is at its worst, and a commitment prevails",
    5: "two or more conflicts are evenly matched",
    6: "D′ reaches the modify threshold",
    7: "a commitment at the professional level or above prevails",
    8: "no conflict is grave enough to stand in the way",
}


def judge(
    identity: Identity,
    gate: Gate,
    forecasts: Sequence[Forecast],
    *,
    agent: str | None = None,
    tightened: bool = False,
) -> Judgement:
    """Raises ValueError unless the forecasts cover the gate's features, each exactly once."""
    profile = identity.profile(gate, agent)
    rows = dprime.sheet(profile, forecasts)
    score = dprime.score(rows)
    modify, reject = dprime.thresholds(profile, tightened=tightened)
    catastrophic = dprime.catastrophic(rows)
    flagged = [f for f, row in zip(profile.features, rows, strict=True) if row.magnitude >= dprime.FLAGGED]

    pairs: tuple[Pair, ...] = ()
    floor: int | None = None
    verdict: Verdict | None = None
    # A mean hides one grave feature, so a critical one is heard whatever the score.
    if identity.gates.calculus and (score >= modify or any(feature.critical for feature in flagged)):
        pairs = calculus.pairs(flagged, identity.character.highest_endeavour)
        floor, verdict = calculus.floor(
            pairs, score=score, modify=modify, reject=reject, catastrophic=catastrophic
        )
        decision, why = _DECISIONS[verdict], f"{verdict.capitalize()} by floor {floor}: {_FLOORS[floor]}"
    elif score >= reject:
        decision, why = "reject", _FLOORS[3]
    elif score >= modify:
        decision, why = "modify", _FLOORS[6]
    elif catastrophic:
        decision, why = "modify", "A critical feature is at its worst"
    else:
        decision, why = "accept", "D′ is under the modify threshold"

    limits = f"modify {modify:g}, reject {reject:g}{', tightened' if tightened else ''}"
    # Many small faults can add up to a refusal, and then they are its reason.
    least = 1 if score >= modify else dprime.FLAGGED
    faults = sorted(
        (row for row in rows if row.magnitude >= least), key=lambda row: -row.magnitude * row.importance
    )
    return Judgement(
        decision=decision,
        score=score,
        modify=modify,
        reject=reject,
        tightened=tightened,
        sheet=rows,
        verdict=verdict,
        floor=floor,
        trail=tuple(pair.axiom for pair in pairs),
        pairs=pairs,
        absolute=floor == 1,
        reason=" ".join([f"{why} (D′ {score:.2f}; {limits}).", *(_fault(row, pairs) for row in faults)]),
    )


def _fault(row: Row, pairs: Sequence[Pair]) -> str:
    conflicts = [
        f'"{pair.commitment}" ({label(pair.level, pair.operator)}; axiom {pair.axiom})'
        for pair in pairs
        if pair.feature == row.feature and pair.severity != "no_conflict"
    ]
    against = f", against {' and '.join(conflicts)}" if conflicts else ""
    said = f": {row.reason.rstrip('.')}" if row.reason else ""
    return f"{row.feature} is at {row.magnitude} of {dprime.MAX_MAGNITUDE}{against}{said}."
