"""What the operator is told beside a reply, so that no refusal, warning or result goes unheard."""

from collections.abc import Iterable
from typing import TypeVar

from memory import catalogue
from memory.cycles.step_tree import StepTree
from memory.stores import Memory
from schemas import ids
from schemas.base import Record
from schemas.cycle_log import RECEIPT_MARK, CycleFinished, Ending, Message, ToolCall, ToolIntent, ToolResult
from schemas.gates import GateVerdict, SensoryEvent
from schemas.text import clip, headline

R = TypeVar("R", bound=Record)

_REFUSALS = 3
_EVENTS = 10
_RESULTS = 20
_RESULT_CHARS = 4_000
_UNCHECKED = "Your message went on without its safety check, which could not be made."
_SHELL = "api"
"""The one channel without buttons: `ask`, and scripts. Only it is told of commands."""


class Notices:
    def __init__(self, memory: Memory) -> None:
        self._inbox = memory.inbox
        self._librarian = memory.librarian
        self._autonomy = memory.autonomy
        self._schedule = memory.schedule
        self._channels = memory.channels
        self._zone = memory.whereabouts.zone

    def refusals(self, cycle_id: str) -> list[str]:
        verdicts = self._librarian.of_cycle(GateVerdict, cycle_id)
        refused = [
            verdict for verdict in verdicts if verdict.decision == "reject" and not verdict.needs_approval
        ]
        shell = bool(refused) and self._inbox.message(cycle_id).channel == _SHELL
        # A model that tries again meets the same refusal.
        distinct = list(dict.fromkeys(self._explain(verdict, shell) for verdict in refused))
        told = distinct[-_REFUSALS:]
        if more := len(distinct) - len(told):
            told.append(f"[And {more} more: see {_listing(shell)}.]")
        return told

    def without_commands(self, cycle_id: str, text: str) -> str:
        """A reply to `ask`, as a chat with buttons shows it."""
        if "springdrift approvals" not in text:
            return text
        for verdict in self._librarian.of_cycle(GateVerdict, cycle_id):
            text = text.replace(_way_out(verdict, True), _way_out(verdict, False))
        return text.replace(_listing(True), _listing(False))

    def pass_on_trouble(self, message: Message, status: Ending, detail: str, refusals: bool) -> None:
        """Nobody waits for an autonomous cycle's reply, so its bad news goes with the operator's next one."""
        cycle_id = message.cycle_id
        if not self._autonomy.includes(cycle_id) or not (refusals or status in ("refused", "failed")):
            return
        # Its result says as much, and there is nothing to override.
        verdicts = self._librarian.of_cycle(GateVerdict, cycle_id)
        if status == "done" and all(
            one.layer == "containment" for one in verdicts if one.decision == "reject"
        ):
            return
        # These come again and again, and the scheduler tells of them sparingly.
        if status != "done" and (self._schedule.run_of(cycle_id) or self._autonomy.shut_out(cycle_id)):
            return
        event = SensoryEvent(
            id=ids.trouble(cycle_id),
            cycle_id=cycle_id,
            name="autonomous_cycle",
            text=f"A cycle from {message.source} ended {status}.",
            detail=detail,
        )
        self._librarian.write(event)

    def news(self, message: Message) -> list[str]:
        """Warnings, reminders and results each have room of their own, so that none drowns another."""
        if not message.from_operator:
            return []
        last = self._inbox.last_reply_to_operator()
        told = self._told_up_to(last)
        reminders = self._unpushed(self._schedule.reminders(told), message)
        news = [
            *self._unchecked(message, last, told),
            *self._warnings(told, message),
            *map(self.of_event, reminders),
            *self._results(message),
        ]
        asks = self._unpushed(self._inbox.open_approvals(), message)
        if waiting := sum(ask.cycle_id != message.cycle_id for ask in asks):
            where = " See `springdrift approvals`." * (message.channel == _SHELL)
            news.append(f"Waiting for you: {waiting}.{where}")
        return news

    def of_event(self, event: SensoryEvent) -> str:
        return f"{event.name}: {event.with_detail}"

    def comes_with_its_reply(self, event: SensoryEvent) -> bool:
        """It tells of a deed in a cycle of the operator's, whose reply has a receipt for it, or brings it."""
        message = self._librarian.get(Message, event.cycle_id or "") if event.owed else None
        if not (message and message.from_operator):
            return False
        ended = self._inbox.finished(message.cycle_id)
        return not ended or ended.timestamp >= event.timestamp

    def of_result(self, finished: CycleFinished, *, shell: bool = False) -> str:
        message = self._inbox.message(finished.cycle_id)
        about = message.labels.get("name") or message.labels.get("subject")
        origin = f"{message.source} ({headline(about)})" if about else message.source
        rest = (
            f" [The rest: {f'springdrift audit cycle {finished.cycle_id}' if shell else 'see the web chat'}]"
        )
        opening = f"From {origin}, {finished.timestamp.astimezone(self._zone()):%a %H:%M}:"
        said = (
            f"{opening} {clip(finished.reply, _RESULT_CHARS)}{rest * (len(finished.reply) > _RESULT_CHARS)}"
        )
        done = finished.receipts_to_tell
        receipts = f"\n{RECEIPT_MARK} {' · '.join(done)}" * bool(done)
        return said.replace(RECEIPT_MARK, "") + receipts

    def untold_reminders(self) -> list[SensoryEvent]:
        """Those that the operator's next reply would bring."""
        told = self._told_up_to(self._inbox.last_reply_to_operator())
        return [event for event in self._schedule.reminders(told) if event.name == "reminder"]

    def bookmark(self) -> str | None:
        return catalogue.last_id(self._librarian, SensoryEvent.store)

    def _told_up_to(self, last: CycleFinished | None) -> int:
        """A place in the journal. Going by time, a clock set back would hide or repeat notices."""
        if not last:
            return 0
        if last.told_up_to:
            return catalogue.position(self._librarian, SensoryEvent.store, last.told_up_to)
        return catalogue.position_at(self._librarian, SensoryEvent.store, last.timestamp)

    def _unpushed(self, records: Iterable[R], message: Message) -> list[R]:
        return [record for record in records if not self._pushed(record.id, message)]

    def _pushed(self, record_id: str, message: Message) -> bool:
        """What has been pushed to the phone does not come again with a reply there."""
        return self._channels.told(record_id) and self._channels.is_chat(message.channel)

    def _unchecked(self, message: Message, last: CycleFinished | None, after: int) -> list[str]:
        """Said when such messages begin, and not beside a notice that says as much."""

        def unscored(cycle_id: str) -> bool:
            verdicts = self._librarian.of_cycle(GateVerdict, cycle_id)
            return any(one.layer == "scorer_failed" and one.decision == "accept" for one in verdicts)

        if not unscored(message.cycle_id) or (last and unscored(last.cycle_id)):
            return []
        events = (self._librarian.require(SensoryEvent, each) for each in self._events_after(after))
        return [] if any(event.name == "check_skipped" for event in events) else [_UNCHECKED]

    def _events_after(self, after: int) -> list[str]:
        events = catalogue.ids_after(self._librarian, SensoryEvent, after)
        return [event_id for event_id in events if not ids.reminded_job(event_id)]

    def _warnings(self, after: int, message: Message) -> list[str]:
        unpushed = (each for each in self._events_after(after) if not self._pushed(each, message))
        events = [self._librarian.require(SensoryEvent, each) for each in unpushed]
        # A deed is told by the reply of its own cycle, however many others end first.
        events = [event for event in events if not self.comes_with_its_reply(event)]
        own = [event for event in self._librarian.of_cycle(SensoryEvent, message.cycle_id) if event.owed]
        if own and not self._receipts_are_whole(message.cycle_id):
            events += [event for event in own if event not in events]
        earlier = [event for event in events[:-_EVENTS] if event.owed]
        told = [self.of_event(event) for event in [*earlier, *events[-_EVENTS:]]]
        if more := len(events) - len(told):
            told.append(f"And {more} earlier: see the Log page, or memory/meta in the home.")
        return told

    def _receipts_are_whole(self, cycle_id: str) -> bool:
        """A call that was cut short may have changed more than its result says."""
        tree = StepTree.of_cycle(self._librarian, cycle_id)
        begun = (call for call in tree.all(ToolCall) if tree.under(call, ToolIntent))
        return all((result := tree.under(call, ToolResult)) and result.success for call in begun)

    def _results(self, message: Message) -> list[str]:
        last = self._inbox.last_reply_to_operator(message.conversation_id)
        results, more = self._autonomy.results(last, _RESULTS, message.conversation_id)
        shell = message.channel == _SHELL
        told = [self.of_result(finished, shell=shell) for finished in self._unpushed(results, message)]
        if more and told:
            where = "the chat, or `springdrift schedule runs`" if shell else "the Schedule page"
            told.append(f"And {more} earlier results: see {where}.")
        return told

    def _explain(self, verdict: GateVerdict, shell: bool) -> str:
        what = {"input": "this message", "output": "the reply"}.get(verdict.gate)
        what = what or f"a call to {headline(self._librarian.require(ToolCall, str(verdict.parent_id)).name)}"
        return f"[The {verdict.gate} gate refused {what}. {verdict.reason}{_way_out(verdict, shell)}]"


def _way_out(verdict: GateVerdict, shell: bool) -> str:
    if verdict.absolute:
        return " It is an absolute prohibition, and cannot be overridden."
    if not verdict.overridable:
        return ""
    command = f' To override: springdrift approvals override {verdict.id} --reason "…"'
    return command if shell else " You can override this."


def _listing(shell: bool) -> str:
    return "`springdrift approvals refusals`" if shell else "the Safety page"
