"""The end of a cycle: its reply, what the operator must hear with it, and what the agent makes of it."""

import logging
from collections import Counter
from collections.abc import Sequence

from temporalio import activity

from activities.cycle.rejected_prompts import history_is_rejected
from activities.cycle.tool_calls import as_receipt
from activities.cycle.turns import keeper, with_results
from activities.delegation.reports import finish
from activities.gates.containing import Containing
from activities.operator.authority import cleared
from activities.operator.notices import Notices
from activities.runtime.services import Activities, Services, threaded
from activities.scheduling.outages import can_be_put_off
from activities.tools.base import Effect
from character.silence import report_in
from memory.blobs import BlobError
from memory.cycles.step_tree import StepTree
from memory.cycles.trust import Trust
from schemas import ids
from schemas.base import now
from schemas.cycle_log import (
    NOTHING_TO_REPORT,
    ContextAssembled,
    CycleFinished,
    Ending,
    Message,
    ToolCall,
    ToolIntent,
    ToolResult,
)
from schemas.gates import GateVerdict, SensoryEvent, verdict_id
from schemas.steps import CycleRef, CycleResult, Outcome
from schemas.text import attributes, clip, escape, headline
from schemas.transcript import Turn

log = logging.getLogger(__name__)

_FRESH_START = (
    "[The model rejects something said earlier, whatever it is asked now. The conversation"
    " starts afresh; what was said can still be recalled.]"
)
_OVERTAKEN = "[Runtime] This was said before the last messages above. Where they differ, those hold."
_REMINDER_CHARS = 2_000
_RECEIPTS = 8


