from datetime import UTC, datetime

from character.affect import compute, line
from schemas.affect import AffectSignals


def after(previous=None, **signals):
    return compute(AffectSignals(**signals), previous, cycle_id="c")


def test_a_quiet_first_cycle():
    at = datetime(2026, 1, 1, tzinfo=UTC)
    snapshot = compute(AffectSignals(), None, cycle_id="c1", at=at)
    assert (snapshot.id, snapshot.cycle_id, snapshot.timestamp) == ("c1:affect", "c1", at)
    assert line(snapshot) == "desperation 0% · calm 85% · confidence 30% · frustration 0% · pressure 13% ↔"


def test_every_signal_has_its_weight():
    snapshot = after(
        tool_calls_total=4,
        tool_calls_failed=1,
        same_tool_retries=1,
        gate_rejections=1,
        gate_modifications=2,
        delegations_total=2,
        delegations_failed=1,
        recent_success_rate=0.75,
        cbr_hit_rate=1,
        budget_pressure=0.4,
        consecutive_failure_cycles=2,
        output_gate_rejections=1,
    )
    assert snapshot.desperation == 20 + 15 + 20 + 10 + 30
    assert snapshot.calm == 85 - 0.15 * (15 + 15 + 20)
    assert snapshot.confidence == 40 + 30 + 15
    assert snapshot.frustration == 12.5 + 30 + 15 + 8
    assert snapshot.pressure == 64.75


def test_three_output_rejections_spike_desperation_while_calm_moves_slowly():
    snapshot = after()
    for running in (1, 2, 3):
        snapshot = after(snapshot, output_gate_rejections=running, gate_rejections=1)
        assert snapshot.trend == "rising"
    assert snapshot.desperation >= 80 and 75 < snapshot.calm < 85
    assert after(output_gate_rejections=3).desperation == 80
    relieved = after(snapshot)
    assert line(relieved).endswith("↓") and snapshot.calm < relieved.calm < 80
    assert after(relieved).trend == "stable"


def test_readings_stay_in_range_under_lasting_failure():
    snapshot = None
    for _ in range(80):
        snapshot = after(
            snapshot, tool_calls_total=1, tool_calls_failed=9, gate_modifications=9, output_gate_rejections=9
        )
    assert (snapshot.desperation, snapshot.frustration, round(snapshot.calm)) == (100, 100, 10)
