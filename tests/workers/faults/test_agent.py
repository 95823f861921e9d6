"""Faults under a running agent: each is reported, and passes without repair by hand."""

import contextlib
import errno
import os
import shutil
import threading
from datetime import datetime, timedelta

import psutil
import pytest

from api.demo import scripted_api
from memory.stores import INDEX
from schemas.api import AgentStatus
from schemas.base import now
from schemas.facts import Fact
from schemas.gates import SensoryEvent
from schemas.meta import Intervention
from tests.support.agents import InProcess, configure, eventually
from tests.support.model import calls, text
from tests.workers.faults.test_index import overwrite_the_middle
from workers import courier, temporal_server
from workers.checks import run_checks


def troubles(agent):
    return agent.http.get("/api/status").json()["troubles"]


def doctor(agent):
    live = AgentStatus.model_validate(agent.http.get("/api/status").json())
    return [(check.status, check.detail) for check in run_checks(agent.home, live) if check.name == "faults"]


def told(agent, name):
    return eventually(lambda: agent.records("meta", name=name))


@pytest.fixture
def full(monkeypatch):
    """While this is set, no flush succeeds."""
    full, fsync = threading.Event(), os.fsync

    def flush(descriptor):
        if full.is_set():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", flush)
    return full


def test_a_disk_that_fills_under_the_gate_does_not_cut_off_the_first_call(agent, model, full):
    def reply(request):
        full.set()
        eventually(lambda: "disk" in troubles(agent))
        full.clear()
        return text("paid for")

    model.always["canary:hijack"] = lambda request: full.wait(60) and text("fine")
    model.queue(reply)

    assert agent.ask("hello")["reply"] == "paid for"
    assert len(model.seen()) == len(model.seen("canary:hijack")) == 1


def test_on_a_full_disk_a_cycle_waits_and_keeps_the_reply_that_it_has_paid_for(agent, model, full, caplog):
    model.queue(lambda request: full.set() or text("paid for"))
    message = agent.send("hello")
    eventually(lambda: "disk" in troubles(agent))

    refused = agent.http.post("/api/messages", json={"text": "more", "id": "refused"})
    assert refused.status_code == 507 and "No space left" in refused.json()["detail"]
    assert [(status, "No space left" in detail) for status, detail in doctor(agent)] == [("fail", True)]
    assert agent.wait(message, 1)["status"] == "running" and "No space left" in caplog.text
    full.clear()

    state = agent.wait(message)
    assert state["reply"] == "paid for" and len(model.seen()) == 1
    events = agent.history(f"cycle-{state['cycle_id']}").events
    assert max(event.activity_task_started_event_attributes.attempt for event in events) == 1
    told(agent, "disk_working")
    notices = state["notices"] + agent.ask("and now?")["notices"]
    assert [notice.partition(":")[0] for notice in notices] == ["disk_trouble", "disk_working"]
    assert agent.http.get("/api/messages/refused").status_code == 404 and not troubles(agent)
    assert "Traceback" not in caplog.text


@pytest.mark.long
def test_a_model_that_is_silent_and_then_only_pings_gives_way_to_the_other(start, model, monkeypatch):
    events = scripted_api._events

    def dripping(request, answer):
        stream = events(request, answer)
        yield next(stream)
        while answer.content == text("never").content and not model.release.wait(0.05):
            yield {"type": "ping"}
        yield from stream

    monkeypatch.setattr(scripted_api, "_events", dripping)
    model.queue(model.hang, text("never"))
    agent = start(models={"silence_seconds": 1})

    state = agent.ask("Analyse this")

    assert state["reply"] == "re: Analyse this" and "claude-opus-5-5 hangs" in state["notices"][0]
    silent, pings = (error["error"] for error in agent.records(type="llm_error", purpose="reply"))
    assert "sent nothing" in silent and "only keep-alive pings" in pings
    assert doctor(agent)[0][0] == "fail"
    agent.ask("Analyse that")
    assert not troubles(agent)


def test_after_the_clock_is_set_back_corrections_stand_and_each_notice_comes_once(agent, model, monkeypatch):
    def notify(name):
        agent.memory.librarian.write(SensoryEvent(id=name, name=name, text="."))

    def write(key, value):
        agent.memory.facts.write(Fact(id=f"{key}/{value}", key=key, value=value, source="operator"))

    def heard(state):
        return [notice.partition(":")[0] for notice in state["notices"]]

    class Earlier(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(days=3)

    for key in ("changed", "dropped", "revived"):
        write(key, "old")
    agent.http.delete("/api/facts/revived")
    notify("before")
    assert heard(agent.ask("hello")) == ["before"]
    until = now() + timedelta(minutes=1)
    cooldown = Intervention(id="c", kind="cooldown", detector="rate_limit", message=".", expires_at=until)
    agent.memory.librarian.write(cooldown)
    assert agent.memory.oversight.standing(now()).cooldown_until

    monkeypatch.setattr("schemas.base.datetime", Earlier)

    assert not agent.memory.oversight.standing(now()).cooldown_until
    assert "3 days" in told(agent, "clock_set_back")[0]["text"] and "ahead" in doctor(agent)[-1][1]
    notify("after")
    for key in ("changed", "revived"):
        write(key, "new")
    agent.http.delete("/api/facts/dropped")
    assert heard(agent.ask("one")) == ["clock_set_back", "after"]
    for _ in ("as indexed", "as rebuilt"):
        values = [
            agent.http.get(f"/api/facts/{key}").json().get("value")
            for key in ("changed", "dropped", "revived")
        ]
        assert values == ["new", None, "new"]
        shutil.rmtree(agent.home.cache)
        agent.memory.librarian.trim()
    assert set(heard(agent.ask("two"))) <= {"index_rebuilt"}
    assert agent.memory.librarian.journal.verify() == []


def test_an_index_that_is_damaged_in_mid_cycle_costs_nothing(agent, model):
    def damage(request):
        with agent.memory.librarian.lock:
            agent.memory.librarian.trim()
            overwrite_the_middle(agent.home.cache / INDEX)
        return calls(("memory_write", {"key": "k", "value": "v"}))

    model.queue(damage)

    assert agent.ask("save it")["reply"] == "results: Saved k."
    assert len(model.seen()) == 2 and len(agent.records("facts")) == len(told(agent, "index_rebuilt")) == 1


@pytest.mark.long
def test_a_frozen_server_is_reported_and_replaced_and_so_is_its_damaged_database(home, model, monkeypatch):
    monkeypatch.setattr(courier, "_PATIENCE", timedelta(seconds=1))
    monkeypatch.setattr(temporal_server, "_ASK_SECONDS", 1)
    monkeypatch.setattr(temporal_server, "_UNANSWERED", 1)
    configure(home, temporal={"port": 0, "ui_port": 0})
    home.temporal.mkdir()
    (home.temporal / "temporal.sqlite").write_bytes(b"garbage" * 999)
    with contextlib.ExitStack() as stack:
        stack.callback(temporal_server.end_leftovers, home.temporal)
        agent = InProcess(home)
        stack.callback(agent.stop)
        assert agent.start().ask("before")["status"] == "done"
        assert "damaged.sqlite" in told(agent, "temporal_replaced")[0]["detail"]
        (server,) = (p for p in psutil.Process().children() if str(home.temporal) in " ".join(p.cmdline()))

        server.suspend()

        message = agent.send("meanwhile")
        eventually(lambda: "temporal" in troubles(agent))
        assert agent.wait(message)["reply"] == "re: meanwhile" and not server.is_running()
        assert told(agent, "temporal_trouble") and told(agent, "temporal_working")
