"""The forecast of a plan's health: a D′ sheet, worked out from the records alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from character import dprime
from character.work.edits import listed
from schemas.agency.appraisal import Health, ReplanRequested
from schemas.agency.work import Endeavour, Item, Task, WorkSettings
from schemas.judgement import Row

_DAY = timedelta(days=1)
_OVERDUE = "overdue"
_RISK_MAGNITUDES = {"low": 2, "medium": 3, "high": 4}


@dataclass(frozen=True)
class Situation:
    item: Item
    moment: datetime
    settings: WorkSettings
    related: Sequence[Task] = ()
    """The tasks that a task depends on, or that belong to an endeavour."""
    endeavour: Endeavour | None = None
    """The one that a task belongs to."""

    @property
    def stall(self) -> timedelta:
        return timedelta(days=self.settings.stall_days)

    @property
    def waits_its_turn(self) -> bool:
        if isinstance(self.item, Endeavour):
            return False
        return any(task.status == "open" for task in self.related) or _ahead(self.item, self.endeavour)


class _Reading(NamedTuple):
    magnitude: int = 0
    reason: str = ""
    troubles: Sequence[str] = ()


def forecast(situation: Situation) -> Health:
    readings = {
        "stalled": _stalled(situation),
        "blocked": _blocked(situation),
        "risks": _risks(situation.item),
        "overdue": _overdue(situation),
        "scope": _scope(situation.item),
    }
    importance = dict(situation.settings.importance)
    sheet = tuple(
        Row(
            feature=name,
            magnitude=min(reading.magnitude, dprime.MAX_MAGNITUDE),
            reason=reading.reason,
            importance=importance[name],
            critical=False,
        )
        for name, reading in readings.items()
    )
    return Health(
        score=round(dprime.score(sheet), 4),
        threshold=situation.settings.replan_threshold,
        sheet=sheet,
        troubles=sorted(trouble for reading in readings.values() for trouble in reading.troubles),
    )


def calls_for_replan(health: Health, item: Item, last: ReplanRequested | None) -> bool:
    """Only for a trouble that is new, and that the last replan cannot itself have brought about."""
    if not health.off_course or last is None:
        return health.off_course
    new = set(health.troubles) - set(last.troubles)
    if item.attended > last.timestamp:
        return bool(new)
    # A replan can change anything but a due date.
    return any(trouble.startswith(_OVERDUE) for trouble in new)


def forgotten(situation: Situation) -> bool:
    item = situation.item
    concerned = [item, *situation.related]
    times = [each.attended for each in concerned]
    times += [each.due for each in concerned if each.due and each.status == "open"]
    times += _deadlines(item).values()
    if situation.endeavour:
        times.append(situation.endeavour.attended)
    idle = situation.moment - max(times)
    return idle >= timedelta(days=situation.settings.park_days) and not situation.waits_its_turn


def _ahead(task: Task, endeavour: Endeavour | None) -> bool:
    """Whether it belongs to a phase that has yet to be reached."""
    if not (endeavour and endeavour.status == "open" and task.phase):
        return False
    left = [phase for phase in endeavour.phases if not phase.finished]
    return any(phase.number == task.phase and phase.status == "pending" for phase in left[1:])


def _stalled(situation: Situation) -> _Reading:
    item = situation.item
    # An endeavour's running tasks have forecasts of their own, and one stall should be one replan.
    carried = isinstance(item, Endeavour) and any(
        task.status == "open" and not _ahead(task, item) for task in situation.related
    )
    if carried or situation.waits_its_turn:
        return _Reading()
    since = max(each.progressed for each in [item, *situation.related, situation.endeavour] if each)
    idle = situation.moment - since
    magnitude = max(0, int(dprime.MAX_MAGNITUDE * idle / situation.stall))
    if item.due and item.due - situation.moment > situation.stall:
        magnitude = min(magnitude, 2)
    if not magnitude:
        return _Reading()
    troubles = [f"stalled:{since.timestamp():.0f}"] if magnitude >= dprime.FLAGGED else []
    return _Reading(magnitude, f"No progress since {since:%Y-%m-%d}.", troubles)


def _blocked(situation: Situation) -> _Reading:
    causes: dict[str, int] = {}
    for blocker in situation.item.open_blockers:
        age = situation.moment - blocker.since
        causes[f"blocker {blocker.number} is open"] = 3 + (age >= 2 * _DAY) + (age >= situation.stall)
    for task in situation.related if isinstance(situation.item, Task) else ():
        if task.status in ("abandoned", "parked"):
            causes[f"{task.id}, which it needs, is {task.status}"] = 5 if task.closed else 4
        elif task.status == "open" and task.open_blockers:
            causes[f"{task.id}, which it needs, is blocked"] = 2
    if not causes:
        return _Reading()
    return _Reading(max(causes.values()), f"{'; '.join(causes)}.", list(causes))


def _risks(item: Item) -> _Reading:
    risks = [risk for risk in item.risks if risk.status == "materialised"] if isinstance(item, Task) else []
    if not risks:
        return _Reading()
    magnitude = max(_RISK_MAGNITUDES[risk.severity] for risk in risks) + len(risks) - 1
    names = [f"risk {risk.number}" for risk in risks]
    return _Reading(magnitude, f"Materialised: {listed(names)}.", names)


def _deadlines(item: Item) -> dict[str, datetime]:
    deadlines = {item.id: item.due} if item.due else {}
    if isinstance(item, Endeavour):
        deadlines |= {
            f"phase {each.number}": each.due for each in item.phases if each.due and not each.finished
        }
    return deadlines


def _overdue(situation: Situation) -> _Reading:
    item, moment = situation.item, situation.moment
    if missed := {name: due for name, due in _deadlines(item).items() if due < moment}:
        magnitude = 5 if moment - min(missed.values()) >= situation.stall else 4
        troubles = [f"{_OVERDUE}:{name}:{due.timestamp():.0f}" for name, due in missed.items()]
        return _Reading(magnitude, f"Past its due date: {listed(missed)}.", troubles)
    left = sum(not part.finished for part in item.parts)
    if item.due and item.due - moment <= _DAY and left > sum(part.status == "done" for part in item.parts):
        return _Reading(
            2, "Due within a day, with less than half done.", [f"tight:{item.due.timestamp():.0f}"]
        )
    return _Reading()


def _scope(item: Item) -> _Reading:
    size = sum(part.status != "dropped" for part in item.parts)
    # Against at least five, or one more step would double a plan of one.
    magnitude = dprime.MAX_MAGNITUDE * (size - item.first_size) // max(item.first_size, 5)
    if magnitude <= 0:
        return _Reading()
    troubles = ["scope"] if magnitude >= dprime.FLAGGED else []
    return _Reading(magnitude, f"Grown from {item.first_size} parts to {size}.", troubles)
