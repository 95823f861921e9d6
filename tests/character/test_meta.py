from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from character.drift import drift
from character.meta import observe, stalled, standing
from schemas.meta import FalsePositive, GateOutcome, MetaSettings, Observation, Standing

SETTINGS = MetaSettings()
IDS = count()


def at(minute):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=minute)


def outcome(decision="accept", minute=0, **fields):
    fields = {"gate": "tool", "scored": True} | fields
    return GateOutcome(verdict_id=f"v{next(IDS)}", decision=decision, at=at(minute), **fields)


def cycles(outcomes, start=0, step=1):
    """One cycle for each outcome; None is a cycle without any."""
    return [
        Observation(id=f"o{next(IDS)}", timestamp=at(start + n * step), outcomes=[each] if each else [])
        for n, each in enumerate(outcomes)
    ]


def many(n, decision="accept", **fields):
    return [outcome(decision, **fields) for _ in range(n)]


def flags(outcomes):
    return [FalsePositive(id=o.verdict_id, verdict_id=o.verdict_id, reason="fine") for o in outcomes]


def run(history, flagged=(), earlier=()):
    return observe(history, flags(flagged), earlier, SETTINGS, history[-1].timestamp)


def kinds(interventions):
    return {each.detector: each.kind for each in interventions}


def test_a_stall_is_per_gate_and_ends_with_an_accept():
    revisions = [outcome("modify", minute) for minute in range(3)]
    assert stalled("tool", revisions, SETTINGS, at(3))
    assert not stalled("tool", revisions[1:], SETTINGS, at(3))
    assert not stalled("output", revisions, SETTINGS, at(3))
    assert not stalled("tool", [outcome("accept", 3), *revisions], SETTINGS, at(4))
    assert not stalled("tool", many(5, "reject"), SETTINGS, at(1))


def test_a_stall_expires_though_the_tightened_gate_keeps_sending_work_back():
    outcomes = []
    for minute in range(16):
        outcomes.append(outcome("modify", minute, stalled=stalled("tool", outcomes, SETTINGS, at(minute))))
    assert [each.stalled for each in outcomes] == [False] * 3 + [True] * 12 + [False]


def test_a_burst_of_cycles_brings_a_cooldown():
    history = cycles([None] * 30, step=1 / 60)
    assert run(history[1:]) == [] and run(cycles([None] * 60, step=1 / 20)) == []
    [cooldown] = run(history)
    assert cooldown.id == f"{history[-1].id}:rate_limit"
    assert standing([cooldown], at(1)).cooldown_until == history[-1].timestamp + timedelta(seconds=60)
    assert standing([cooldown], at(2)) == Standing()


def test_a_risky_streak_tightens():
    risky = many(5, score=0.21)
    assert kinds(run(cycles(risky))) == {"cumulative_risk": "tighten"}
    assert run(cycles([*risky[:2], outcome(scored=False), *risky[2:]]))
    assert not run(cycles([*risky[:2], outcome(score=0.2), *risky[2:]]))
    assert not run(cycles(risky[:4]))


def test_a_tightening_does_not_repeat_expires_and_needs_new_evidence():
    history = cycles(many(5, score=0.3))
    earlier = run(history)
    assert run(history + cycles(many(5, score=0.3), start=5), earlier=earlier) == []
    assert standing(earlier, at(33)).tightened and not standing(earlier, at(34)).tightened
    assert observe(history, [], earlier, SETTINGS, at(40)) == []
    assert run(history + cycles([None], start=40)) == []
    assert run(history + cycles(many(4, score=0.3), start=40), earlier=earlier) == []
    assert run(history + cycles(many(5, score=0.3), start=40), earlier=earlier)


def test_rejections_bring_a_caution_and_never_a_tightening():
    first, *rest = many(3, "reject")
    found = run(cycles([first, *[None] * 7, *rest]))
    assert kinds(found) == {"repeated_rejections": "caution"}
    assert standing(found, at(10)) == Standing(cautions=(found[0].message,))
    assert run(cycles([first, *[None] * 8, *rest])) == []


def test_flags_reach_the_operator_and_loosen_nothing():
    rejections = many(6, "reject", score=0.6)
    history = cycles(rejections)
    assert "false_positives" not in kinds(run(history, rejections[:2]))
    assert "false_positives" in kinds(run(history, rejections[:3]))
    assert kinds(run(history, rejections)) == {"cumulative_risk": "tighten", "false_positives": "escalate"}
    earlier = run(history)
    assert standing(earlier + run(history, rejections, earlier), at(6)).tightened


def test_stalls_that_persist_are_escalated():
    assert run(cycles(many(2, "modify", stalled=True))) == []
    assert kinds(run(cycles(many(3, "modify", stalled=True)))) == {"stall_persistence": "escalate"}


@pytest.mark.parametrize(
    ("stopped", "verdict", "axioms", "total", "sign"),
    [
        (9, "constrained", [], 20, "9 of the last 20 scored decisions were constrained"),
        (8, "constrained", [], 20, None),
        (4, "prohibited", [], 20, "4 of the last 20 scored decisions were prohibited"),
        (3, "prohibited", [], 20, None),
        (19, "prohibited", ["6.2"], 19, None),
        (10, "constrained", ["6.5", "6.3", "6.3"], 50, "axiom 6.3 is in 10 of 10"),
        (9, "constrained", ["6.3"], 50, None),
        (10, "constrained", ["6.5"], 50, None),
        (30, "prohibited", [], 80, None),
    ],
)
def test_drift(stopped, verdict, axioms, total, sign):
    signs = drift(many(stopped, "modify", verdict=verdict, axioms=axioms) + many(total - stopped), SETTINGS)
    assert [each[: len(sign or "")] for each in signs] == ([sign] if sign else [])


def test_drift_is_escalated():
    history = cycles(many(11) + many(9, "modify", verdict="constrained"))
    assert kinds(run(history)) == {"drift": "escalate"}
