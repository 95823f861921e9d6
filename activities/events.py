"""Live news for whoever is watching. Nothing here is durable: the journal is the record."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from schemas.api import Event
from schemas.base import Record
from schemas.cycle_log import CycleFinished, CycleStarted, Message, ToolCall, ToolResult
from schemas.gates import ApprovalDecided, ApprovalRequested, GateVerdict, SensoryEvent

_BACKLOG = 2_000


class Events:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._watchers: set[asyncio.Queue[Event]] = set()

    @contextmanager
    def watch(self) -> Iterator[asyncio.Queue[Event]]:
        queue: asyncio.Queue[Event] = asyncio.Queue(_BACKLOG)
        self._watchers.add(queue)
        try:
            yield queue
        finally:
            self._watchers.discard(queue)

    def publish(self, event: Event) -> None:
        """From any thread."""
        self._loop.call_soon_threadsafe(self._deliver, event)

    def announce(self, record: Record) -> None:
        match record:
            case Message() | CycleStarted() | ApprovalDecided():
                name, text = "", ""
            case ToolCall() | ToolResult():
                name, text = record.name, ""
            case GateVerdict():
                name, text = f"{record.gate}:{record.decision}", record.reason
            case ApprovalRequested():
                name, text = record.kind, record.reason
            case CycleFinished():
                name, text = record.status, record.reply
            case SensoryEvent():
                name, text = record.name, f"{record.text} {record.detail}".strip()
            case _:
                return
        self.publish(Event(type=record.type, cycle_id=record.cycle_id, id=record.id, name=name, text=text))

    def _deliver(self, event: Event) -> None:
        for queue in self._watchers:
            if queue.full():
                queue.get_nowait()  # A slow watcher loses old news; it never holds the agent up.
            queue.put_nowait(event)
