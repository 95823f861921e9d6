"""The commands that a chat answers by itself, with no model, even while a cycle runs."""

import re
from collections.abc import Callable, Mapping

from activities.operator.desk import Desk
from activities.scheduling.book import JobBook
from activities.settings import typed
from memory.audit.describe import counted, short
from memory.audit.reader import NotFound
from memory.audit.tree import cycle_tree
from memory.audit.why import explain
from memory.lanes.backlog import Backlog, title_of
from memory.stores import Memory
from schemas.base import now
from schemas.channels import Button, Incoming
from schemas.cycle_log import Message
from schemas.gates import GateVerdict
from schemas.lanes import MAIN_NAME, WorkView
from schemas.money import at_least, dollars
from schemas.text import headline

COMMANDS = {
    "stop": "Stop what is running here, or with “all” everywhere",
    "new": "Start a fresh conversation",
    "status": "What is running, with a button to stop each, and what it has cost",
    "why": "How the last reply came about, or the one that you reply to",
    "schedule": "The next reminders and jobs",
    **typed.COMMANDS,
    "help": "These commands",
}
_COMMAND = re.compile(rf"[/!]({'|'.join(COMMANDS)}|start|pair)(?:@\w+)?(?:\s+(.*))?", re.I | re.DOTALL)
_CYCLE = re.compile(r"[0-9a-f-]{8,36}")
_JOBS, _WORK = 15, 8
_STATES = {"running": "Working on", "waiting": "Waiting for your answer", "queued": "Queued"}


def command_in(incoming: Incoming) -> tuple[str, str] | None:
    """Its name, and the words after it. "new" is not one: it takes its turn among the messages."""
    found = None if incoming.attachments else _COMMAND.fullmatch(incoming.text.strip())
    return (found[1].lower(), found[2] or "") if found and found[1].lower() != "new" else None


def asks_afresh(incoming: Incoming) -> bool:
    found = _COMMAND.fullmatch(incoming.text.strip())
    return found is not None and found[1].lower() == "new" and not found[2]


def help_text(mark: str) -> str:
    listed = (f"{mark}{name}: {purpose}" for name, purpose in COMMANDS.items())
    return "\n".join(["Write to me, or send a photo, a file or a voice note.", "", *listed])


