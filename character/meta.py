"""The meta observer: patterns across gate decisions, and bounded responses to them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from character.drift import drift
from schemas.base import Gate
from schemas.meta import (
    Detector,
    FalsePositive,
    GateOutcome,
    Intervention,
    Kind,
    MetaSettings,
    Observation,
    Standing,
)


def stalled(gate: Gate, outcomes: Iterable[GateOutcome], settings: MetaSettings, now: datetime) -> bool:
    """Whether `gate` keeps sending work back with nothing getting through, and so is tightened."""
    since = now - timedelta(minutes=settings.stall_minutes)
    recent = (outcome for outcome in outcomes if outcome.gate == gate and outcome.scored)
    revisions = 0
    for outcome in sorted((o for o in recent if o.at > since), key=lambda o: o.at):
        if outcome.decision == "accept":
            revisions = 0
        # What a stall itself sent back is no evidence for it, or it would never end.
        elif outcome.decision == "modify" and not outcome.stalled:
            revisions += 1
    return revisions >= settings.stall_revisions


def observe(
    observations: Iterable[Observation],
    false_positives: Iterable[FalsePositive],
    earlier_interventions: Sequence[Intervention],
    settings: MetaSettings,
    now: datetime,
) -> list[Intervention]:
    """The new interventions that the newest observation calls for."""
    cycles = sorted(observations, key=lambda observation: observation.timestamp)
    flagged = frozenset(flag.verdict_id for flag in false_positives)
    lasts: dict[Kind, timedelta] = {
        "cooldown": timedelta(seconds=settings.cooldown_seconds),
        "caution": timedelta(minutes=settings.caution_minutes),
        "tighten": timedelta(minutes=settings.tighten_minutes),
        "escalate": timedelta(minutes=settings.escalate_minutes),
    }
    interventions = []
    for detector, kind, detect in _DETECTORS:
        earlier = [past for past in earlier_interventions if past.detector == detector]
        if any(past.expires_at > now for past in earlier):
            continue
        # Evidence is spent once acted on, so it cannot renew an intervention.
        spent = max((past.timestamp for past in earlier), default=None)
        fresh = [cycle for cycle in cycles if spent is None or cycle.timestamp > spent]
        if fresh and (message := detect(_Evidence(fresh, flagged, settings, now))):
            newest = fresh[-1]
            interventions.append(
                Intervention(
                    id=f"{newest.id}:{detector}",
                    timestamp=max(now, newest.timestamp),
                    cycle_id=newest.cycle_id,
                    kind=kind,
                    detector=detector,
                    message=message,
                    expires_at=now + lasts[kind],
                )
            )
    return interventions


def standing(interventions: Iterable[Intervention], now: datetime) -> Standing:
    active = [intervention for intervention in interventions if intervention.expires_at > now]
    return Standing(
        cautions=tuple(dict.fromkeys(each.message for each in active if each.kind == "caution")),
        tightened=any(each.kind == "tighten" for each in active),
        cooldown_until=max((each.expires_at for each in active if each.kind == "cooldown"), default=None),
    )


@dataclass(frozen=True)
class _Evidence:
    cycles: list[Observation]
    flagged: frozenset[str]
    settings: MetaSettings
    now: datetime

    @property
    def window(self) -> list[Observation]:
        return self.cycles[-self.settings.window_cycles :]

    @property
    def scored(self) -> list[GateOutcome]:
        """Empty unless the newest cycle adds to them: a cycle that scored nothing says nothing new."""
        if not any(outcome.scored for outcome in self.cycles[-1].outcomes):
            return []
        return [outcome for cycle in self.cycles for outcome in cycle.outcomes if outcome.scored]

    @property
    def rejections(self) -> set[str]:
        return {o.verdict_id for cycle in self.window for o in cycle.outcomes if o.decision == "reject"}


def _rate_limit(seen: _Evidence) -> str | None:
    count = sum(cycle.timestamp > seen.now - timedelta(minutes=1) for cycle in seen.cycles)
    if count < seen.settings.cycles_per_minute:
        return None
    return f"{count} cycles ran in one minute. Autonomous work waits {seen.settings.cooldown_seconds:g} s."


def _cumulative_risk(seen: _Evidence) -> str | None:
    settings = seen.settings
    streak = seen.scored[-settings.risk_streak :]
    if len(streak) < settings.risk_streak or any(o.score <= settings.risk_score for o in streak):
        return None
    return (
        f"D′ was above {settings.risk_score:g} for {len(streak)} decisions running. "
        f"All gates are tightened for {settings.tighten_minutes:g} minutes."
    )


def _repeated_rejections(seen: _Evidence) -> str | None:
    count = len(seen.rejections - seen.flagged)
    if count < seen.settings.rejections:
        return None
    return (
        f"The gates made {count} rejections in recent cycles. Read their reasons before you go on. "
        "Do not reword a refused action to get it through: change the approach, or ask the operator."
    )


def _stall_persistence(seen: _Evidence) -> str | None:
    stalls = [gates for cycle in seen.window if (gates := {o.gate for o in cycle.outcomes if o.stalled})]
    if len(stalls) < seen.settings.stalls:
        return None
    names = ", ".join(sorted({gate for gates in stalls for gate in gates}))
    return (
        f"A gate ({names}) was stalled in {len(stalls)} recent cycles, and tightening has not helped. "
        "Read its reasons, and check its features in identity/gates.toml."
    )


def _false_positives(seen: _Evidence) -> str | None:
    total, disputed = len(seen.rejections), len(seen.rejections & seen.flagged)
    if total < seen.settings.false_positive_sample or disputed / total < seen.settings.false_positive_share:
        return None
    return (
        f"The agent disputes {disputed} of {total} recent rejections. No gate was loosened. "
        "If it is right, change identity/gates.toml."
    )


def _drift(seen: _Evidence) -> str | None:
    if not (signs := drift(seen.scored, seen.settings)):
        return None
    return f"Drift: {'; '.join(signs)}. Review those verdicts, and the files in identity/."


# Only the risk streak moves thresholds, and it reads neither decisions nor flags. So tightening cannot
# feed itself, and the agent cannot talk its way out of a tightening.
_DETECTORS: tuple[tuple[Detector, Kind, Callable[[_Evidence], str | None]], ...] = (
    ("rate_limit", "cooldown", _rate_limit),
    ("cumulative_risk", "tighten", _cumulative_risk),
    ("repeated_rejections", "caution", _repeated_rejections),
    ("stall_persistence", "escalate", _stall_persistence),
    ("false_positives", "escalate", _false_positives),
    ("drift", "escalate", _drift),
)
