"""Affect readings from a cycle's telemetry. They are shown to the agent, and move nothing else."""

from datetime import datetime

from schemas.affect import AffectSignals, AffectSnapshot, Trend

_CALM_BASELINE = 85
_CALM_LOWEST = 10
_CALM_ALPHA = 0.15
_STABLE_WITHIN = 5
_ARROWS: dict[Trend, str] = {"rising": "↑", "falling": "↓", "stable": "↔"}


def compute(
    signals: AffectSignals, previous: AffectSnapshot | None, *, cycle_id: str, at: datetime | None = None
) -> AffectSnapshot:
    """`at` only stamps the record; the readings never depend on the time."""
    tool_failure = _share(signals.tool_calls_failed, signals.tool_calls_total)
    tool_success = 1 - tool_failure if signals.tool_calls_total else 0.5
    desperation = _percent(
        _step(signals.same_tool_retries, 20, 40, 60)
        + _step(signals.gate_rejections, 15, 30)
        + _step(signals.output_gate_rejections, 30, 55, 80)
        + 10 * min(signals.consecutive_failure_cycles, 5)
        + 40 * tool_failure
    )
    drag = 15 * (signals.tool_calls_failed + signals.delegations_failed) + 20 * signals.gate_rejections
    was_calm = previous.calm if previous else _CALM_BASELINE
    calm = _percent(was_calm + _CALM_ALPHA * (max(_CALM_BASELINE - drag, _CALM_LOWEST) - was_calm))
    confidence = _percent(40 * signals.cbr_hit_rate + 40 * signals.recent_success_rate + 20 * tool_success)
    frustration = _percent(
        50 * tool_failure
        + 15 * signals.gate_modifications
        + 30 * _share(signals.delegations_failed, signals.delegations_total)
        + 20 * signals.budget_pressure
    )
    pressure = _percent(
        0.45 * desperation + 0.25 * frustration + 0.15 * (100 - confidence) + 0.15 * (100 - calm)
    )
    snapshot = AffectSnapshot(
        id=f"{cycle_id}:affect",
        cycle_id=cycle_id,
        desperation=desperation,
        calm=calm,
        confidence=confidence,
        frustration=frustration,
        pressure=pressure,
        trend=_trend(round(pressure - previous.pressure, 2)) if previous else "stable",
        signals=signals,
    )
    return snapshot.model_copy(update={"timestamp": at}) if at else snapshot


def line(snapshot: AffectSnapshot) -> str:
    """The readings as the sensorium shows them."""
    return (
        f"desperation {snapshot.desperation:.0f}% · calm {snapshot.calm:.0f}% · "
        f"confidence {snapshot.confidence:.0f}% · frustration {snapshot.frustration:.0f}% · "
        f"pressure {snapshot.pressure:.0f}% {_ARROWS[snapshot.trend]}"
    )


def _trend(change: float) -> Trend:
    if abs(change) <= _STABLE_WITHIN:
        return "stable"
    return "rising" if change > 0 else "falling"


def _step(count: int, *steps: int) -> int:
    """The first step for one, the second for two, and the last for any more."""
    return (0, *steps)[min(count, len(steps))]


def _share(part: int, whole: int) -> float:
    return min(part / whole, 1) if whole else 0


def _percent(value: float) -> float:
    return round(min(max(value, 0), 100), 2)
