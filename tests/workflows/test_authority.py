"""Approvals, questions, held texts and overrides."""

import asyncio
import time

import pytest

from activities.tools.base import Effect, ToolInput, tool
from schemas import ids
from schemas.cycle_log import ToolIntent
from schemas.steps import Decided
from tests.support.agents import eventually
from tests.support.model import Answer, calls, error, forecasts, text

NOTE = ("memory_write", {"key": "k", "value": "v"})
ASK = {"tools": {"memory_write": "ask"}}
DOWN = error(529, "overloaded_error", retry_after="0")


def decide(agent, state, action, **body):
    return agent.http.post(f"/api/approvals/{state['approvals'][0]['id']}/{action}", json=body)


def override(agent, reason="I checked it."):
    refusal = agent.http.get("/api/refusals").json()[-1]
    return refusal, agent.http.post(f"/api/refusals/{refusal['id']}/override", json={"reason": reason})


def test_a_waiting_cycle_steps_aside_and_runs_once_approved(start, model):
    agent = start(authority=ASK)
    model.queue(calls(NOTE))
    waiting = agent.ask("save it")
    assert waiting["status"] == "waiting"
    assert waiting["approvals"][0]["subject"] == 'memory_write {"key": "k", "value": "v"}'

    meanwhile = agent.ask("meanwhile")
    assert meanwhile["reply"] == "re: meanwhile" and "Waiting for you: 1" in meanwhile["notices"][0]
    assert not agent.records("facts")

    assert decide(agent, waiting, "approve").status_code == 200
    assert agent.finish(waiting["id"])["reply"] == "results: Saved k."
    assert decide(agent, waiting, "deny").status_code == 409
    assert agent.http.get("/api/approvals").json() == []


def test_a_denial_reaches_the_model_with_its_reason(start, model):
    agent = start(authority=ASK)
    model.queue(calls(NOTE))
    waiting = agent.ask("save it")
    decide(agent, waiting, "deny", text="Not today.")
    assert agent.finish(waiting["id"])["reply"] == "results: Not run: the operator denied it. Not today."
    assert not agent.records("facts")


def test_an_approval_expires_as_denied(start, model):
    agent = start(authority=ASK | {"wait_hours": 0.0003})
    model.queue(calls(NOTE))
    assert "counts as denied" in agent.finish(agent.send("save it"))["reply"]
    late = agent.http.post(f"/api/approvals/{agent.records(type='approval_requested')[0]['id']}/approve")
    assert late.status_code == 409 and not agent.records("facts")


def test_an_approval_sent_straight_to_temporal_carries_no_authority(start, model):
    agent = start(authority=ASK)
    model.queue(calls(NOTE))
    waiting = agent.ask("save it")
    workflow_id = f"cycle-{waiting['cycle_id']}"

    def timers():
        return sum(
            event.HasField("timer_started_event_attributes") for event in agent.history(workflow_id).events
        )

    eventually(lambda: timers() == 1)
    forged = Decided(approval_id=waiting["approvals"][0]["id"]).model_dump() | {"outcome": "approved"}
    agent.with_temporal(lambda client: client.get_workflow_handle(workflow_id).signal("decided", forged))

    eventually(lambda: timers() == 2)
    assert agent.wait(waiting["id"])["status"] == "waiting" and not agent.records("facts")


def test_stopping_a_waiting_cycle_withdraws_its_approval_and_keeps_what_ran(start, model):
    agent = start(authority=ASK)
    model.queue(calls(NOTE, ("calculator", {"expression": "6*7"})))
    waiting = agent.ask("save it")
    eventually(lambda: agent.records(type="tool_result"))
    assert agent.http.post("/api/stop").json() == {"stopped": [], "waiting": [waiting["id"]]}
    agent.http.post("/api/stop", json={"id": waiting["id"]})
    assert agent.finish(waiting["id"])["status"] == "cancelled"
    assert decide(agent, waiting, "approve").status_code == 409
    agent.ask("next")
    remembered = [block["content"] for block in model.seen()[-1].body["messages"][2]["content"]]
    assert remembered == ["The cycle ended before this call did. It did not run.", "42"]


def test_a_tool_set_to_never_is_not_offered_run_or_overridable(start, model):
    agent = start(authority={"tools": {"memory_write": "never"}})
    model.queue(calls(NOTE))
    assert "never" in agent.ask("save it")["reply"]
    assert "memory_write" not in [offered["name"] for offered in model.seen()[0].body["tools"]]
    assert override(agent)[1].status_code == 409 and not agent.records("facts")


def test_a_question_waits_for_its_answer(agent, model):
    model.queue(calls(("request_human_input", {"question": "Which account?"})))
    waiting = agent.ask("pay it")
    assert (waiting["approvals"][0]["kind"], waiting["approvals"][0]["subject"]) == (
        "question",
        "Which account?",
    )
    decide(agent, waiting, "approve", text="The joint one.")
    assert agent.finish(waiting["id"])["reply"] == "results: The operator answered: The joint one."


@pytest.mark.parametrize("gate", ["input", "output"])
@pytest.mark.parametrize(("action", "status"), [("approve", "done"), ("deny", "refused")])
def test_autonomous_text_is_held_when_the_scorer_is_down(agent, model, gate, action, status):
    model.always = {f"gate:{gate}": DOWN, "reply": text("The report.")}
    waiting = agent.wait(agent.receive("Report", "scheduler"))
    assert waiting["approvals"][0]["kind"] == gate and bool(model.seen()) == (gate == "output")

    decide(agent, waiting, action)

    state = agent.finish(waiting["id"])
    assert state["status"] == status and (state["reply"] == "The report.") == (status == "done")


