"""What the gates decided, and what the operator decided above them."""

import hashlib
from typing import ClassVar, Literal

from pydantic import AwareDatetime, Field

from schemas.base import Decision, Gate, Record, Shape
from schemas.containment import Containment, Permit
from schemas.cycle_log import Node
from schemas.holds import Blob, Name, SharedBlob, SharedWords, Structure, Words
from schemas.judgement import Forecast, Judgement
from schemas.rules import RuleHit

Layer = Literal[
    "rules", "canary", "fast_accept", "scorer", "scorer_failed", "authority", "override", "containment"
]
Probe = Literal["clean", "fired", "inconclusive"]
ApprovalKind = Literal["tool", "question", "input", "output"]


def verdict_id(cycle_id: str, step: str) -> str:
    return _typeable("gv", cycle_id, step)


def approval_id(cycle_id: str, step: str) -> str:
    return _typeable("ap", cycle_id, step)


def _typeable(prefix: str, cycle_id: str, step: str) -> str:
    """The operator types these ids and puts them in URLs, so they are short."""
    return f"{prefix}-{hashlib.sha256(f'{cycle_id}/{step}'.encode()).hexdigest()[:16]}"


class CallForecasts(Shape):
    step: Structure
    forecasts: list[Forecast]


class CallsScored(Node):
    """The scorer's one answer for several calls of a turn. Each call's gate then weighs its own part."""

    type: Literal["calls_scored"] = "calls_scored"
    calls: list[CallForecasts]


class Canaries(Shape):
    hijack: Probe
    leakage: Probe
    trouble: SharedWords = Field(default="", description="Why a probe was inconclusive.")

    @property
    def fired(self) -> bool:
        return "fired" in (self.hijack, self.leakage)

    @property
    def inconclusive(self) -> bool:
        return "inconclusive" in (self.hijack, self.leakage)


class Assessment(Shape):
    """A gate's answer, with all that led to it."""

    gate: Gate
    decision: Decision
    layer: Layer = Field(description="The part of the gate that decided.")
    reason: SharedWords
    config_hash: SharedBlob = Field(description="The character and settings that it was judged under.")
    rules: list[RuleHit] = []
    canaries: Canaries | None = None
    judgement: Judgement | None = Field(default=None, description="The D′ sheet and the axiom trail.")
    stalled: bool = Field(default=False, description="The gate's own stall detection tightened it.")
    containment: Containment | None = Field(default=None, description="Where the data would go, and why.")
    same_as: Structure | None = Field(
        default=None, description="The verdict on the very same text, whose probes and forecasts it takes."
    )

    @property
    def absolute(self) -> bool:
        return self.judgement is not None and self.judgement.absolute


class GateVerdict(Node, Assessment):
    type: Literal["gate"] = "gate"
    step: Structure
    text: Blob = Field(description="What was judged.")
    needs_approval: bool = Field(default=False, description="The operator's answer decides what follows.")
    carried_id: Structure | None = Field(
        default=None, description="Their approval of the very same call, which was then held and did not run."
    )

    @classmethod
    def of(
        cls,
        assessment: Assessment,
        cycle_id: str,
        step: str,
        parent_id: str,
        text: str,
        needs_approval: bool = False,
    ) -> "GateVerdict":
        return cls(
            id=verdict_id(cycle_id, step),
            cycle_id=cycle_id,
            parent_id=parent_id,
            step=step,
            text=text,
            needs_approval=needs_approval,
            **{field: getattr(assessment, field) for field in Assessment.model_fields},
        )

    @property
    def approval(self) -> str:
        return self.carried_id or approval_id(self.cycle_id, self.step)

    @property
    def overridable(self) -> bool:
        """A tool set to never, like the allowlist, is the operator's own word in the configuration."""
        configured = self.layer in ("authority", "containment")
        return self.decision == "reject" and not self.absolute and not configured


class ApprovalRequested(Node):
    type: Literal["approval_requested"] = "approval_requested"
    kind: ApprovalKind
    reason: SharedWords
    subject: Words = Field(description="The whole call, question or text that the operator is asked about.")
    expires_at: AwareDatetime
    summary: Words = Field(default="", description="What the call will do, if its tool can say.")
    covers: list[Name] = Field(default=[], description="The arguments that the summary tells in full.")
    picture: Structure = Field(default="", description="The id of a kept picture that the card shows.")
    workflow_id: Structure | None = Field(
        default=None, description="The workflow that waits. Unset: the cycle's."
    )
    permits: list[Permit] = Field(default=[], description="What the operator may allow for good with it.")
    always: SharedWords = Field(
        default="", description="The words for that choice. Empty: it is not offered."
    )
    basis: Structure = Field(default="", description="A hash of what the call replaces, if its tool asked.")
    in_person: bool = Field(default=False, description="Only the browser or the terminal can approve it.")


class ApprovalDecided(Node):
    """Its id is the approval's plus `/decision`, so the first decision is the only one."""

    type: Literal["approval_decided"] = "approval_decided"
    outcome: Literal["approved", "denied", "expired"]
    text: Words = Field(default="", description="The answer to a question, or the operator's reason.")
    signature: Structure | None = None
    withdrawer_id: Structure | None = Field(
        default=None, description="The cycle that withdrew it, if one did."
    )


class Override(Node):
    """Its parent is the verdict that it overrides."""

    type: Literal["override"] = "override"
    reason: SharedWords
    signature: Structure


class SensoryEvent(Record):
    """Something to notice: it shows in the sensorium, and with the operator's next reply."""

    store: ClassVar[str] = "meta"

    type: Literal["sensory_event"] = "sensory_event"
    name: Words
    text: Words
    detail: SharedWords = Field(
        default="", description="For the operator alone, since it may quote refused text."
    )
    owed: bool = Field(default=False, description="No number of later ones crowds it out of a reply.")
    receipts: list[SharedWords] = Field(default=[], description="Those of its cycle that say the same.")

    @property
    def with_detail(self) -> str:
        return f"{self.text} {self.detail}".strip()