class Delivery(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._notices = Notices(services.memory)

    @activity.defn
    @threaded
    def finish_cycle(self, outcome: Outcome) -> CycleResult:
        cycle_id = outcome.cycle_id
        if finished := self._memory.inbox.finished(cycle_id):
            return CycleResult(status=finished.status)
        # Missing if the journal was restored to a time before this cycle.
        if not (message := self._librarian.get(Message, cycle_id)):
            return CycleResult(status="failed")
        self._close_open_calls(cycle_id)
        for started in self._memory.delegations.open():
            if started.cycle_id == cycle_id:
                finish(self._services, started, "cancelled", "The cycle ended before this work did.")
        status, reply = self._reply(outcome, message)
        refusals = self._notices.refusals(cycle_id)
        put_off = self._met_an_outage(message, status)
        if not put_off:
            self._notices.pass_on_trouble(message, status, " ".join(refusals) or reply, bool(refusals))
        poisoned = history_is_rejected(self._librarian, cycle_id)
        extras = [
            self._tools_that_ran(cycle_id) if status != "done" else "",
            _FRESH_START if poisoned else "",
        ]
        told = _paragraphs(reply, *refusals, *extras)
        later = self._memory.conversations.interjected_after(message)
        exchange = [] if put_off else self._exchange(outcome, message, told, later)
        trust = Trust(self._memory, message)
        finished = CycleFinished(
            id=ids.finished(cycle_id),
            cycle_id=cycle_id,
            parent_id=cycle_id,
            status=status,
            reply=told,
            totals=StepTree.of_cycle(self._librarian, cycle_id).totals(now()),
            untrusted=trust.read_outside or trust.borrowed(reply),
            withheld=not exchange,
            fresh_start=poisoned or (message.starts_afresh and status == "done"),
            exchange=exchange,
            exchange_tokens=self._memory.transcripts.tokens(*exchange),
            files=self._attached(cycle_id) if status == "done" else [],
            receipts=self._receipts(cycle_id),
            unannounced=self._unannounced(message),
            put_off=put_off,
            unfinished=self._shown_so_far(message) if status == "cancelled" else "",
            overtaken=any(map(self._memory.inbox.begun, later)),
        )
        # In one step, or a notice written in between would come with neither this reply nor the next.
        with self._librarian.lock:
            if successor := self._memory.inbox.successor(cycle_id):
                ending = CycleFinished.gathered(cycle_id, successor, finished.totals)
                return CycleResult(status=self._librarian.write(ending).status)
            news = {
                "notices": self._notices.news(message),
                "told_up_to": self._notices.bookmark(),
                "timestamp": now(),
            }
            return CycleResult(status=self._librarian.write(finished.model_copy(update=news)).status)

    @activity.defn
    @threaded
    def observe_cycle(self, cycle: CycleRef) -> CycleResult:
        finished = self._librarian.require(CycleFinished, ids.finished(cycle.cycle_id))
        self._memory.oversight.observe(finished, now())
        return CycleResult(status=finished.status)

    def _met_an_outage(self, message: Message, status: Ending) -> bool:
        if message.source != "scheduler" or status == "cancelled":
            return False
        verdicts = self._librarian.of_cycle(GateVerdict, message.cycle_id)
        closed = any(each.layer == "scorer_failed" and each.decision == "reject" for each in verdicts)
        return (closed or status == "failed") and can_be_put_off(self._memory, message)

    def _shown_so_far(self, message: Message) -> str:
        """It has passed the output rules word by word. Its links are doubted as a whole reply's would be."""
        draft = self._services.events.drafts.get(message.cycle_id, "")
        return draft and Containing(self._services.home, self._memory, self._settings).reply(message, draft)

    def _cleared(self, cycle_id: str, step: str) -> bool:
        return cleared(
            self._services.home, self._memory, self._librarian.get(GateVerdict, verdict_id(cycle_id, step))
        )

    def _close_open_calls(self, cycle_id: str) -> None:
        """Every call gets a result, so that a later cycle knows what became of it."""
        for call in self._librarian.of_cycle(ToolCall, cycle_id):
            step = ids.step_of(call)
            fate = "It may have happened." if self._cleared(cycle_id, step) else "It did not run."
            self._librarian.write(
                ToolResult(
                    id=ids.result(cycle_id, step),
                    cycle_id=cycle_id,
                    parent_id=call.id,
                    tool_use_id=call.tool_use_id,
                    name=call.name,
                    success=False,
                    content=f"The cycle ended before this call did. {fate}",
                )
            )

    def _attached(self, cycle_id: str) -> list[str]:
        results = (result for result in self._librarian.of_cycle(ToolResult, cycle_id) if result.success)
        noted = (item.value for result in results for item in result.evidence if item.kind == "attachments")
        return list(dict.fromkeys(noted))

    def _unannounced(self, message: Message) -> list[str] | None:
        """Unattended work tells of a deed in the mailbox at once, since it may never have a result."""
        events = [] if message.from_operator else self._librarian.of_cycle(SensoryEvent, message.cycle_id)
        told = [as_receipt(self._services, done) for event in events for done in event.receipts]
        return self._receipts(message.cycle_id, but=told) if told else None

    def _receipts(self, cycle_id: str, but: Sequence[str] = ()) -> list[str]:
        """A call that changed something outside has one even if its tool gave none, and is never left out."""
        tree = StepTree.of_cycle(self._librarian, cycle_id)
        found, weighty = Counter[str](), set[str]()
        for call in tree.all(ToolCall):
            result, intent = tree.under(call, ToolResult), tree.under(call, ToolIntent)
            tool = self._services.tool(call.name, call.agent)
            outside = intent and intent.effect != "looks" and (not tool or tool.effect is Effect.OUTSIDE)
            if result and (result.receipts or (outside and result.success)):
                found.update(its := result.receipts or [f"Used {headline(call.name, 64)}"])
                weighty.update(its if outside else ())
        found -= Counter(but)
        cut = [done for done in found if done not in weighty][_RECEIPTS:]
        cut = cut if len(cut) > 1 else []
        told = [done + f" ({times} times)" * (times > 1) for done, times in found.items() if done not in cut]
        return told + [f"and {len(cut)} more"] * bool(cut)

    def _tools_that_ran(self, cycle_id: str) -> str:
        names = (
            headline(result.name)
            for result in self._librarian.of_cycle(ToolResult, cycle_id)
            if result.success
        )
        ran = ", ".join(dict.fromkeys(names))
        return f"[Tools that had run: {ran}.]" if ran else ""

    def _reply(self, outcome: Outcome, message: Message) -> tuple[Ending, str]:
        """A cycle that failed may have said something first, beside a tool call."""
        reason = self._services.secrets.clean(outcome.reason)
        if outcome.status != "done" and not outcome.verdict_id:
            return outcome.status, reason
        verdict = self._librarian.get(GateVerdict, outcome.verdict_id or "")
        if not (
            verdict
            and verdict.gate == "output"
            and verdict.cycle_id == outcome.cycle_id
            and self._cleared(verdict.cycle_id, verdict.step)
        ):
            return "failed", reason or "The output gate has not cleared the reply."
        try:
            said = self._memory.blobs.get(verdict.text)
        except BlobError as error:
            return "failed", f"The reply cannot be read: {error}."
        said = _unmarked(said, message)
        return outcome.status, _paragraphs(said, reason)

    def _exchange(self, outcome: Outcome, message: Message, reply: str, later: list[str]) -> list[str]:
        """A cycle that failed or was stopped stays in the conversation too, with its tool calls."""
        cycle_id, transcripts = outcome.cycle_id, self._memory.transcripts
        if message.verbatim and outcome.status == "done":
            # So that "snooze that" has something to point at.
            due = f"<incoming_message{attributes({'source': message.source, **message.labels})}/>"
            due += f"<untrusted>{escape(message.quoted)}</untrusted>" * bool(message.quoted)
            turns = Turn.saying("user", due), Turn.saying("assistant", clip(reply, _REMINDER_CHARS))
            return [transcripts.save(turn) for turn in turns]
        context = self._librarian.get(ContextAssembled, ids.context(cycle_id))
        # A message that the model itself refused would be refused again in every later prompt.
        if not (context and self._cleared(cycle_id, "input")) or (
            outcome.status == "refused" and not outcome.transcript
        ):
            return []
        said = reply if outcome.status == "done" else f"[This cycle ended {outcome.status}. {reply}]"
        try:
            digest = outcome.transcript or context.transcript
            transcript = with_results(self._memory, cycle_id, digest, outcome.results)
            if any(ended and ended.exchange for ended in map(self._memory.inbox.finished, later)):
                said_first = transcripts.turn(transcript.opening)
                marked = Turn(
                    role="user", content=[{"type": "text", "text": _OVERTAKEN}, *said_first.content]
                )
                transcript = transcript.model_copy(update={"opening": transcripts.save(marked)})
            budget = self._settings.limits.conversation_tokens
            return transcripts.exchange(transcript, said, cycle_id, budget, keeper(self._memory, cycle_id))
        except (BlobError, LookupError) as error:
            log.warning("Cycle %s cannot join the conversation: %s", cycle_id, error)
            return []


def _unmarked(said: str, message: Message) -> str:
    """Without the silence marker, unless that is all there is and nobody waits for an answer."""
    operator = message.from_operator
    if message.verbatim or (operator and NOTHING_TO_REPORT in message.text):
        return said
    report = report_in(said)
    return "Nothing to report." if operator and report == NOTHING_TO_REPORT else report


def _paragraphs(*texts: str) -> str:
    """Anything else that must be told ends a silence."""
    said = [text for text in texts if text]
    return "\n\n".join([text for text in said if text != NOTHING_TO_REPORT] or said)
