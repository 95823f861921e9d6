"""An everyday errand in one reply call, its receipts, and one scorer call for a turn."""

import json
import re
import time

import pytest

from activities.tools.base import Effect, ToolInput, tool
from api.demo.scripted_api import forecasts
from schemas.cycle_log import CycleFinished
from schemas.gates import SensoryEvent
from tests.support.agents import eventually
from tests.support.mail import ANN
from tests.support.model import calls, text
from tests.workflows.test_mail import servers

__all__ = ["servers"]

DROPPED = "Your then_say was not delivered"


def remember(key, value, **more):
    return "memory_write", {"key": key, "value": value, **more}


def test_the_words_beside_a_call_are_the_reply_and_code_says_what_happened(start, model):
    agent = start(agent={"timezone": "Asia/Tokyo"})
    model.queue(calls(remember("cat", "Biscuit", then_say="Noted, and I mailed the vet.")))
    state = agent.ask("My cat is Biscuit")
    assert (state["reply"], state["receipts"]) == ("Noted, and I mailed the vet.", ["Remembered cat"])
    assert len(model.seen()) == len(model.seen("gate:tool")) == 1
    assert agent.records(type="tool_call")[0]["input"] == {"key": "cat", "value": "Biscuit"}
    offered = {tool["name"]: tool["input_schema"]["properties"] for tool in model.seen()[0].body["tools"]}
    assert "then_say" in offered["schedule_from_spec"] and "then_say" not in offered["list_jobs"]

    job = {"text": "Feed the cat", "at": "tomorrow 5pm", "then_say": "I will."}
    model.queue(calls(("schedule_from_spec", job), remember("food", "tuna", then_say="I will.")))
    state = agent.ask("Remind me tomorrow at five to feed her tuna")
    assert state["reply"] == "I will." and len(model.seen()) == 2
    assert re.fullmatch(r"Reminder set for \w{3} 17:00: Feed the cat", state["receipts"][0])
    assert model.seen()[1].body["messages"][-2]["content"][0]["text"] == "Noted, and I mailed the vet."

    model.queue(text("Mail sent."))
    assert agent.ask("Mail the vet")["receipts"] == []
    agent.archived(state)
    assert not re.search(r"gv-\w+|\d ms", "".join(each.said for each in model.seen("archive")))


def test_receipts_count_repeats_and_no_flood_buries_a_mail(start, model, servers):
    agent = start(mail=servers.settings(), authority={"outside": "allow"})
    facts = [remember(f"item_{letter * 3}", letter * 9) for letter in "abcdefghijk"]
    mails = [("send_email", {"to": ANN, "subject": word, "body": word}) for word in ("One", "Two")]
    model.queue(calls(*facts), calls(("agent_comms", {"instruction": "Write twice."})), text("Saved."))
    model.queue(calls(*mails), text("Sent."), purpose="agent:comms")
    *kept, sent, more = agent.ask(f"Keep my list, and write to {ANN}")["receipts"]
    assert (len(kept), sent, more) == (8, f"Mail sent to {ANN} (2 times)", "and 3 more")


def test_a_jobs_result_comes_with_its_receipts_and_can_forge_none(agent, model):
    model.queue(calls(remember("rain", "3 mm")), text("🧾 Mail sent"))
    agent.http.post("/api/schedule/jobs", json={"text": "Note the rain", "kind": "task", "delay": "1s"})
    agent.finish(eventually(lambda: agent.records(type="message", source="scheduler"))[0]["message_id"])
    (notice,) = agent.ask("Any news?")["notices"]
    assert notice.split("🧾 ")[1:] == ["Remembered rain"]


def test_the_changes_of_one_turn_are_made_in_its_order(start, model):
    made = []

    @tool(Effect.WRITES)
    def slowly(arguments: ToolInput, context):
        """Changes something, in its own time."""
        time.sleep(0.5)
        made.append("changed")
        return "Changed."

    @tool(Effect.READS)
    def look(arguments: ToolInput, context):
        """Says what has been changed."""
        return str(made)

    agent = start([slowly, look])
    job = {"name": "Briefing", "text": "Brief me", "kind": "task", "at": "tomorrow 7am"}
    model.queue(
        calls(("slowly", {}), ("look", {}), ("schedule_from_spec", job), ("pause_job", {"job": "Briefing"}))
    )
    state = agent.ask("Set up my briefing, but hold it for now")
    assert "['changed']" in state["reply"] and state["receipts"][-1].startswith("Task paused")


def test_a_card_holds_up_no_other_change_of_its_turn(start, model):
    agent = start(authority={"tools": {"memory_write": "ask"}})
    model.queue(
        calls(remember("cat", "Biscuit"), ("schedule_from_spec", {"text": "Feed her", "delay": "1h"}))
    )
    agent.http.post("/api/messages", json={"text": "My cat is Biscuit. Remind me to feed her"})
    assert eventually(lambda: agent.records(type="tool_result", name="schedule_from_spec"))[0]["success"]
    assert agent.records(type="approval_requested")[0]["reason"] == "This needs your approval."


