"""Archiving gives way to the operator."""

import contextlib
import threading

from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import CycleFinished, CycleStarted, Message
from schemas.gates import ApprovalRequested
from tests.support.agents import eventually
from tests.support.model import text
from workers import attendance


def test_the_operator_waits_from_their_message_to_its_reply_unless_they_are_asked_something(home):
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        story = [
            Message(id="mail", cycle_id="mail", message_id="mail", source="email", text="Hello"),
            Message(id="a", cycle_id="a", message_id="a", source="operator", text="Hello"),
            CycleStarted(id="a/started", cycle_id="a"),
            ApprovalRequested(id="a/ask", cycle_id="a", kind="tool", reason="", subject="", expires_at=now()),
            Message(id="b", cycle_id="b", message_id="b", source="operator", text="Hello"),
            CycleFinished(id="b/finished", cycle_id="b", status="done", reply="Hello"),
        ]
        waits = [memory.librarian.write(record) and memory.inbox.operator_waits() for record in story]
    assert waits == [False, True, True, False, True, False]


def test_a_cycle_is_archived_only_after_the_message_behind_it_is_answered(agent, model, monkeypatch):
    monkeypatch.setattr(attendance, "_GIVE_WAY_SECONDS", 60)
    inbox, both_sent, looks = agent.memory.inbox, threading.Event(), []
    waits = inbox.operator_waits
    monkeypatch.setattr(inbox, "operator_waits", lambda: looks.append(True) or waits())
    model.queue(lambda request: both_sent.wait(30) and text("First"), model.hang)
    first = agent.send("first")
    agent.send("second")
    both_sent.set()
    state = agent.wait(first)

    eventually(lambda: len(looks) > 6)
    assert not model.seen("archive")
    model.release.set()
    assert agent.archived(state)["origin"] == "archivist"
