import pytest

from activities.delegation import briefing
from tests.support.agents import eventually, specialist, team
from tests.support.model import calls, error, text

DOWN = error(401, "authentication_error")


@pytest.fixture(autouse=True)
def teams(home, model):
    for name in "abc":
        specialist(home, name, tools=["calculator"])
        model.always[f"agent:{name}"] = text(f"{name} reports")
    a, b, c = ({"agent": name} for name in "abc")
    team(home, "all", strategy="parallel_merge", members=[a, b, c])
    team(home, "line", strategy="TeamPipeline", members=[a, b, c])
    team(home, "led", strategy="LeadWithSpecialists", members=[a, b], lead={"agent": "c", "role": "Decide."})
    team(home, "talk", strategy="DebateAndConsensus", members=[a, b], rounds=5)
    model.always["synthesis"] = text("merged")


def send(agent, model, name):
    model.requests.clear()
    model.queue(calls((f"team_{name}", {"instruction": "Is it safe?"})))
    return agent.send("Go")


def result(agent, model, name):
    return agent.finish(send(agent, model, name))["reply"].removeprefix("results: ")


def test_a_result_says_what_is_missing_from_it(agent, model, monkeypatch):
    model.queue(DOWN, purpose="agent:b")
    partial = result(agent, model, "all")
    assert partial.startswith("[WARNING: This result is partial: 1 of the team's 3 runs failed (b).]")
    assert "merged\n\nFrom the a:\na reports\n\nFrom the c:\nc reports\n\nThe b failed: " in partial
    (merge,) = model.seen("synthesis")
    assert "a reports" in merge.said and "c reports" in merge.said and 'status="failed"' in merge.said

    monkeypatch.setattr(briefing, "MOST_DELEGATIONS", 2)
    model.always |= {f"agent:{name}": text("It is.") for name in "abc"}
    assert result(agent, model, "all") == (
        "[WARNING: This result is partial: not every member could start.]\nIt is.\n\n"
        "A member could not start. Not run: one cycle can start at most 2 specialists."
    )
    assert len(model.seen("agent:")) == 2 and not model.seen("synthesis")


def test_each_strategy_shows_its_members_what_they_must_hear(agent, model):
    model.queue(calls(("calculator", {"expression": "6*7"})), purpose="agent:a")
    model.queue(DOWN, purpose="agent:b")
    piped = result(agent, model, "line")
    assert [request.purpose[-1] for request in model.seen("agent:")] == list("aabc")
    assert "a reports" in model.seen("agent:c")[0].said and not model.seen("synthesis")
    assert "partial" in piped and "c reports" in piped and "a reports" not in piped
    assert piped.endswith('What the a\'s tools did: {"tools":{"calculator":1}}')

    assert result(agent, model, "led") == "c reports"
    (lead,) = model.seen("agent:c")
    assert all(words in lead.said for words in ("a reports", "b reports", "Decide.", "Is it safe?"))

    model.queue(text("It is safe."), text("Safe with a rope.\nVerdict: agree"), purpose="agent:a")
    model.queue(text("It is not safe."), text("Take a rope.\n**Verdict: agree**"), purpose="agent:b")
    model.queue(DOWN, purpose="synthesis")
    debated = result(agent, model, "talk")
    assert "could not be merged, and follow as they are.]\nThe debaters agreed in round 2." in debated
    assert "From the a:\nSafe with a rope." in debated and "From the b:\nTake a rope." in debated
    first, second = model.seen("agent:a")
    assert "It is not safe." in second.said and "It is not safe." not in first.said


@pytest.mark.long
def test_finished_members_are_not_run_again_after_kill_9(served, model):
    model.queue(model.hang, purpose="agent:c")
    sent = send(served.start(), model, "all")
    eventually(lambda: len(served.records(type="delegation_finished")) == 2 and model.seen("agent:c"))

    served.kill()

    assert served.start().finish(sent)["reply"].startswith("results: merged\n\nFrom the a:")
    assert [len(model.seen(f"agent:{name}")) for name in "abc"] == [1, 1, 2]
    assert len(served.records(type="delegation_finished")) == 3
