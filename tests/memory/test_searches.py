import contextlib

import pytest

from memory.context import searches as module
from memory.context.searches import Searches
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Message
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry


@pytest.fixture
def memory(home, monkeypatch):
    monkeypatch.setattr(module, "_FRESH_SECONDS", 600)
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        memory.experience.narrative.add(NarrativeEntry(id="old", summary="The boiler valve was replaced"))
        yield memory


@pytest.fixture
def searched(memory, monkeypatch):
    texts, search = [], memory.experience.recall.search
    monkeypatch.setattr(
        memory.experience.recall, "search", lambda text, *a, **k: texts.append(text) or search(text, *a, **k)
    )
    return texts


def say(memory, text, id="m"):
    return memory.librarian.write(Message(id=id, cycle_id=id, message_id=id, source="operator", text=text))


def recalled(searches, message, in_view=()):
    return [hit.id for hit in searches.about(message, in_view, now()).episodes]


def test_a_search_that_was_begun_is_used(memory, searched):
    searches, message = Searches(memory), say(memory, "boiler valve")
    searches.begin(message, set)
    assert recalled(searches, message) == ["old"] and len(searched) == 1


@pytest.mark.parametrize("in_view", [lambda: {"old"}, lambda: 1 / 0], ids=["outdated", "failed"])
def test_a_search_that_went_wrong_is_made_again(memory, in_view):
    searches, message = Searches(memory), say(memory, "boiler valve")
    searches.begin(message, in_view)
    assert recalled(searches, message) == ["old"]


def test_a_message_behind_another_is_searched_for_when_its_turn_comes(memory):
    say(memory, "Hello", "first")
    searches, message = Searches(memory), say(memory, "ferry ticket")
    searches.begin(message, lambda: pytest.fail("It searched too soon."))
    memory.experience.narrative.add(NarrativeEntry(id="first", summary="Bought a ferry ticket"))
    assert recalled(searches, message) == ["first"]


def test_a_fact_that_is_cleared_after_the_search_began_is_neither_shown_nor_counted(memory):
    memory.facts.write(Fact(id="f", key="boiler_code", value="4711", source="operator"))
    searches, message = Searches(memory), say(memory, "boiler code")
    searches.begin(message, set)
    assert [fact.value for fact in searches.about(message, (), now()).facts] == ["4711"]
    assert memory.facts.count() == 1
    memory.facts.clear("gone", "boiler_code", "operator")
    assert searches.about(message, (), now()).facts == [] and memory.facts.count() == 0
