"""Damage and accidents that must cost one cycle at most, and never the agent."""

import json
import shutil
from dataclasses import replace

from tests.support.agents import eventually
from tests.support.backups import spoil
from tests.support.model import error, text


def test_an_exchange_that_the_model_will_not_take_does_not_end_the_conversation_for_good(agent, model):
    model.queue(error(401, "authentication_error"))
    agent.ask("poison")
    model.always["reply"] = lambda request: replace(
        text("fine"),
        stop_reason="refusal" if "poison" in json.dumps(request.body["messages"][:-1]) else "end_turn",
    )
    first, second, third = (agent.ask("hello") for _ in range(3))
    assert (first["status"], "afresh" in second["reply"], third["reply"]) == ("refused", True, "fine")


def test_a_damaged_blob_costs_only_its_exchange(agent, model):
    agent.ask("one"), agent.ask("two")
    digest = agent.records(type="cycle_finished")[0]["exchange"][-1]
    spoil(agent.home, digest)
    agent.restart()

    assert agent.ask("three")["status"] == "done"

    assert len(model.seen()[-1].body["messages"]) == 3
    assert digest in agent.memory.blobs.verify()[0]


def test_a_long_message_stays_in_the_conversation_in_part(agent, model):
    agent.ask("before")
    agent.ask("Start. " + "word " * 38_000 + "End.")
    agent.ask("summarise that")
    earlier = json.dumps(model.seen()[-1].body["messages"][:-1])
    assert all(part in earlier for part in ("before", "Start.", "retrieve_result", "End."))


def test_a_journal_restored_to_before_the_running_cycle(agent, model, tmp_path):
    agent.archived(agent.ask("kept"))
    shutil.copytree(agent.home.memory, tmp_path / "backup")
    model.queue(model.hang)
    agent.send("lost", id="again")
    eventually(lambda: len(model.seen()) == 2)
    agent.stop()
    shutil.rmtree(agent.home.memory)
    shutil.copytree(tmp_path / "backup", agent.home.memory)

    agent.start()

    assert agent.ask("new")["reply"] == "re: new"
    assert agent.wait(agent.send("resent", id="again"))["reply"] == "re: resent"