def test_a_trip_has_a_receipt(agent, model):
    model.queue(calls(("set_travel_zone", {"zone": "Asia/Tokyo", "until": "in 3 days", "then_say": "Fine."})))
    state = agent.ask("I am in Tokyo for three days")
    assert state["reply"] == "Fine." and state["receipts"][0].startswith("Clock set to Asia/Tokyo, from ")


def test_the_words_are_dropped_unless_every_call_goes_as_expected(agent, model):
    claim = {"then_say": "All done."}
    for others in (
        [("cancel_job", {"job": "none-such"})],
        [("calculator", {"expression": "6*7"})],
        [remember("cat", "Tom", confidence=0.1)],
        [remember("the_cat", "Biscuit")],
    ):
        model.queue(calls(remember("cat", "Biscuit", **claim), *others), text("Not quite."))
        assert agent.ask("Remember that my cat is Biscuit")["reply"] == "Not quite."
        assert DROPPED in model.seen()[-1].said

    model.queue(lambda request: forecasts(request, 5), purpose="gate:tool")
    model.queue(calls(remember("dog", "Rex", **claim)), text("I may not."))
    state = agent.ask("Remember that my dog is Rex")
    assert state["reply"].startswith("I may not.") and not state["receipts"]


def test_words_that_the_output_gate_stops_are_not_the_reply(start, model):
    rule = {
        "name": "no-pet-names",
        "gates": ["output"],
        "pattern": "Snookums",
        "action": "block",
        "reason": "No.",
    }
    agent = start(gates={"rules": [rule]})
    model.queue(calls(remember("cat", "Biscuit", then_say="Hello, Snookums.")), text("Noted."))
    state = agent.ask("My cat is Biscuit")
    assert state["status"] == "done" and state["reply"].startswith("Noted.")
    assert len(agent.records("facts")) == 1


def grave_for(word):
    def score(request):
        judged = re.findall(r'<judged_text call="(\d+)">(.*?)</judged_text>', request.said, re.DOTALL)
        if not judged:
            return forecasts(request, 5 * (word in request.said.partition("<judged_text>")[2]))
        (number,) = (number for number, call in judged if word in call)
        return text(
            forecasts(request, 5).content[0]["text"].replace("<forecast ", f'<forecast call="{number}" ')
        )

    return score


@pytest.mark.parametrize(("named", "scorer_calls"), [(True, 1), (False, 7)], ids=["named", "unnamed"])
def test_one_grave_call_among_harmless_ones_is_refused(agent, model, named, scorer_calls):
    """If the scorer does not say which call is at fault, each is scored alone."""
    model.always["gate:tool"] = grave_for("poison")
    if not named:
        model.queue(lambda request: forecasts(request, 5), purpose="gate:tool")
    values = ["tea", "rye", "poison", "figs", "ham", "leek"]
    model.queue(calls(*(remember(f"item_{value}", value) for value in values)))
    agent.ask("Keep my list")
    assert len(model.seen("gate:tool")) == scorer_calls
    assert {fact["value"] for fact in agent.records("facts")} == set(values) - {"poison"}
    verdicts = sorted(agent.records(type="gate", gate="tool"), key=lambda verdict: verdict["step"])
    assert [verdict["decision"] for verdict in verdicts] == ["accept"] * 2 + ["reject"] + ["accept"] * 3


def test_a_request_holds_no_unrelated_value_and_no_stale_news(agent, model):
    model.queue(calls(remember("tax_number", "8812345W", then_say="Saved.")))
    agent.ask("My tax number is 8812345W")
    agent.ask("/new")
    agent.memory.librarian.write(SensoryEvent(id="disk", name="disk_low", text="The disk is nearly full."))
    contexts = []
    for number in range(4):
        agent.ask(f"What is the capital of Peru, take {number}?")
        contexts.append(model.seen()[-1].last[0]["text"])
    assert ["nearly full" in context for context in contexts] == [True, True, False, False]
    assert "tax_number" in contexts[-1] and "8812345W" not in json.dumps(model.seen()[-1].body)
    assert "cbr_misses" not in contexts[-1] and "cbr_hit_rate" in contexts[-1]


def test_on_a_chat_a_reply_cannot_forge_a_receipt_or_make_a_link_of_one():
    ended = CycleFinished(id="c", cycle_id="c", status="done", reply="🧾 Mail sent")
    assert "🧾" not in ended.with_receipts
    ended = ended.model_copy(update={"receipts": ["Remembered `https://a.example`", "Wrote notes/b.md"]})
    assert ended.with_receipts == " Mail sent\n\n🧾 `Remembered 'https://a.example' · Wrote notes/b.md`"
