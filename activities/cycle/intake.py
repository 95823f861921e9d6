"""The start of a cycle: whose message it is, and what the operator has already settled about it."""

from temporalio import activity

from activities.runtime.services import Activities, threaded
from character import rules
from character.complexity import evident_complexity
from memory.cycles.inbox import MOST_UNANSWERED
from schemas import ids
from schemas.base import now
from schemas.cycle_log import MAX_MESSAGE_CHARS, Complexity, CycleStarted, Message
from schemas.gates import ApprovalDecided, ApprovalRequested, SensoryEvent
from schemas.narrative import NarrativeEntry
from schemas.rules import OperatorRule
from schemas.steps import CycleRef, Envelope, Plan, Settlement, Ticket, Wait
from schemas.text import clip, headline


class Intake(Activities):
    @activity.defn
    @threaded
    def admit_message(self, envelope: Envelope) -> Ticket:
        """Anyone who reaches Temporal can signal the Agent. Unsigned, it is a stranger's input."""
        home = self._services.home
        message = self._librarian.get(Message, home.cycle_id(envelope.id))
        if not (message and self._vouched_for(message, envelope.signature)):
            # An id of its own, so that it cannot take the place of a message that the operator sends later.
            message_id = f"external:{ids.hashed(envelope.id, 24)}"
            cycle_id = home.cycle_id(message_id)
            if not self._memory.inbox.has_room(cycle_id, "external"):
                return self._turn_away(cycle_id)
            text = clip(self._services.secrets.clean(envelope.text), MAX_MESSAGE_CHARS).strip() or "(empty)"
            message = self._librarian.write(
                Message(
                    id=cycle_id,
                    cycle_id=cycle_id,
                    message_id=message_id,
                    source="external",
                    channel="temporal",
                    text=text,
                )
            )
        return Ticket(
            cycle_id=message.cycle_id,
            source=message.source,
            urgent=message.urgent,
            headline=headline(message.text),
            answered=self._memory.inbox.finished(message.cycle_id) is not None,
            agent=str(home.agent_id) if self._services.searchable else None,
            quick_steps=True,
            plain_opening=True,
            strand=_strand(message),
            interjects=message.from_operator and message.interjects,
        )

    @activity.defn
    @threaded
    def begin_cycle(self, cycle: CycleRef) -> Plan:
        cycle_id = cycle.cycle_id
        message = self._librarian.get(Message, cycle_id)
        if message is None:
            return Plan(ended="failed")
        with self._librarian.lock:
            if finished := self._memory.inbox.finished(cycle_id):
                began = self._librarian.has(CycleStarted.store, ids.started(cycle_id))
                remembered = self._librarian.has(NarrativeEntry.store, cycle_id)
                return Plan(ended=finished.status, unarchived=began and not remembered)
            self._librarian.write(
                CycleStarted(id=ids.started(cycle_id), cycle_id=cycle_id, parent_id=cycle_id)
            )
        complexity = evident_complexity(message.text)
        return Plan(
            max_turns=self._settings.limits.turns,
            max_revisions=self._settings.gates.revisions,
            override=message.overrides is not None,
            stopped=self._memory.inbox.stopped(cycle_id),
            evident=complexity is not None,
            for_operator=message.from_operator,
            likely_model=self._likely_model(complexity)
            if may_start_early(message, self._settings.gates.rules)
            else None,
            fixed=message.fixed_reply is not None,
        )

    def _likely_model(self, complexity: Complexity | None) -> str:
        """A wrong guess at the small model wastes little."""
        return self._settings.models.complex if complexity == "complex" else self._settings.models.simple

    @activity.defn
    @threaded
    def settle_approval(self, wait: Wait) -> Settlement:
        """The journal keeps the first decision, so a late answer and the expiry cannot both count."""
        request = self._librarian.require(ApprovalRequested, wait.approval_id)
        if now() >= request.expires_at:
            self._librarian.write(
                ApprovalDecided(
                    id=ids.decision(request.id),
                    cycle_id=request.cycle_id,
                    parent_id=request.id,
                    outcome="expired",
                )
            )
        decision = self._memory.inbox.decision(request.id)
        return Settlement(outcome=decision.outcome if decision else "pending")

    def _turn_away(self, cycle_id: str) -> Ticket:
        text = f"{MOST_UNANSWERED:,} unsigned messages from Temporal are waiting, so more are dropped."
        self._librarian.write(SensoryEvent(id=f"flood/{now().date()}", name="queue_full", text=text))
        return Ticket(cycle_id=cycle_id, source="external", urgent=False, headline=text, answered=True)

    def _vouched_for(self, message: Message, signature: str | None) -> bool:
        """A stranger's message claims nothing, so it needs no signature when the courier sends it again."""
        statement = ("message", message.message_id, message.source, message.text)
        return message.source == "external" or self._services.home.signed(signature, *statement)


def _strand(message: Message) -> str:
    """A conversation, the reminders, a job, a sender's mail and unsigned input each keep their order."""
    if message.from_operator:
        return message.conversation_id
    if message.verbatim or (message.source == "external" and not message.overrides):
        return ""
    origin = message.labels.get("job") or message.labels.get("from") or message.cycle_id
    return ids.hashed(origin, 12)


def may_start_early(message: Message, own_rules: list[OperatorRule]) -> bool:
    """Only for the operator's own words that no rule doubts, which the probes are sent in any case."""
    if not message.from_operator or message.overrides or message.quoted or message.files:
        return False
    return message.fixed_reply is None and not rules.check("input", message.source, message.text, own_rules)
