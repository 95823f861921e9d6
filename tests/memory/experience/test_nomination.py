"""Of many documents only a few are read, and they must be the right ones."""

import random

import pytest

from memory.search import engine, lexical
from schemas.cases import Correction
from tests.memory.experience.conftest import case, entry, ids


def test_the_few_that_are_read_give_what_reading_all_would(experience, monkeypatch):
    rng, words = random.Random(1), [f"w{number}x" for number in range(60)]
    texts = (" ".join(rng.choices(words, k=rng.randint(3, 25))) for _ in range(600))
    experience.narrative.add_all(entry(f"n{number}", text) for number, text in enumerate(texts))
    queries = [" ".join(rng.sample(words, 4)) for _ in range(20)]
    found = [experience.recall.search(query, 5) for query in queries]
    monkeypatch.setattr(engine, "_CANDIDATES", 600)
    for query, hits in zip(queries, found, strict=True):
        assert ids(hits)[:1] == ids(experience.recall.search(query, 5))[:1]


def test_repeats_count_and_length_counts_against(home, experience):
    texts = {"long": "boiler " + "other " * 30, "twice": "boiler boiler tap", "once": "boiler tap tap"}
    experience.narrative.add_all(entry(key, text) for key, text in texts.items())
    keys = dict(map(tuple, home.librarian.query("SELECT doc, key FROM documents")))
    nominees = lexical.nominate(home.librarian, "recall", ["boiler", 'no"such'], 10)
    assert [keys[doc] for doc in nominees] == ["twice", "once", "long"]


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_what_is_in_view_takes_no_candidates_place(home, embedder):
    experience = home.open(embedder)
    experience.narrative.add(entry("old", "The boiler was serviced along with many other things"))
    experience.narrative.add_all(entry(f"n{number}", "boiler") for number in range(300))
    experience.wait_until_indexed()
    assert ids(experience.recall.search("boiler", 3, without={f"n{n}" for n in range(300)})) == ["old"]


def test_a_case_whose_keywords_are_named_is_found_among_better_wordings(experience):
    experience.cases.add(case("named", "The heating failed " + "again " * 30, ["boiler", "safety valve"]))
    for number in range(120):
        experience.cases.add(case(f"n{number}", "boiler safety valve"))
    assert ids(experience.cases.search("boiler safety valve", k=1)) == ["named"]


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_a_proven_case_is_found_behind_newer_ones_that_read_alike(home, embedder):
    experience = home.open(embedder)
    experience.cases.add(case("proven", "weather forecast for town", ["weather"]))
    experience.cases.boost("boost", None, "proven")
    experience.cases.annotate("note", None, "proven", "it")
    for number in range(150):
        experience.cases.add(case(f"n{number}", f"weather forecast for town {number}", ["weather"]))
    experience.wait_until_indexed()
    assert ids(experience.cases.search("weather forecast", k=1)) == ["proven"]


def test_the_cases_of_suppressed_episodes_take_no_candidates_place(experience):
    experience.cases.add(case("live", "The boiler failed on a cold day", ["boiler"]))
    for number in range(60):
        experience.narrative.add(entry(cycle := f"cycle-{number:03}", "boiler"))
        experience.cases.add(case(f"n{number}", "boiler", ["boiler"], cycle_id=cycle))
        experience.episodes.suppress(f"hide-{number}", None, cycle)
    assert ids(experience.cases.search("boiler")) == ["live"]


def test_keywords_follow_a_correction_and_go_with_their_case(home, experience):
    def keywords():
        return [row[0] for row in home.librarian.query("SELECT term FROM keywords")]

    experience.cases.add(case("c", "The heating failed", ["boiler"]))
    experience.cases.correct("fix", None, "c", Correction(keywords=["pump"]))
    assert keywords() == ["pump"]
    problem = experience.cases.get("c").problem
    moved = Correction(keywords=[], entities=problem.keywords)
    experience.cases.correct("move", None, "c", moved)
    assert keywords() == []
    experience.cases.correct("back", None, "c", Correction(keywords=["pump"], entities=[]))
    assert keywords() == ["pump"]
    experience.cases.suppress("hide", None, "c")
    assert keywords() == []


def test_what_is_kept_between_searches_is_dropped_with_the_index(home, experience):
    experience.narrative.add_all(entry(f"n{number}", "tap " * 50) for number in range(60))
    assert experience.recall.search("tap")
    for path in (home.folder / "memory" / "narrative").iterdir():
        path.write_bytes(b"")
    home.librarian.journal._heads.clear()
    home.librarian.refresh()
    experience.narrative.add(entry("short", "boiler"))
    experience.narrative.add_all(entry(f"n{number}", "boiler " + "tap " * 9) for number in range(200))
    assert ids(experience.recall.search("boiler", 1)) == ["short"]
