"""What the operator is told beside a reply, so that no refusal or warning goes unheard."""

from memory.stores import Memory
from schemas.cycle_log import Ending, Message, ToolCall
from schemas.gates import GateVerdict, SensoryEvent
from schemas.text import headline

_REFUSALS = 3
_EVENTS = 10
_LISTING = "`springdrift approvals refusals`"


class Notices:
    def __init__(self, memory: Memory) -> None:
        self._inbox = memory.inbox
        self._librarian = memory.librarian

    def refusals(self, cycle_id: str) -> list[str]:
        verdicts = self._librarian.of_cycle(GateVerdict, cycle_id)
        refused = [
            verdict for verdict in verdicts if verdict.decision == "reject" and not verdict.needs_approval
        ]
        told = [self._explain(verdict) for verdict in refused[-_REFUSALS:]]
        if more := len(refused) - len(told):
            told.append(f"[And {more} more: see {_LISTING}.]")
        return told

    def pass_on_trouble(self, message: Message, status: Ending, detail: str, refusals: bool) -> None:
        """Nobody waits for an autonomous cycle's reply, so its bad news goes with the operator's next one."""
        if (
            message.source != "operator"
            and not message.overrides
            and (refusals or status in ("refused", "failed"))
        ):
            event = SensoryEvent(
                id=f"{message.cycle_id}/trouble",
                cycle_id=message.cycle_id,
                name="autonomous_cycle",
                text=f"A cycle from {message.source} ended {status}.",
                detail=detail,
            )
            self._librarian.write(event)

    def news(self, message: Message) -> list[str]:
        if message.source != "operator":
            return []
        verdicts = self._librarian.of_cycle(GateVerdict, message.cycle_id)
        news = [v.reason for v in verdicts if v.layer == "scorer_failed" and v.decision == "accept"]
        last = self._inbox.last_reply_to_operator()
        since = last.timestamp if last else None
        events = self._librarian.recent(SensoryEvent, _EVENTS, since)
        news += [f"{event.name}: {event.text} {event.detail}".strip() for event in events]
        if (more := self._librarian.count(SensoryEvent, since) - len(events)) > 0:
            news.append(f"And {more} earlier: see {_LISTING}, and memory/meta in the home.")
        if waiting := [ask for ask in self._inbox.open_approvals() if ask.cycle_id != message.cycle_id]:
            news.append(f"Waiting for you: {len(waiting)}. See `springdrift approvals`.")
        return news

    def _explain(self, verdict: GateVerdict) -> str:
        what = {"input": "this message", "output": "the reply"}.get(verdict.gate)
        what = what or f"a call to {headline(self._librarian.require(ToolCall, str(verdict.parent_id)).name)}"
        way_out = ""
        if verdict.absolute:
            way_out = " It is an absolute prohibition, and cannot be overridden."
        elif verdict.overridable:
            way_out = (
                f' {_LISTING} shows it. To override: springdrift approvals override {verdict.id} --reason "…"'
            )
        return f"[The {verdict.gate} gate refused {what}. {verdict.reason}{way_out}]"
