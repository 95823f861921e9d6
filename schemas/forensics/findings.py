"""Where something came from, and what the gates would have decided under another character."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from schemas.base import Decision, Gate, Shape
from schemas.containment import Containment
from schemas.forensics.audit import Passage, Span, Step
from schemas.judgement import Judgement

Subject = Literal[
    "fact", "case", "task", "endeavour", "job", "mail", "artifact", "verdict", "approval", "cycle", "file"
]
_Threshold = Annotated[float, Field(gt=0, le=1, allow_inf_nan=False)]


class Explanation(Shape):
    kind: Subject
    id: str
    title: str
    notes: list[str] = Field(description="How it stands now.")
    passages: list[Passage]
    cycle_id: str | None = Field(description="The cycle that made it. For a fact, that wrote its value.")
    source: str | None = Field(description="Of that cycle's message.")
    input: str | None = Field(description="That message.")
    steps: list[Step] = Field(description="Its records, oldest first, each with its causes beneath it.")
    left_out: int = Field(description="Records between the first and the latest that are not shown.")


class Trial(Shape):
    """What to rejudge, and what to change beyond the identity's files."""

    span: Span = Span()
    gate: Gate | None = None
    modify: _Threshold | None = None
    reject: _Threshold | None = None
    calculus: bool | None = None
    containment: bool | None = None


class ChangedVerdict(Shape):
    verdict_id: str
    cycle_id: str
    at: AwareDatetime
    gate: Gate
    agent: str | None
    subject: str = Field(description="The opening of what was judged.")
    was: Decision
    would_be: Decision
    before: Judgement
    after: Judgement


class ChangedContainment(Shape):
    verdict_id: str
    cycle_id: str
    at: AwareDatetime
    subject: str = Field(description="The opening of the call.")
    before: Containment
    after: Containment


class NotRejudged(Shape):
    reason: str
    count: int


class Rejudged(Shape):
    rejudged: int
    changed: list[ChangedVerdict] = Field(description="In its decision, or in whether it can be overridden.")
    not_rejudged: list[NotRejudged]
    warnings: list[str]
    contained: int = Field(default=0, description="Calls that containment judged again.")
    containment_changed: list[ChangedContainment] = []
