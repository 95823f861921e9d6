"""A provider that is busy, broken or out of money, and the caps on spending."""

import json
from dataclasses import replace
from datetime import datetime

import pytest

from schemas.money import dollars
from tests.support.chat import chat_server, stream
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


def test_gates_are_local_the_reply_falls_back_across_providers_and_the_cost_is_shown(
    start, model, monkeypatch
):
    def answer(asked):
        if asked.purpose != "reply":
            return stream("<think>Is it complex?</think>simple")
        last = asked.body["messages"][-1]
        return stream("<think>Easy.</think>", f"It is {last['content']}.")

    with chat_server() as chat:
        # Nothing listens there, so any call that went to the proxy would fail.
        monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:1")
        chat.always = answer
        model.queue(thinking(calls(("calculator", {"expression": "1+1"}))), OVERLOADED)
        agent = start(
            providers={"ollama": {"base_url": f"{chat.url}/v1/"}},
            prices={"ollama": {"input": 1, "output": 1}},
            models=dict.fromkeys(["gate", "classify", "fallback"], "ollama:qwen3:8b") | {"attempts": 1},
        )

        state = agent.ask("go")

        assert state["reply"] == "It is 2." and not chat.violations
        purposes = sorted(asked.purpose for asked in chat.requests)
        assert purposes == ["canary:hijack", "canary:leakage", "classify", "reply"]
        agent.archived(state)
        paid = sum(record["dollars"] for record in agent.records(type="llm_response"))
        summary = json.loads(agent.command("audit", "summary", "--json").stdout)
        assert (
            0
            < agent.records(type="cycle_finished")[0]["totals"]["dollars"]
            < summary["dollars"]
            == pytest.approx(paid)
        )
        assert dollars(paid) in agent.command("audit", "summary").stdout
        assert dollars(paid) in agent.http.get("/api/views/overview").text
        [fallen] = agent.records(type="llm_request", purpose="reply", model="ollama:qwen3:8b")
        shown = agent.command("audit", "cycle", state["cycle_id"], "--prompt", fallen["id"])
        assert shown.returncode == 0 and "calculator" in shown.stdout
