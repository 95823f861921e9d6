"""What the operator is told beside a reply, so that no refusal, warning or result goes unheard."""

from memory.librarian import type_of
from memory.stores import Memory
from schemas.cycle_log import CycleFinished, Ending, Message, ToolCall
from schemas.gates import GateVerdict, SensoryEvent
from schemas.services.schedule import REMINDER_PREFIX
from schemas.text import clip, headline

_REFUSALS = 3
_EVENTS = 10
_RESULTS = 20
_RESULT_CHARS = 4_000
_LISTING = "`springdrift approvals refusals`"


class Notices:
    def __init__(self, memory: Memory) -> None:
        self._inbox = memory.inbox
        self._librarian = memory.librarian
        self._autonomy = memory.autonomy
        self._schedule = memory.schedule
        self._zone = memory.zone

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
        cycle_id = message.cycle_id
        if not self._autonomy.includes(cycle_id) or not (refusals or status in ("refused", "failed")):
            return
        # These come again and again, and the scheduler tells of them sparingly.
        if status != "done" and (self._schedule.run_of(cycle_id) or self._autonomy.shut_out(cycle_id)):
            return
        event = SensoryEvent(
            id=f"{cycle_id}/trouble",
            cycle_id=cycle_id,
            name="autonomous_cycle",
            text=f"A cycle from {message.source} ended {status}.",
            detail=detail,
        )
        self._librarian.write(event)

    def news(self, message: Message) -> list[str]:
        """Warnings, reminders and results each have room of their own, so that none drowns another."""
        if message.source != "operator":
            return []
        verdicts = self._librarian.of_cycle(GateVerdict, message.cycle_id)
        news = [v.reason for v in verdicts if v.layer == "scorer_failed" and v.decision == "accept"]
        last = self._inbox.last_reply_to_operator()
        told = self._told_up_to(last)
        news += [*self._warnings(told), *map(_told, self._schedule.reminders(told)), *self._results(last)]
        if waiting := [ask for ask in self._inbox.open_approvals() if ask.cycle_id != message.cycle_id]:
            news.append(f"Waiting for you: {len(waiting)}. See `springdrift approvals`.")
        return news

    def untold_reminders(self) -> list[SensoryEvent]:
        """Those that the operator's next reply would bring."""
        told = self._told_up_to(self._inbox.last_reply_to_operator())
        return [event for event in self._schedule.reminders(told) if event.name == "reminder"]

    def bookmark(self) -> str | None:
        """The newest record of the notices' store. Each cycle adds one, so it is near the end."""
        sql = "SELECT id FROM records NOT INDEXED WHERE store = ? ORDER BY seq DESC LIMIT 1"
        return next((row["id"] for row in self._librarian.query(sql, [SensoryEvent.store])), None)

    def _told_up_to(self, last: CycleFinished | None) -> int:
        """A place in the journal. Going by time, a clock set back would hide or repeat notices."""
        if not last:
            return 0
        which, mark = (
            ("id = ?", last.told_up_to) if last.told_up_to else ("time < ?", last.timestamp.timestamp())
        )
        sql = f"SELECT coalesce(max(seq), 0) FROM records WHERE store = ? AND {which}"
        return int(self._librarian.query(sql, (SensoryEvent.store, mark))[0][0])

    def _warnings(self, after: int) -> list[str]:
        rows = self._librarian.query(
            "SELECT id, count(*) OVER () FROM records NOT INDEXED WHERE seq > ? AND store = ? AND type = ?"
            " AND id NOT LIKE ? ORDER BY seq DESC LIMIT ?",
            (after, SensoryEvent.store, type_of(SensoryEvent), f"{REMINDER_PREFIX}%", _EVENTS),
        )
        told = [_told(self._librarian.require(SensoryEvent, row["id"])) for row in reversed(rows)]
        if rows and (more := rows[0][1] - len(rows)):
            told.append(f"And {more} earlier: see {_LISTING}, and memory/meta in the home.")
        return told

    def _results(self, last: CycleFinished | None) -> list[str]:
        results, more = self._autonomy.results(last, _RESULTS)
        told = []
        for finished in results:
            message = self._inbox.message(finished.cycle_id)
            about = message.labels.get("name") or message.labels.get("subject")
            origin = f"{message.source} ({headline(about)})" if about else message.source
            rest = f" [The rest: springdrift audit cycle {finished.cycle_id}]"
            told.append(
                f"From {origin}, {finished.timestamp.astimezone(self._zone):%a %H:%M}:"
                f" {clip(finished.reply, _RESULT_CHARS)}{rest if len(finished.reply) > _RESULT_CHARS else ''}"
            )
        if more:
            told.append(f"And {more} earlier results: see the chat, or `springdrift schedule runs`.")
        return told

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


def _told(event: SensoryEvent) -> str:
    return f"{event.name}: {event.with_detail}"
