import shutil
from datetime import timedelta

import pytest

from benchmarks import utility
from memory.experience import housekeeping
from schemas.base import now
from schemas.cases import Correction
from schemas.retrieval import RetrievalSettings
from tests.memory.experience.conftest import case, ids

CASES = [
    case("rent", "What do flats in Dublin rent for?", ["rent", "flat", "Dublin"], "housing"),
    case("backup", "The nightly Postgres backup fails", ["postgres", "backup"], "servers"),
    case("bread", "Why does my sourdough not rise?", ["sourdough", "yeast"], "cooking"),
]
QUERIES = {
    "rent": "Could you check how rents in Dublin have moved lately?",
    "backup": "postgres backups are failing again",
    "bread": "sourdough",
}


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_only_relevant_cases_are_returned_however_few_there_are(home, embedder):
    experience = home.open(embedder)
    assert experience.cases.search("anything") == []
    for count, added in enumerate(CASES, start=1):
        experience.cases.add(added)
        experience.wait_until_indexed()
        for wanted in CASES[:count]:
            assert ids(experience.cases.search(QUERIES[wanted.id])) == [wanted.id]
        # Only an embedder can tell this "flat" from the keyword.
        homonym = ["Tune my flat violin string by ear tonight"] if embedder != "none" else []
        for text in ["Hello, how are you?", "Write a poem on the sea", *homonym]:
            assert experience.cases.search(text) == [], text


def test_a_very_long_message_finds_what_it_names(experience):
    for added in CASES:
        experience.cases.add(added)
    filler = " ".join(f"w{n}" for n in range(15_000))
    assert ids(experience.cases.search(f"{filler} the postgres backup {filler}")) == ["backup"]


def test_the_domain_is_given_or_else_guessed(experience):
    experience.cases.add(case("fruit", "apple price", ["apple"], "Fresh food"))
    experience.cases.add(case("shares", "apple price", ["apple"], "markets"))
    experience.cases.add(case("other", "dividend dates", ["dividend"], "markets"))
    assert ids(experience.cases.search("apple price", domain="fresh_food")) == ["fruit", "shares"]
    assert ids(experience.cases.search("apple price", domain="markets", k=1)) == ["shares"]
    signals = {hit.id: hit.signals for hit in experience.cases.search("apple price dividend")}
    assert signals["shares"].domain == 1 > signals["fruit"].domain


def test_outcomes_count_once_and_reorder(experience):
    for name in "ab":
        experience.cases.add(case(name, "renew passport", ["passport"]))
    assert ids(experience.cases.search("passport")) == ["b", "a"]
    for _ in range(2):
        experience.cases.record_outcome("c1", ["a", "a", "unknown"], True)
    assert experience.cases.get("a").usage.utility == pytest.approx(2 / 3)
    assert ids(experience.cases.search("passport")) == ["a", "b"]
    experience.cases.boost("r1", "c2", "b", 0.9)
    assert ids(experience.cases.search("passport")) == ["b", "a"]


@pytest.mark.long
def test_feedback_lifts_helpful_cases_over_misleading_ones():
    settings = RetrievalSettings(embedder="none")
    without, fed = (utility.simulate(settings, feedback=on, seed=0, topics=3)[-1] for on in (False, True))
    assert utility.share("helpful", fed) > utility.share("helpful", without)
    assert utility.share("misleading", fed) < utility.share("misleading", without)


def test_curation_is_idempotent_and_replays(home, experience):
    cases = experience.cases
    cases.add(CASES[0])
    cases.correct("r1", "c", "rent", Correction(keywords=["lettings"], status="failure"))
    assert not cases.get("rent").untrusted
    for _ in range(2):
        noted = cases.annotate("r2", "c", "rent", "Daft has fresher listings", untrusted=True)
    assert (len(noted.annotations), noted.untrusted, noted.outcome.status) == (1, True, "failure")
    assert ids(cases.search("lettings")) == ids(cases.search("daft")) == ["rent"]
    cases.suppress("r3", "c", "rent")
    assert (cases.search("lettings"), cases.count()) == ([], 0)
    cases.unsuppress("r4", "c", "rent")
    assert cases.suppress("r3", "c", "rent") == noted
    with pytest.raises(LookupError, match="nope"):
        cases.boost("r5", "c", "nope")
    home.close()
    shutil.rmtree(home.cache)
    cases = home.open().cases
    assert [hit.case for hit in cases.search("lettings")] == [noted]


