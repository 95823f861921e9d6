"""A provider that is busy, broken or out of money, and the caps on spending."""

from dataclasses import replace
from datetime import datetime

import pytest

from tests.support.model import calls, error, text, thinking

OVERLOADED = error(529, "overloaded_error", retry_after="0")


@pytest.mark.parametrize(
    "trouble",
    [
        error(529, "overloaded_error"),
        error(500, "api_error"),
        replace(text("half a rep"), stop_reason=None),
        replace(text("half a rep"), error={"type": "overloaded_error", "message": "Overloaded"}),
    ],
)
def test_passing_trouble_is_retried(agent, model, trouble):
    model.queue(trouble, text("whole"))
    assert agent.ask("go")["reply"] == "whole"
    assert model.seen()[0].body == model.seen()[1].body


def test_retry_after_is_honoured(agent, model):
    model.queue(error(429, "rate_limit_error", retry_after="2"))
    assert agent.ask("go")["status"] == "done"
    refused, again = agent.records(type="llm_error")[0], agent.records(type="llm_request", purpose="reply")[1]
    waited = datetime.fromisoformat(again["timestamp"]) - datetime.fromisoformat(refused["timestamp"])
    assert waited.total_seconds() >= 2


def test_a_silent_server_is_retried(start, model):
    model.queue(model.hang)
    assert start(models={"silence_seconds": 1}).ask("go")["reply"] == "re: go"


def test_lasting_overload_moves_to_the_other_model_without_the_first_ones_thinking(agent, model):
    model.queue(thinking(calls(("calculator", {"expression": "1+1"}))), *[OVERLOADED] * 4)
    assert agent.ask("Analyse this")["reply"] == "results: 2"
    assert [request.body["model"] for request in model.seen()] == ["claude-opus-5-5"] * 5 + [
        "claude-haiku-5-5"
    ]


def test_retries_end_when_both_models_are_down(start, model):
    model.always["reply"] = OVERLOADED
    state = start(models={"attempts": 2}).ask("go")
    assert state["status"] == "failed" and "overloaded" in state["reply"]
    assert len(model.seen()) == 4


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        (error(401, "authentication_error"), "ANTHROPIC_API_KEY"),
        (
            error(429, "rate_limit_error", details={"error_code": "enforced_spend_limit_reached"}),
            "spend limit",
        ),
        (
            error(400, "invalid_request_error", "You have reached your specified API usage limits."),
            "spend limit",
        ),
        (error(402, "billing_error"), "spend limit"),
        (error(404, "not_found_error"), "config.toml"),
    ],
)
def test_a_final_error_is_one_clear_failure(agent, model, answer, told):
    model.always = dict.fromkeys(["reply", "classify", "canary:hijack", "canary:leakage"], answer)

    state = agent.ask("go")

    assert state["status"] == "failed" and told in state["reply"]
    assert agent.archived(state)["origin"] == "telemetry"
    # The reply begins on the small model, and a failed classifier then calls for the large one.
    tried = [(request.purpose, request.body["model"]) for request in model.requests]
    assert len(tried) == len(set(tried)) and {purpose for purpose, _ in tried} == set(model.always)


@pytest.mark.parametrize("cap", ["cycle_tokens", "day_tokens", "month_tokens"])
def test_a_cap_stops_the_cycle_before_it_is_passed(start, model, cap):
    agent = start(limits={cap: 20_000})
    model.always["reply"] = lambda request: calls(("calculator", {"expression": str(len(model.requests))}))

    state = agent.ask("go")

    assert state["status"] == "failed" and f"limits.{cap}" in state["reply"]
    agent.archived(state)
    usages = [record["usage"] for record in agent.records(type="llm_response")]
    assert 10_000 < sum(usage["input_tokens"] + usage["output_tokens"] for usage in usages) <= 20_000
    del model.always["reply"]
    agent.restart()
    assert agent.ask("again")["status"] == ("done" if cap == "cycle_tokens" else "failed")
