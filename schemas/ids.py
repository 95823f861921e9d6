"""The ids by which one part finds the records that another wrote. They are built and read only here.

An id follows from where its record stands, so a step that runs again finds its own earlier record:

    CYCLE                   the message
    CYCLE/finished          what a cycle has one of
    CYCLE/STEP/result       what a step has one of

A step is `turn-2` for a model call, and `turn-2.1` for the first tool that it called. A specialist's
steps are under the call that began it, as in `turn-2.1/turn-1`.
"""

import hashlib
import re
from datetime import datetime
from typing import Literal, Protocol

REMINDERS = "reminder/"
"""How the id of each reminder's event starts."""

OVERRIDE_STEP = "override"
"""The step of a refused call that the operator has had made after all."""

_TURN = "turn-"


class _OfStep(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def cycle_id(self) -> str: ...


def hashed(content: str | bytes, length: int = 64) -> str:
    """The start of its SHA-256, for an id or a name that must come out the same each time."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:length]


# What a cycle has one of.


def started(cycle_id: str) -> str:
    return f"{cycle_id}/started"


def classification(cycle_id: str) -> str:
    return f"{cycle_id}/classification"


def context(cycle_id: str) -> str:
    return f"{cycle_id}/context"


def draft(cycle_id: str) -> str:
    return f"{cycle_id}/draft"


def stop(cycle_id: str) -> str:
    return f"{cycle_id}/stop"


def trouble(cycle_id: str) -> str:
    return f"{cycle_id}/trouble"


def finished(cycle_or_delegation_id: str) -> str:
    return f"{cycle_or_delegation_id}/finished"


def reflection(cycle_id: str) -> str:
    return f"{cycle_id}/reflection"


# What a step has one of.


def write(cycle_id: str, step: str) -> str:
    """The record that a tool call writes in a store."""
    return f"{cycle_id}/{step}"


def request(cycle_id: str, step: str, attempt: int = 1) -> str:
    return f"{cycle_id}/{step}/request-{attempt}"


def response(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/response"


def discarded(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/discarded"


def call(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/call"


def intent(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/intent"


def result(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/result"


def heard(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/heard"


def scores(cycle_id: str, turn_step: str) -> str:
    return f"{cycle_id}/{turn_step}/scores"


def plan(cycle_id: str, step: str) -> str:
    return f"{cycle_id}/{step}/plan"


def step_of(record: _OfStep) -> str:
    """Of a record with one of the ids above, `write` aside."""
    return parent(record.id.removeprefix(f"{record.cycle_id}/"))


def written_under(record_id: str, cycle_id: str) -> str:
    """The step, or a place beneath it, at which a cycle wrote this record. Empty if it did not."""
    return record_id.removeprefix(f"{cycle_id}/") if record_id.startswith(f"{cycle_id}/") else ""


# What follows another record.


def error(request_id: str) -> str:
    return f"{request_id}/error"


def decision(approval_id: str) -> str:
    return f"{approval_id}/decision"


def override(verdict_id: str) -> str:
    return f"{verdict_id}/override"


def premortem(item_id: str) -> str:
    return f"{item_id}/premortem"


def postmortem(item_id: str, revision: int) -> str:
    return f"{item_id}/postmortem-{revision}"


def appraised_item(appraisal_id: str) -> str:
    return root(appraisal_id)


def reminder(job_id: str, due: datetime | None = None) -> str:
    """Without `due`, how each of that job's starts."""
    return f"{REMINDERS}{job_id}/{due.isoformat() if due else ''}"


def reminded_job(event_id: str) -> str:
    """Empty for an event that is no reminder."""
    return root(event_id.removeprefix(REMINDERS)) if event_id.startswith(REMINDERS) else ""


def following(numbered_id: str) -> str:
    """After `NAME/7`, `NAME/8`."""
    name, _, number = numbered_id.rpartition("/")
    return f"{name}/{int(number) + 1}"


# Steps.


def turn(scope: str, number: int) -> str:
    """`scope` is empty for the agent itself, and `scope_of` its step for a specialist."""
    return f"{scope}{_TURN}{number}"


def scope_of(delegation_step: str) -> str:
    return f"{delegation_step}/"


def tool_step(turn_step: str, number: int) -> str:
    return f"{turn_step}.{number}"


def turn_of(tool_step: str) -> str:
    return tool_step.rpartition(".")[0]


def seat(team_step: str, number: int, debate_round: int) -> str:
    return f"{team_step}/seat-{number}-{debate_round}"


def seat_number(step: str, team_step: str) -> int | None:
    """None unless `step` is a seat of that team."""
    found = re.fullmatch(rf"{re.escape(team_step)}/seat-(\d+)-\d+", step)
    return int(found[1]) if found else None


def parent(step: str) -> str:
    """For a step in a specialist's loop, the step of its delegation. Empty for the agent's own."""
    return step.rpartition("/")[0]


def root(step: str) -> str:
    """The agent's own call that a specialist's step comes under, however deep."""
    return step.partition("/")[0]


def in_loop(step: str, delegation_step: str = "") -> bool:
    """Whether `step` is in the loop of that specialist, or else of the agent, at any depth."""
    return step.startswith((scope_of(delegation_step) if delegation_step else "") + _TURN)


# The tools that hand work over.


def delegation_tool(name: str, kind: Literal["agent", "team"] = "agent") -> str:
    return f"{kind}_{name}"


def specialist_behind(tool: str) -> str:
    """Empty unless `tool` hands work to one specialist."""
    kind, _, name = tool.partition("_")
    return name if kind == "agent" else ""