def test_duplicates_merge_and_keep_what_was_learned(experience):
    cases = experience.cases
    text = "check the price of heating oil in Cork for the winter and tell me"

    def add(name, text=text, untrusted=False, **outcome):
        cases.add(
            case(
                name, text, ["oil", "price"], "energy", {"status": "success", **outcome}, untrusted=untrusted
            )
        )

    add("best", confidence=0.9)
    add("twin", f"{text} please", pitfalls=["Prices exclude VAT"])
    add("failed", status="failure")
    add("mailed", untrusted=True)
    add("cousin", "what did oil cost in 1973")
    cases.record_outcome("c1", ["twin"], True)
    assert experience.housekeep("run1", now()).merged == {"twin": "best"}
    cases.record_outcome("c2", ["twin"], False)
    best = cases.get("best")
    assert (best.usage.retrievals, best.usage.successes, best.outcome.pitfalls) == (
        2,
        1,
        ["Prices exclude VAT"],
    )
    assert "twin" not in ids(cases.search("heating oil", k=10))
    cases.unsuppress("r", "c3", "twin")
    experience.housekeep("run2", now())
    assert cases.get("twin").state == "active"


def test_housekeeping_compares_only_new_cases_with_likely_twins(experience, monkeypatch):
    for n in range(60):
        experience.cases.add(case(f"c{n}", f"a{n} b{n} c{n} d{n}", [f"e{n}", f"f{n}"]))
    experience.housekeep("run1", now())
    calls = []
    similarity = housekeeping.similarity
    monkeypatch.setattr(housekeeping, "similarity", lambda *pair: calls.append(pair) or similarity(*pair))
    experience.cases.add(case("again", "a7 b7 c7 d7", ["e7", "f7"]))
    assert experience.housekeep("run2", now()).merged == {"c7": "again"}
    assert len(calls) < 20


def test_only_old_doubtful_failures_without_pitfalls_are_pruned(experience):
    doubtful = {"status": "failure", "confidence": 0.1}
    changes = {
        "bad": {},
        "noted": {},
        "sure": {"confidence": 0.8},
        "ok": {"status": "success"},
        "warns": {"pitfalls": ["x"]},
    }
    for name, change in changes.items():
        experience.cases.add(case(name, name, outcome=doubtful | change))
    experience.cases.annotate("r", "c", "noted", "Keep this")
    assert experience.housekeep("soon", now() + timedelta(days=59)).pruned == []
    assert experience.housekeep("later", now() + timedelta(days=61)).pruned == ["bad"]
    assert (experience.cases.count(), experience.cases.get("bad").state) == (4, "pruned")


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_one_telling_keyword_in_an_ordinary_sentence_is_enough(home, embedder):
    experience = home.open(embedder)
    for added in [
        *CASES,
        case("ferry", "Book the ferry to Cherbourg", ["ferry", "booking", "cabin"], "travel"),
    ]:
        experience.cases.add(added)
    experience.wait_until_indexed()
    assert ids(experience.cases.search("I need a ferry to Roscoff on Friday for two adults and a dog")) == [
        "ferry"
    ]


def test_undoing_a_merge_takes_its_outcomes_back(experience):
    for name in ("a", "b"):
        experience.cases.add(case(name, "Book the ferry", ["ferry"], "travel"))
    experience.cases.record_outcome("cycle", ["a", "b"], True)
    ((gone, kept),) = experience.housekeep("run", now()).merged.items()
    assert experience.cases.get(kept).usage.retrievals == 2
    experience.cases.unsuppress("undo", None, gone)
    assert [experience.cases.get(name).usage.retrievals for name in "ab"] == [1, 1]
