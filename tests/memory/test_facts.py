import itertools
import random
from contextlib import closing
from datetime import timedelta

import pytest

from memory.stores import Memory
from schemas.base import now
from schemas.facts import Fact

START = now()
IDS = itertools.count()


def day(number):
    return START + timedelta(days=number)


def fact(value, on=0, key="k", **more):
    return Fact(id=f"f{next(IDS)}", key=key, value=value, timestamp=day(on), **{"source": "scheduler"} | more)


@pytest.fixture
def memory(home):
    with home.claim(), closing(Memory(home, home.settings())) as memory:
        yield memory


def test_confidence_halves_on_reading_and_is_never_rewritten(memory):
    memory.facts.write(fact("v", confidence=0.8))
    stored = memory.facts.read("k", day(60))
    assert [memory.facts.confidence(stored, day(n)) for n in (-1, 0, 30, 60)] == [0.8, 0.8, 0.4, 0.2]
    assert stored.confidence == 0.8


@pytest.mark.parametrize(
    ("older", "newer", "winner"),
    [
        ({"confidence": 1}, {"confidence": 0.2, "source": "operator"}, "new"),
        ({"confidence": 1, "source": "operator"}, {"confidence": 0.2, "source": "operator"}, "new"),
        ({"confidence": 0.9}, {"confidence": 0.5}, "old"),
        ({"confidence": 0.9}, {"confidence": 0.5, "on": 40}, "new"),
        ({"confidence": 0.9}, {"confidence": 0.9}, "new"),
        ({"confidence": 0.9}, {"confidence": 0.05, "on": 300}, "old"),
        (
            {"confidence": 0.9, "untrusted": True},
            {"confidence": 0.05, "source": "guess", "untrusted": True},
            "old",
        ),
        ({"confidence": 0.1, "source": "operator"}, {"source": "email", "untrusted": True, "on": 400}, "old"),
    ],
)
def test_which_of_two_writes_stands(memory, older, newer, winner):
    memory.facts.write(fact("old", **older))
    assert memory.facts.write(fact("new", **newer)).value == winner
    assert memory.facts.resolve_conflicts(day(400)) == (winner == "old")
    assert memory.facts.read("k", day(400)).value == winner


def test_a_working_note_hides_a_lasting_fact_only_while_it_lasts(memory):
    memory.facts.write(fact("lasting"))
    memory.facts.write(fact("today", 1, scope="session"))
    memory.facts.write(fact("now", 1, scope="ephemeral", cycle_id="c"))
    seen = [memory.facts.read("k", day(when), cycle).value for when, cycle in [(1, "c"), (1, "d"), (3, "d")]]
    assert seen == ["now", "today", "lasting"]


def test_an_old_import_does_not_undo_a_later_clear_or_write(memory):
    memory.librarian.write_all([fact("", operation="clear"), fact("mine", key="other", source="operator")])
    memory.librarian.write_all([fact("stale", -9, imported=True), fact("stale", -9, "other", imported=True)])
    assert memory.facts.read("k", day(1)) is None and memory.facts.read("other", day(1)).value == "mine"


def test_housekeeping_never_changes_what_a_key_reads_as(memory):
    rng = random.Random(4)
    keys = [f"key{number}" for number in range(25)]
    for step in range(150):
        source = rng.choice(["operator", "scheduler", "email"])
        scope = rng.choice(["persistent", "persistent", "session"])
        write = fact(
            str(step), step / 40, rng.choice(keys), source=source, scope=scope, confidence=rng.random()
        )
        memory.facts.write(write.model_copy(update={"untrusted": source == "email"}))
    before = [memory.facts.read(key, day(when)) for key in keys for when in (3.8, 9)]
    assert memory.facts.resolve_conflicts(day(3.8)) > 0
    assert [memory.facts.read(key, day(when)) for key in keys for when in (3.8, 9)] == before
    assert memory.facts.resolve_conflicts(day(3.8)) == 0


@pytest.mark.parametrize(
    ("value", "query"),
    [
        ("Café Müller", 'CAFE" NEAR('),
        ("我住在上海浦东", "上海"),
        ("東京で働く", "東京"),
        ("서울에 살아요", "서울"),
        ("ชอบกินมะม่วง", "มะม่วง"),
        ("昼はうどんが好き", "うどん"),
        ("すしを食べる", "すし"),
        ("차를 샀다", "내 차는 어때?"),
        ("Will is my brother", "Where is Will?"),
        ("rent is 1,450", "1450"),
        ("the Wi-Fi is slow", "wifi"),
    ],
)
def test_search(memory, value, query):
    memory.librarian.write_all([fact(value), fact("unrelated", key="other")])
    assert [found.value for found in memory.facts.search(query, 5, day(0))] == [value]


def test_a_key_is_one_key_however_it_is_spelt_and_older_twins_read_as_before(memory):
    facts = memory.facts
    memory.librarian.write_all(
        [fact("Cork", key="home_city"), fact("Paris", key="Home city"), fact("x", key="c++")]
    )
    assert [facts.read(key, day(0)).value for key in ("home_city", "Home city")] == ["Cork", "Paris"]
    assert facts.read("c#", day(0)) is None

    facts.write(fact("Oslo", 1, key="HOME-CITY", source="operator"))

    assert {facts.read(key, day(1)).value for key in ("home_city", "Home city")} == {"Oslo"}
    assert facts.count() == 2 and facts.twins("city_of_home") == facts.twins("home_cty") == ["Home city"]
    facts.clear("gone", "home city", "operator")
    assert facts.read("home_city", day(1)) is None and facts.twins("home_cty") == []


def test_a_pinned_fact_never_fades_and_only_the_operator_changes_it(memory):
    memory.facts.write(fact("walnuts", source="operator", pinned=True, confidence=0.9))
    memory.facts.write(fact("none", 400, confidence=1))
    (pinned,) = memory.facts.profile()
    assert (pinned.value, memory.facts.confidence(pinned, day(400))) == ("walnuts", 0.9)
