"""Large results and long conversations finish, and Temporal's history stays small."""

import json
import re

import pytest

from activities.tools.base import Effect, ToolInput, tool
from tests.support.model import calls, text, thinking


class Size(ToolInput):
    chars: int


@tool(Effect.READS)
def dump(arguments: Size, context):
    """Returns a lot."""
    return "".join(f"{offset:09} " for offset in range(0, arguments.chars, 10))


def history_size(agent, state):
    events = agent.history(f"cycle-{state['cycle_id']}").events
    return len(events), sum(event.ByteSize() for event in events)


def test_a_3_mb_result_becomes_an_artifact_that_can_be_read_to_its_end(start, model):
    def read_the_end(request):
        return calls(
            (
                "retrieve_result",
                {"artifact_id": re.search(r"art-\w+", request.results[0])[0], "offset": 2_999_990},
            )
        )

    agent = start([dump])
    model.queue(calls(("dump", {"chars": 3_000_000})), read_the_end)

    state = agent.ask("go")

    assert state["reply"] == "results: 002999990 "
    assert history_size(agent, state)[1] < 100_000


@pytest.mark.parametrize("configured_window", [16_000, 200_000], ids=["known", "smaller than configured"])
def test_four_80_kb_results_fit_a_small_window(start, model, configured_window):
    model.window = 16_000
    agent = start([dump], models={"context_window": configured_window}, limits={"tool_result_chars": 100_000})
    model.queue(thinking(calls(*(("dump", {"chars": 80_000 + n * 10}) for n in range(4)))), text("read"))

    state = agent.ask("go")

    assert state["reply"] == "read"
    assert [result[:9] for result in model.seen()[-1].results] == ["000000000"] * 4
    assert (len(model.seen()) == 2) == (configured_window == 16_000)
    assert agent.ask("next")["status"] == "done"


@pytest.mark.long
def test_100_calls_on_a_200_000_token_conversation(start, model):
    model.window = 1_000_000
    agent = start(
        models={"context_window": 1_000_000},
        limits={
            "turns": 100,
            "conversation_tokens": 400_000,
            "cycle_tokens": 50_000_000,
            "day_tokens": 50_000_000,
            "day_dollars": 1_000,
            "month_dollars": 1_000,
        },
        gates={"canaries": False},
    )
    for number in range(5):
        model.queue(text("lorem ipsum " * 14_000))
        assert agent.ask(f"part {number}")["status"] == "done"
    model.queue(*(calls(("calculator", {"expression": f"{number} + 1"})) for number in range(99)))

    state = agent.finish(agent.send("go"))

    assert state["reply"] == "results: 99"
    assert len(model.seen()) == 105 and len(json.dumps(model.seen()[5].body)) // 4 > 200_000
    events, size = history_size(agent, state)
    assert events < 51_200 / 20 and size < 50 * 2**20 / 50
    assert sum(path.stat().st_size for path in agent.home.memory.rglob("*")) < 10_000_000


def test_old_results_give_way_before_the_newest_or_a_short_conversation_and_can_be_read_again(start, model):
    def read_on(request):
        cut = re.search(r"in (art-\w+), from offset (\d+)", json.dumps(request.body["messages"]))
        return calls(("retrieve_result", {"artifact_id": cut[1], "offset": 10_000}))

    agent = start([dump], models={"context_window": 24_000})
    agent.ask("My boat is the Heron")
    model.queue(calls(("dump", {"chars": 20_000})), calls(("dump", {"chars": 15_000})), read_on)

    assert agent.ask("go")["reply"].startswith("results: 000010000 ")

    third = model.seen()[3]
    assert len(third.results[0]) == 15_000 and "Heron" in json.dumps(third.body["messages"][0])
