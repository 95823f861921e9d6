"""The end of a cycle: its reply, what the operator must hear with it, and what the agent makes of it."""

from temporalio import activity

from activities.authority import cleared
from activities.services import Activities, threaded
from memory.context.transcripts import result_block
from memory.cycles.review import tainted, totals
from schemas.base import now
from schemas.cycle_log import ContextAssembled, CycleFinished, Ending, Message, ToolCall, ToolResult
from schemas.gates import GateVerdict, SensoryEvent, verdict_id
from schemas.steps import CycleRef, CycleResult, Outcome
from schemas.text import headline

_NOTICES = 10


class Delivery(Activities):
    @activity.defn
    @threaded
    def finish_cycle(self, outcome: Outcome) -> CycleResult:
        cycle_id = outcome.cycle_id
        if finished := self._memory.inbox.finished(cycle_id):
            return CycleResult(status=finished.status)
        message = self._memory.inbox.message(cycle_id)
        status, reply = self._reply(outcome)
        verdicts = self._librarian.of_cycle(GateVerdict, cycle_id)
        refusals = [self._explain(v) for v in verdicts if v.decision == "reject" and not v.needs_approval]
        told = "\n\n".join(part for part in [reply, *refusals[-3:]] if part)
        if (
            message.source != "operator"
            and not message.overrides
            and (refusals or status in ("refused", "failed"))
        ):
            # Nobody is waiting for this reply, so its bad news goes out with the operator's next one.
            text = f"A cycle from {message.source} ended {status}. {' '.join(refusals[-3:]) or reply}"
            self._librarian.write(
                SensoryEvent(id=f"{cycle_id}/trouble", cycle_id=cycle_id, name="autonomous_cycle", text=text)
            )
        exchange = self._exchange(outcome, told)
        finished = self._librarian.write(
            CycleFinished(
                id=f"{cycle_id}/finished",
                cycle_id=cycle_id,
                parent_id=cycle_id,
                status=status,
                reply=told,
                notices=self._notices(message, verdicts),
                totals=totals(self._librarian, cycle_id, now()),
                untrusted=tainted(self._librarian, cycle_id),
                exchange=exchange,
                exchange_tokens=self._memory.transcripts.tokens(*exchange),
            )
        )
        return CycleResult(status=finished.status)

    @activity.defn
    @threaded
    def observe_cycle(self, cycle: CycleRef) -> CycleResult:
        finished = self._librarian.require(CycleFinished, f"{cycle.cycle_id}/finished")
        self._memory.oversight.observe(finished, now())
        return CycleResult(
            status=finished.status, cooldown_until=self._memory.oversight.standing(now()).cooldown_until
        )

    def _reply(self, outcome: Outcome) -> tuple[Ending, str]:
        if outcome.status != "done":
            return outcome.status, self._services.secrets.clean(outcome.reason)
        verdict = self._librarian.get(GateVerdict, outcome.verdict_id or "")
        if (
            verdict
            and (verdict.gate, verdict.cycle_id) == ("output", outcome.cycle_id)
            and cleared(self._services.home, self._memory, verdict)
        ):
            return "done", self._memory.blobs.get(verdict.text)
        return "failed", "The output gate has not cleared the reply."

    def _explain(self, verdict: GateVerdict) -> str:
        what = {"input": "this message", "output": "the reply"}.get(verdict.gate)
        what = what or f"a call to {headline(self._librarian.require(ToolCall, str(verdict.parent_id)).name)}"
        if verdict.absolute:
            way_out = " It is an absolute prohibition, and cannot be overridden."
        elif verdict.overridable:
            way_out = f' To override: springdrift approvals override {verdict.id} --reason "…"'
        else:
            way_out = ""
        return f"[The {verdict.gate} gate refused {what}. {verdict.reason}{way_out}]"

    def _exchange(self, outcome: Outcome, reply: str) -> list[str]:
        """A cycle that failed or was stopped stays in the conversation too, with its finished tool calls."""
        cycle_id, transcripts = outcome.cycle_id, self._memory.transcripts
        context = self._librarian.get(ContextAssembled, f"{cycle_id}/context")
        admitted = cleared(
            self._services.home, self._memory, self._librarian.get(GateVerdict, verdict_id(cycle_id, "input"))
        )
        # A message that the model itself refused would be refused again in every later prompt.
        if not (context and admitted) or (outcome.status == "refused" and not outcome.transcript):
            return []
        transcript = transcripts.load(outcome.transcript or context.transcript)
        results = [self._librarian.get(ToolResult, f"{cycle_id}/{step}/result") for step in outcome.results]
        if all(results):
            transcript = transcripts.extend(
                transcript, [result_block(result) for result in results if result]
            )
        said = reply if outcome.status == "done" else f"[This cycle ended {outcome.status}. {reply}]"
        return transcripts.exchange(transcript, said, self._settings.limits.conversation_tokens // 4)

    def _notices(self, message: Message, verdicts: list[GateVerdict]) -> list[str]:
        if message.source != "operator":
            return []
        notices = [v.reason for v in verdicts if v.layer == "scorer_failed" and v.decision == "accept"]
        events = self._librarian.recent(SensoryEvent, _NOTICES, self._memory.inbox.operator_last_answered())
        notices += [f"{event.name}: {event.text}" for event in events]
        if waiting := [
            ask for ask in self._memory.inbox.open_approvals() if ask.cycle_id != message.cycle_id
        ]:
            notices.append(f"Waiting for you: {len(waiting)}. See `springdrift approvals`.")
        return notices
