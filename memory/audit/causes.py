"""From one record back to the tool call, the cycle, the message and whatever lay behind the message."""

from collections.abc import Iterator
from datetime import datetime

from memory.audit.describe import short
from memory.audit.listing import cycle_row, entry_of, place_of
from memory.audit.steps import passages
from memory.audit.tree import cycle_tree
from memory.days import local_time
from memory.stores import Memory
from schemas.agency.appraisal import ReplanRequested
from schemas.cycle_log import Message, ToolCall, ToolResult
from schemas.forensics.audit import CycleTree, LogEntry, Step
from schemas.gates import GateVerdict
from schemas.services.mail import MailReceived
from schemas.services.schedule import JobSaved
from schemas.text import headline

_FARTHEST = 5
"""How many cycles back a chain of causes is followed."""
_READINGS = 10
_CHARS = 600


class Causes:
    """For one explanation: a cycle that it has told of once is only named after that."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._trees: dict[str, CycleTree] = {}
        self._told: set[str] = set()

    def step(self, entry: LogEntry, cycle_id: str | None, depth: int = 0) -> Step:
        """The record, with its place in the journal, and its causes as children."""
        place = place_of(self._memory, entry)
        step = Step(id=entry.id, kind="record", at=entry.at, title=entry.text, notes=[place])
        if not cycle_id or depth > _FARTHEST:
            return step
        if not cycle_row(self._memory, cycle_id):
            absent = Step(
                id=cycle_id, kind="record", at=entry.at, title=f"In {cycle_id}, which is no cycle of this log"
            )
            return step.model_copy(update={"children": [absent]})
        path = _path(self._tree(cycle_id).steps.items, entry.id)
        if path and path[-1].kind in ("gate", "approval"):
            step = path[-1].model_copy(update={"notes": [*path[-1].notes, place]})
        makers = [
            _maker(above, entry.id) for above in reversed(path[:-1]) if above.kind in ("tool", "delegation")
        ]
        causes = [*makers, self.cycle(cycle_id, entry.at, depth)]
        return step.model_copy(update={"children": [*_oversight(step, ""), *causes]})

    def cycle(self, cycle_id: str, until: datetime | None = None, depth: int = 0) -> Step:
        tree = self._tree(cycle_id)
        row = tree.cycle
        step = Step(id=cycle_id, kind="record", at=row.at, title=f"In cycle {short(cycle_id)}")
        readings = list(self._readings(cycle_id, until))[-_READINGS:]
        if cycle_id in self._told:
            return step.model_copy(update={"notes": ["as above"], "children": readings})
        self._told.add(cycle_id)
        messages = [top for top in tree.steps.items if top.kind == "message"][:1]
        begun = [
            top.model_copy(update={"children": list(self._origins(cycle_id, depth + 1))}) for top in messages
        ]
        notes = [f"{row.at:%Y-%m-%d %H:%M:%S}", row.status]
        return step.model_copy(update={"notes": notes, "children": [*begun, *readings]})

    def _origins(self, cycle_id: str, depth: int) -> Iterator[Step]:
        memory = self._memory
        message = memory.librarian.get(Message, cycle_id)
        if (
            message
            and message.overrides
            and (refusal := entry_of(memory, GateVerdict.store, message.overrides))
        ):
            yield self.step(refusal, refusal.cycle_id, depth)
        for mail in memory.comms.of_cycle(cycle_id):
            if mail.direction == "in" and (received := entry_of(memory, MailReceived.store, mail.id)):
                yield self.step(received, None)
        if run := memory.schedule.run_of(cycle_id):
            sql = "SELECT id FROM audit_changes WHERE subject = ? AND time <= ? ORDER BY seq"
            versions = memory.librarian.column(sql, (run.job_id, run.timestamp.timestamp()))
            # Who set the job up, and who last changed it.
            for saved_id in dict.fromkeys(versions[:1] + versions[-1:]):
                if saved := entry_of(memory, JobSaved.store, saved_id):
                    yield self.step(saved, saved.cycle_id, depth)
        for replan in memory.librarian.of_cycle(ReplanRequested, cycle_id):
            if asked := entry_of(memory, replan.store, replan.id):
                yield self.step(asked, None)

    def _readings(self, cycle_id: str, until: datetime | None) -> Iterator[Step]:
        """Text from outside that the cycle had been given by then."""
        for result in self._memory.librarian.of_cycle(ToolResult, cycle_id):
            key = f"read {result.id}"
            if result.untrusted and (until is None or result.timestamp <= until) and key not in self._told:
                self._told.add(key)
                call = self._memory.librarian.get(ToolCall, result.parent_id or "")
                named = [item.value for item in result.evidence if item.kind in ("sources", "mail")]
                asked = ", ".join(headline(str(value), 200) for value in call.input.values()) if call else ""
                yield Step(
                    id=result.id,
                    kind="tool",
                    at=local_time(result.timestamp.timestamp(), self._memory.zone),
                    title=f"After reading outside text, from {result.name}",
                    result="untrusted",
                    tone="warn",
                    passages=passages(source="\n".join(named[:_READINGS]) or asked),
                )

    def _tree(self, cycle_id: str) -> CycleTree:
        if cycle_id not in self._trees:
            self._trees[cycle_id] = cycle_tree(self._memory, cycle_id, limit=None, chars=_CHARS)
        return self._trees[cycle_id]


def _path(steps: list[Step], record_id: str) -> list[Step]:
    for step in steps:
        if step.id == record_id:
            return [step]
        if below := _path(step.children, record_id):
            return [step, *below]
    return []


def _maker(step: Step, record_id: str) -> Step:
    title = f"By {step.title[0].lower()}{step.title[1:]}"
    asked = [passage for passage in step.passages if passage.label == "input"]
    return step.model_copy(
        update={"title": title, "passages": asked, "children": _oversight(step, record_id)}
    )


def _oversight(step: Step, without: str) -> list[Step]:
    """The verdicts and approvals beneath a step, in a line each."""
    return [
        child.model_copy(
            update={
                "sheet": [],
                "judgement": None,
                "passages": [] if child.kind == "gate" else child.passages,
                "children": _oversight(child, without),
            }
        )
        for child in step.children
        if child.kind in ("gate", "approval", "override") and child.id != without
    ]
