"""Recall as the model uses it: by time, in long texts, and without what is idle or suppressed."""

import shutil
from datetime import timedelta

import pytest

from activities.tools import recall as tools
from activities.tools.base import ToolContext, ToolError
from memory.home import Home
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import NOTHING_TO_REPORT, CycleFinished, Message
from schemas.narrative import NarrativeSummary
from schemas.settings import Settings
from tests.memory.experience.conftest import case, entry, ids

SETTINGS = Settings.model_validate({"retrieval": {"embedder": "none"}, "agent": {"timezone": "Asia/Tokyo"}})
CONTRACT = "\n".join(
    f"Clause {n}. " + ("The tenant may keep two ferrets." if n == 87 else "The parties agree as stated.") * 9
    for n in range(1, 200)
)


class Agent:
    def __init__(self, folder):
        self.home, self.calls = Home(folder), 0
        self.memory = Memory(self.home, SETTINGS)

    @property
    def experience(self):
        return self.memory.experience

    def rebuild(self):
        self.memory.close()
        shutil.rmtree(self.home.cache)
        self.memory = Memory(self.home, SETTINGS)

    def say(self, cycle, text, reply="Noted", days_ago=0, source="operator", told=None, **ending):
        when = {"cycle_id": cycle, "timestamp": now() - timedelta(days=days_ago)}
        self.memory.librarian.write(Message(id=cycle, message_id=cycle, source=source, text=text, **when))
        self.memory.librarian.write(
            CycleFinished(id=f"{cycle}/finished", status="done", reply=reply, **when, **ending)
        )
        if told:
            self.experience.narrative.add(entry(cycle, told, keywords=told.split(), **when))

    def use(self, tool, source="operator", **arguments):
        self.calls += 1
        message = Message(id="now", cycle_id="now", message_id="now", source=source, text="")
        self.context = ToolContext(self.memory, SETTINGS, {}, {}, message, str(self.calls), False)
        self.experience.wait_until_indexed()
        return tool.run(tool.parse(arguments), self.context)

    def found(self, **arguments):
        return [hit.get("id") or hit["title"] for hit in self.use(tools.recall_search, **arguments)]


@pytest.fixture
def agent(tmp_path):
    made = Agent(tmp_path)
    yield made
    made.memory.close()


def test_a_time_finds_what_was_said_then_among_many_alike(agent):
    agent.say("then", "The boiler leaks, said the plumber from Ghent after a long look", days_ago=3)
    agent.say("other", "A recipe for soup", days_ago=3)
    agent.experience.narrative.add_all(entry(f"n{n}", "boiler boiler") for n in range(150))
    assert "then" not in agent.found(query="boiler")
    assert agent.found(query="boiler", when="3 days ago") == ["then"]
    assert sorted(agent.found(when="3 days ago")) == ["other", "then"]
    *listed, rest = agent.use(tools.recall_search, when="since 4 days ago")
    assert len(listed) == 30 and "only 30" in rest["more"]
    assert agent.use(tools.recall_search, query="boiler", when="2001-02").startswith(
        "Nothing was found for 2001"
    )

    def unasked(text):
        return ids(agent.experience.recall.search(text, 5, unasked=True))

    assert unasked("What about the boiler three days ago?")[0] == "then"
    assert sorted(unasked("What did we talk about three days ago?")) == ["other", "then"]
    assert len(unasked("The boiler, in May 2001")) == len(unasked("The boiler, in Maytown 2001"))
    assert unasked("What is the capital of Peru today?") == []
    for wrong in ({}, {"when": "whenever"}):
        with pytest.raises(ToolError):
            agent.use(tools.recall_search, **wrong)


def test_a_hit_has_several_passages_and_names_its_artifact(agent):
    filler = "Nothing of note here. " * 60
    agent.say("notes", f"{filler}The deposit is 900.\n{filler}\nThe deposit is due in June.\n{filler}")
    stored = agent.memory.artifacts.store("notes", "message", "notes", filler, False)
    (hit,) = agent.use(tools.recall_search, query="deposit")
    assert ("900" in hit["excerpt"], "June" in hit["further"][0], hit["artifacts"]) == (
        True,
        True,
        [stored.id],
    )
    assert hit["timestamp"].endswith("+09:00")