class Commands:
    def __init__(
        self,
        memory: Memory,
        desk: Desk,
        book: JobBook,
        troubles: Callable[[], Mapping[str, str]],
        changing: typed.TypedCommands | None = None,
    ) -> None:
        self._changing = changing
        self._memory, self._desk, self._book, self._troubles = memory, desk, book, troubles

    def answer(self, name: str, words: str, incoming: Incoming, mark: str) -> str:
        if name in typed.COMMANDS and self._changing:
            account = incoming.account
            record_id = f"setting/{account.channel}/{incoming.key}"
            return self._changing.answer(name, words, record_id, account.channel, by_chat=True, mark=mark)
        match name:
            case "stop":
                return self._stop(words.strip().lower(), incoming, mark)
            case "status":
                return self._status()
            case "why":
                return self._named(words) if words else self._why(incoming)
            case "schedule":
                return self._schedule()
        return help_text(mark)

    def buttons(self, name: str) -> list[Button]:
        work = Backlog(self._memory).work(_WORK) if name == "status" else []
        return [
            Button(label=f"Stop: {headline(one.headline, 24)}", action="stop", value=one.id) for one in work
        ]

    def _stop(self, words: str, incoming: Incoming, mark: str) -> str:
        inbox = self._memory.inbox
        if _CYCLE.fullmatch(words):
            named = (inbox.message(each) for each in inbox.unanswered() if each.startswith(words))
            stopping = [self._desk.stop(message.message_id) for message in named]
            return "Stopping." if stopping else "That has already ended."
        stopped = self._desk.stop(None, None if words == "all" else incoming.conversation_id)
        if stopped.stopped:
            return "Stopping."
        if "running" in inbox.unanswered().values():
            return f"Nothing is running here. {mark}status shows what runs elsewhere, and can stop it."
        waiting = f" Waiting for your answer: {len(stopped.waiting)}." * bool(stopped.waiting)
        return f"Nothing is running.{waiting}"

    def _status(self) -> str:
        work, total = Backlog(self._memory).work(_WORK), len(self._memory.inbox.unanswered())
        lines = ["Nothing is running."] * all(one.status != "running" for one in work)
        lines += [*map(_told, work), *[f"And {total - len(work):,} more."] * (total > len(work))]
        for budget in self._memory.spend.budgets(now()):
            if span := {"day_dollars": "today", "month_dollars": "this month"}.get(budget.key):
                cap = "" if budget.cap is None else f" of {dollars(budget.cap)}"
                lines.append(
                    f"Spent {span}: {at_least(budget.spent - budget.held, budget.unpriced_calls)}{cap}."
                )
        return "\n".join([*lines, *self._troubles().values()])

    def _why(self, incoming: Incoming) -> str:
        store, account = self._memory.channels, incoming.account
        posted = store.sent_as(account, incoming.replies_to) if incoming.replies_to else None
        asked = store.received(account, incoming.replies_to) if incoming.replies_to else None
        posted = posted or (
            None
            if asked
            else store.last_sent(account, "reply", "result", "reminder", thread=incoming.topic or None)
        )
        meant = (asked and (store.message_holding(asked) or asked)) or (
            posted.letter if posted else self._memory.inbox.last_reply_to_operator()
        )
        message = self._memory.librarian.get(Message, str(meant.cycle_id)) if meant else None
        if message is None:
            return "There is no cycle behind that." if meant else "I have answered nothing yet."
        verdicts = self._memory.librarian.of_cycle(GateVerdict, message.cycle_id)
        held = [f"The {one.gate} gate: {one.reason}" for one in verdicts if one.decision != "accept"]
        ended = self._memory.inbox.finished(message.cycle_id)
        cost = [f"Cost: {dollars(ended.totals.dollars)}."] if ended and ended.totals.model_calls else []
        opening = f"Cycle {short(message.cycle_id)}, from {message.source}: {title_of(message)}"
        return "\n".join([opening, "", *cycle_tree(self._memory, message.cycle_id).story, *held, *cost])

    def _named(self, name: str) -> str:
        try:
            found = explain(self._memory, name, limit=1)
        except NotFound as error:
            return str(error)
        return "\n\n".join(
            "\n".join(
                [
                    f"{one.title} ({', '.join(one.notes)})".removesuffix(" ()"),
                    *(f"{passage.label}: {headline(passage.text, 300)}" for passage in one.passages),
                    *[f"It came from {one.source}: {headline(one.input or '', 300)}"] * bool(one.input),
                ]
            )
            for one in found
        )

    def _schedule(self) -> str:
        jobs, total = self._book.jobs(False, _JOBS), self._memory.schedule.count()
        lines = []
        for job in jobs:
            due = job.soonest if job.timing.repeats else None
            coming = f", next {due.astimezone(self._memory.zone):%a %d %b %H:%M}" if due else ""
            paused = " (paused)" * (job.state == "paused")
            lines.append(f"• {headline(job.name)}: {self._book.brief(job).when}{coming}{paused}")
        more = [f"And {counted(total - _JOBS, 'more job')}."] * (total > _JOBS)
        return "\n".join([*lines, *more]) or "Nothing is scheduled."


def _told(work: WorkView) -> str:
    minutes = int((now() - work.since).total_seconds() // 60)
    about = [f"in {work.conversation}" * (work.conversation != MAIN_NAME), f"{minutes} min" * (minutes > 0)]
    notes = f" ({', '.join(filter(None, about))})" * any(about)
    return f"{_STATES[work.status]}: {work.headline}{notes}{work.waits_for and f'. {work.waits_for}'}"
