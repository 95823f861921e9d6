import pytest

from tests.support.agents import eventually, specialist, team
from tests.support.model import calls, error, text

DOWN = error(401, "authentication_error")


@pytest.fixture
def crew(home, model):
    """Three specialists, in a team that the next message calls."""

    def crew(strategy, members=("a", "b", "c"), **more):
        for name in "abc":
            specialist(home, name)
            model.always[f"agent:{name}"] = text(f"{name} reports")
        team(home, "crew", strategy=strategy, members=[{"agent": name} for name in members], **more)
        model.always["synthesis"] = text("merged")
        model.queue(calls(("team_crew", {"instruction": "Is it safe?"})))

    return crew


def test_one_member_failing_gives_a_partial_result_that_says_so(crew, start, model):
    crew("ParallelMerge")
    model.queue(DOWN, purpose="agent:b")

    reply = start().ask("Go")["reply"]

    assert reply.startswith("results: [WARNING: This result is partial: 1 of the team's 3 runs failed (b).]")
    assert "merged\n\nThe b failed: " in reply
    (merge,) = model.seen("synthesis")
    assert "a reports" in merge.said and "c reports" in merge.said and 'status="failed"' in merge.said


def test_reports_survive_a_failed_merge(crew, start, model):
    crew("parallel_merge", "ab")
    model.queue(DOWN, purpose="synthesis")

    reply = start().ask("Go")["reply"]

    assert "could not be merged" in reply and "From the a:\na reports\n\nFrom the b:\nb reports" in reply


def test_a_pipeline_hands_on_the_last_good_output(crew, start, model):
    crew("TeamPipeline")
    model.queue(DOWN, purpose="agent:b")

    reply = start().ask("Go")["reply"]

    assert [request.purpose for request in model.seen("agent:")] == ["agent:a", "agent:b", "agent:c"]
    assert "a reports" in model.seen("agent:c")[0].said and not model.seen("synthesis")
    assert "partial" in reply and "c reports" in reply and "a reports" not in reply


def test_the_lead_hears_every_member_and_has_the_last_word(crew, start, model):
    crew("LeadWithSpecialists", "ab", lead={"agent": "c", "role": "Decide."})

    assert start().ask("Go")["reply"] == "results: c reports"
    (lead,) = model.seen("agent:c")
    assert all(words in lead.said for words in ("a reports", "b reports", "Decide.", "Is it safe?"))


def test_a_debate_stops_when_it_converges(crew, start, model):
    crew("DebateAndConsensus", "ab", rounds=5)
    model.queue(text("It is safe."), text("Safe with a rope.\nVerdict: agree"), purpose="agent:a")
    model.queue(text("It is not safe."), text("Take a rope.\n**Verdict: agree**"), purpose="agent:b")

    reply = start().ask("Go")["reply"]

    assert reply == "results: The debaters agreed in round 2.\n\nmerged"
    first, second = model.seen("agent:a")
    assert "It is not safe." in second.said and "It is not safe." not in first.said


def test_finished_members_are_not_run_again_after_kill_9(crew, served, model):
    crew("ParallelMerge")
    model.queue(model.hang, purpose="agent:c")
    sent = served.start().send("Go")
    eventually(lambda: len(served.records(type="delegation_finished")) == 2 and model.seen("agent:c"))

    served.kill()

    assert served.start().finish(sent)["reply"] == "results: merged"
    assert [len(model.seen(f"agent:{name}")) for name in "abc"] == [1, 1, 2]
    assert len(served.records(type="delegation_finished")) == 3
