"""What passes between workflows and activities. All of it enters Temporal's history, so it is small.

None of it carries authority: anyone who can reach Temporal can send these. Activities look up in the
journal who asked, what the gate said and what the operator approved.
"""

from typing import Literal

from pydantic import AwareDatetime, Field

from schemas import ids
from schemas.agency.specialists import Restart
from schemas.base import Decision, Shape, Source, Sourced
from schemas.cycle_log import Ending

INLINE_CHARS = 2_000


def cycle_workflow_id(cycle_id: str) -> str:
    return f"cycle-{cycle_id}"


class Envelope(Shape):
    """The Agent's `submit` signal."""

    id: str
    text: str = Field(description="A signed message that is in the journal carries only its opening.")
    source: str = "external"
    signature: str | None = None


class Ticket(Shape, Sourced):
    """A message that is in the journal, waiting for its cycle."""

    cycle_id: str
    source: Source
    urgent: bool = Field(description="The operator is waiting for it.")
    headline: str
    answered: bool = False
    agent: str | None = Field(
        default=None, description="Its UUID, if the namespace has the search attributes."
    )
    quick_steps: bool = Field(
        default=False, description="Its cycle has local activities from its first step."
    )
    head_start: bool = Field(default=False, description="0.3's cycle began and opened in one step.")
    plain_opening: bool = Field(default=False, description="Unset in the tickets of 0.2 and 0.3.")
    strand: str = Field(default="", description="Those of one source that share it are answered in order.")
    interjects: bool = Field(default=False, description="Unless the one before it is slow.")


class Running(Shape):
    ticket: Ticket
    since: AwareDatetime


class AgentState(Shape):
    """All that the Agent carries when it continues as new."""

    arrivals: list[Envelope] = []
    queue: list[Ticket] = []
    running: list[Running] = []
    cooldown_until: AwareDatetime | None = None
    cycles_per_run: int = 100


class CycleRef(Shape):
    cycle_id: str


class Clearance(Shape):
    not_before: AwareDatetime | None = Field(default=None, description="Unset: the cycle has begun.")


class Followed(Shape):
    lost: Ending | None = Field(
        default=None, description="Set if it was ended before it could finish itself."
    )


class Unjudged(Shape):
    cycles: list[CycleRef] = Field(description="Those of later messages that the input gate has not seen.")


class Resumption(Shape):
    stop: bool


class ToolStep(Shape):
    cycle_id: str
    step: str
    name: str
    arguments: str = Field(description="The opening of the call's input, for whoever reads the history.")
    fingerprint: str = ""
    only_reads: bool = Field(default=False, description="So its gate will seldom need a model.")
    quick: bool = Field(default=False, description="Run it locally. Histories of 0.2.0 did not, reads or no.")
    only_writes: bool = Field(default=False, description="It changes our own state, and brings no news.")
    scored: bool = Field(default=False, description="Its gate will need the scorer. Unset before 0.4.")
    in_order: bool = Field(
        default=False, description="It runs after its turn's earlier calls that have this."
    )


class Handover(Shape):
    """The call is work for a child workflow."""

    kind: Literal["agent", "team"]
    name: str
    restart: Restart = "permanent"


class Plan(Shape):
    """How a cycle begins: its limits, and what the operator has already said about it."""

    ended: Ending | None = None
    unarchived: bool = Field(default=False, description="It ran to its reply, but is not yet remembered.")
    max_turns: int = 0
    max_revisions: int = 0
    override: bool = False
    stopped: bool = False
    evident: bool = Field(default=False, description="Classifying it needs no model.")
    for_operator: bool = Field(default=False, description="So its output gate needs no model.")
    likely_model: str | None = Field(default=None, description="Set if its call may start beside the gate.")
    fixed: bool = Field(default=False, description="Its reply is known, so no model is called.")


class Overridden(Shape):
    refusal: str | None = None
    first_call: ToolStep | None = None
    handover: Handover | None = None
    deliver: str | None = Field(default=None, description="A verdict whose text is to be delivered as it is.")


class Route(Shape):
    model: str
    fallback: str | None = None


class Assembled(Shape):
    transcript: str
    cases: int


class LoopRun(Shape):
    """One run of the react loop. A specialist differs from the agent itself in this data alone."""

    cycle_id: str
    agent: str | None = None
    scope: str = Field(default="", description="Goes before each step's name, to keep parallel jobs apart.")
    transcript: str
    route: Route
    max_turns: int
    max_revisions: int


class TurnRequest(Shape):
    cycle_id: str
    step: str
    agent: str | None = None
    model: str
    transcript: str
    results: list[str] = Field(default=[], description="Tool steps whose results follow the transcript.")
    notes: list[str] = Field(default=[], description="What the runtime has to tell the model.")
    squeeze: int = Field(default=0, description="Times that the model has found this cycle too long.")
    early: bool = Field(default=False, description="The input gate and the classifier are still at work.")
    quiet: bool = Field(default=False, description="The reply so far stays in view, so this is not streamed.")


class TurnResult(Shape):
    step: str
    transcript: str
    stop_reason: str
    text: str = Field(description="The opening of what the model said.")
    calls: list[ToolStep] = []
    tokens: int = 0
    discarded: bool = False
    refusal: str = Field(default="", description="Why the model declined, if it said.")
    closes: bool = Field(default=False, description="Its calls came with the words to say after them.")


class Wait(Shape):
    approval_id: str
    expires_at: AwareDatetime


class Ruling(Shape):
    verdict_id: str | None = Field(description="None for a call that was too malformed to judge.")
    decision: Decision
    reason: str
    wait: Wait | None = None
    handover: Handover | None = None
    held: bool = Field(default=False, description="It was not judged: the model has news to hear first.")


FIRST_STEP = ids.turn("", 1)


class ToolToJudge(Shape):
    call: ToolStep
    last_chance: bool = Field(description="No revisions are left, so MODIFY becomes REJECT.")


class CallsToScore(Shape):
    cycle_id: str
    step: str = Field(description="The turn that made them.")
    calls: list[str]


class Draft(Shape):
    cycle_id: str
    step: str
    parts: list[str] = Field(description="The turns whose text, joined, is the reply.")
    last_chance: bool
    transcript: str | None = Field(default=None, description="Given if the model can still hear news.")
    closing: str | None = Field(default=None, description="The turn whose `then_say` ends the reply.")


class Declined(Shape):
    call: ToolStep
    reason: str


class ToolOutcome(Shape):
    success: bool
    result: str = Field(description="The opening of the result.")
    as_expected: bool = False
    held: bool = False


class Decided(Shape):
    """The Cycle's `decided` signal. It only wakes the cycle; the signed decision is in the journal."""

    approval_id: str


class Settlement(Shape):
    outcome: Literal["pending", "approved", "denied", "expired"]


class Outcome(Shape):
    cycle_id: str
    status: Ending
    verdict_id: str | None = Field(default=None, description="The output verdict whose text is the reply.")
    reason: str = ""
    transcript: str | None = None
    results: list[str] = Field(default=[], description="Tool steps whose results follow the transcript.")


class CycleResult(Shape):
    status: Ending
    cooldown_until: AwareDatetime | None = None


class Archived(Shape):
    note: str = Field(description="What was done, for whoever reads the history.")


class Round(Shape):
    id: str


class UpkeepPlan(Shape):
    unarchived: list[str]
    sleep_seconds: float