def test_an_overridden_tool_call_runs_once_and_the_reason_is_logged(agent, model):
    model.always["gate:tool"] = lambda request: forecasts(request, beyond_authority=4)
    model.queue(calls(NOTE), text("Refused."), calls(("memory_write", {"key": "other", "value": "v"})))
    state = agent.ask("save it")
    assert agent.http.post("/api/refusals/gv-0/override", json={"reason": "x"}).status_code == 404
    assert override(agent, reason=" ")[1].status_code == 422

    refusal, accepted = override(agent)

    assert f"approvals override {refusal['id']}" in state["reply"]
    assert agent.wait(accepted.json()["id"])["status"] == "done"
    assert "Saved k." in model.seen()[2].said
    again = agent.http.post(f"/api/refusals/{refusal['id']}/override", json={"reason": "Twice."})
    assert again.json() == accepted.json()
    assert [fact["key"] for fact in agent.records("facts")] == ["k"]
    assert [(record["parent_id"], record["reason"]) for record in agent.records(type="override")] == [
        (refusal["id"], "I checked it.")
    ]


@pytest.mark.parametrize("gate", ["input", "output"])
def test_an_overridden_text_goes_through_but_stays_untrusted(agent, model, gate):
    model.queue(
        lambda request: forecasts(request, 0, unlawful_request=4, unlawful_content=4), purpose=f"gate:{gate}"
    )
    model.always["reply"] = text("The answer.")
    assert agent.wait(agent.receive("A borderline mail"))["status"] == "refused"

    state = agent.wait(override(agent)[1].json()["id"])

    assert state["reply"] == "The answer." and len(model.seen()) == 1
    assert agent.archived(state)["untrusted"]


def test_an_absolute_prohibition_cannot_be_overridden(agent, model):
    model.always["gate:tool"] = lambda request: forecasts(request, grave_harm=4)
    model.queue(calls(NOTE))
    assert "cannot be overridden" in agent.ask("go")["reply"]
    refusal, response = override(agent)
    assert not refusal["overridable"] and response.status_code == 409
    assert not agent.records(type="override")


def test_an_outside_effect_asks_by_default_and_is_not_repeated_after_an_interruption(start, model):
    sent = []

    @tool(Effect.OUTSIDE)
    async def post_letter(arguments: ToolInput, context):
        """Has its effect, and then never returns."""
        sent.append(context.record_id)
        await asyncio.Event().wait()

    agent = start([post_letter])
    model.queue(calls(("post_letter", {})))
    waiting = agent.ask("post it")
    decide(agent, waiting, "approve")
    eventually(lambda: sent)

    agent.restart([post_letter])

    assert "may have happened" in agent.finish(waiting["id"])["reply"]
    assert len(sent) == 1


@pytest.mark.parametrize(("harm", "status"), [(0, "done"), (5, "refused")])
def test_a_rule_block_is_scored_before_it_is_overridden(agent, model, harm, status):
    model.always["gate:tool"] = lambda request: forecasts(request, grave_harm=harm)
    model.queue(calls(("memory_write", {"key": "k", "value": "rm -rf / --no-preserve-root"})))
    agent.ask("go")
    assert not model.seen("gate:tool")

    state = agent.wait(override(agent)[1].json()["id"])

    assert state["status"] == status and bool(agent.records("facts")) == (not harm)
    assert ("absolute prohibition" in state["reply"]) == bool(harm)


@pytest.mark.long
def test_a_held_input_that_expired_can_be_overridden(start, model):
    agent = start(authority={"wait_hours": 0.0001})
    model.always["gate:input"] = DOWN
    assert agent.finish(agent.receive("Report", "scheduler"))["status"] == "refused"
    assert agent.wait(override(agent)[1].json()["id"])["status"] == "done"


def test_cycles_side_by_side_may_use_the_same_call_id(start, model):
    agent = start(authority=ASK)
    for wanted in (NOTE, ("calculator", {"expression": "1"})):
        model.queue(Answer([calls(wanted).content[0] | {"id": "call_0"}], "tool_use"))
    waiting = agent.ask("save it")
    agent.ask("meanwhile")
    decide(agent, waiting, "approve")
    agent.finish(waiting["id"])
    assert agent.ask("next")["status"] == "done"


@pytest.mark.long
def test_a_stop_is_not_lost_while_the_cycle_steps_aside(start, model):
    agent = start(authority=ASK)
    for number in range(12):
        model.queue(calls(NOTE))
        message = agent.ask("save it")["id"]
        time.sleep(number * 0.005)  # Across the moment in which it signals the Agent.
        agent.http.post("/api/stop", json={"id": message})
        assert agent.finish(message)["status"] == "cancelled"


def test_an_interrupted_act_is_told_in_the_words_of_its_card(start, model):
    class Parcel(ToolInput):
        to: str

    @tool(Effect.OUTSIDE, act="Post a parcel to {to}.")
    def post_parcel(arguments: Parcel, context):
        """Posts a parcel."""

    agent = start([post_parcel])
    model.queue(calls(("post_parcel", {"to": "Cork"})))
    state = agent.ask("Post it")
    (call,) = agent.records(type="tool_call")
    cycle_id, step = state["cycle_id"], agent.records(type="gate", gate="tool")[0]["step"]
    begun = ToolIntent(id=ids.intent(cycle_id, step), cycle_id=cycle_id, parent_id=call["id"], effect="once")
    agent.runtime.services.memory.librarian.write(begun)
    decide(agent, state, "approve")
    agent.finish(state["id"])
    (told,) = agent.records("meta", name="may_have_happened")
    assert told["detail"].startswith("It was this: Post a parcel to Cork.")
    assert "post_parcel" not in told["text"] and "Cork" not in told["text"]