def test_a_clause_of_a_file_is_found_again_and_marked_as_outside_text(agent):
    agent.say("sent", "Keep this")
    for step in ("first", "again"):
        agent.memory.artifacts.store("sent", step, "lease.pdf", CONTRACT, True)
    agent.memory.artifacts.store("sent", "echo", "recall_search", CONTRACT[1:], False)
    for _ in range(2):
        (hit,) = agent.use(tools.recall_search, query="clause 87")
        offset, passage = next(iter(hit["passages"].items()))
        assert "Clause 87. The tenant may keep two ferrets" in passage
        assert 0 <= CONTRACT.index("Clause 87.") - offset < 3_000
        assert agent.context.untrusted
        agent.rebuild()
    assert agent.found(query="the lease", when="today") == ["lease.pdf"]
    assert isinstance(agent.use(tools.recall_search, query="ferrets", when="last year"), str)
    assert agent.experience.recall.search("ferrets", unasked=True) == []


def test_the_text_of_a_message_that_was_not_let_in_is_not_found(agent):
    agent.say("refused", "", withheld=True)
    agent.memory.librarian.write(Message(id="held", cycle_id="held", message_id="m", source="email", text=""))
    for cycle in ("refused", "held"):
        agent.memory.artifacts.store(cycle, "message", cycle, CONTRACT, True)
    assert agent.found(query="ferrets") == []


def test_silent_checks_and_fresh_starts_are_not_recalled_but_a_quiet_mail_is(agent):
    agent.say("real", "Is the parcel here?", told="Asked about the parcel")
    agent.say("mail", "Your parcel has left", NOTHING_TO_REPORT, source="email")
    agent.say("new", "/new", "A fresh conversation", told="Began afresh", fresh_start=True)
    for n in range(5):
        agent.say(
            f"c{n}", "Check the parcel", NOTHING_TO_REPORT, source="scheduler", told="Checked on the parcel"
        )
    for _ in range(2):
        assert sorted(agent.found(query="parcel")) == sorted(agent.found(when="today")) == ["mail", "real"]
        assert agent.found(query="report") == []
        assert ids(agent.experience.narrative.recent(3)) == ["real"]
        assert [thread.last_cycle_id for thread in agent.experience.narrative.threads(5)] == ["real"]
        agent.rebuild()


def test_a_suppressed_episode_is_gone_from_all_recall_until_it_is_restored(agent):
    agent.say("secret-1234", "I am seeing a ferret breeder", told="ferret plans for the weekend trip")
    agent.say("plain", "And the trip?", told="other plans for the weekend trip")
    agent.say("alone", "More on the ferret", told="ferret")
    agent.experience.cases.add(case("case", "ferret breeder", ["ferret"], cycle_id="secret-1234"))
    agent.memory.artifacts.store("secret-1234", "file", "ferret.txt", "All about the ferret", False)
    day = {"period_start": now() - timedelta(hours=1), "period_end": now() + timedelta(hours=1)}
    agent.memory.librarian.write(NarrativeSummary(id="day", summary="A day of ferret talk", **day))

    agent.say("now", "Forget the ferret")

    def recalled():
        answers = [
            agent.use(tools.recall_search, query="ferret"),
            agent.use(tools.recall_search, when="since yesterday"),
            agent.use(tools.recall_recent),
            agent.use(tools.recall_threads),
            ids(agent.experience.cases.search("ferret breeder")) and "ferret",
        ]
        return ["ferret" in str(answer) for answer in answers]

    assert all(recalled())
    for episode in ("secret", "alone"):
        agent.use(tools.suppress_episode, episode_id=episode)
    assert not any(recalled())
    assert [thread.entry_count for thread in agent.experience.narrative.threads(5)] == [1]
    agent.rebuild()
    assert not any(recalled())
    agent.use(tools.suppress_episode, episode_id="secret", restore=True)
    assert all(recalled())
    assert "day" not in agent.found(query="ferret")
    for episode in ("alone", "now"):
        agent.use(tools.suppress_episode, episode_id=episode, restore=True)
    assert "day" in agent.found(query="ferret")


def test_only_the_operator_suppresses_and_only_one_episode(agent):
    agent.say("c1", "one")
    agent.say("c2", "two")
    for source, episode, why in [
        ("email", "c1", "Only"),
        ("operator", "c", "More than"),
        ("operator", "x", "No"),
    ]:
        with pytest.raises(ToolError, match=why):
            agent.use(tools.suppress_episode, source, episode_id=episode)
    assert agent.experience.episodes.suppressed(["c1", "c2"]) == set()
