"""An index that is damaged or has no room, at a start and in mid-use."""

import errno
import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from memory.librarian import IndexRebuilt
from memory.stores import INDEX, Memory
from schemas.base import now
from schemas.facts import Fact

PAGE = 4_096


def fact(number, value="v"):
    return Fact(id=f"f{number}", key=f"k{number}", value=value, source="operator")


def overwrite_the_middle(path):
    data = path.read_bytes()
    kept = {0, *schema_pages(data)}
    noise = random.Random(1).randbytes(PAGE)
    with path.open("r+b") as file:
        for page in set(range(len(data) // PAGE)) - kept:
            file.seek(page * PAGE)
            file.write(noise)


def schema_pages(data):
    return (page for page in range(len(data) // PAGE) if b"CREATE " in data[page * PAGE : (page + 1) * PAGE])


def garble_every_file(path):
    for file in path.parent.glob(f"{INDEX}*"):
        file.write_bytes(b"garbage" * 99)


DAMAGES = [
    overwrite_the_middle,
    garble_every_file,
    lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    lambda path: path.write_bytes(b""),
]


@pytest.fixture
def memory(home):
    with home.claim(), closing(Memory(home, home.settings())) as memory:
        memory.librarian.write_all(map(fact, range(50)))
        memory.librarian.trim()
        yield memory


def assert_whole(memory):
    assert memory.librarian.write_all([fact(7, "again"), fact(50)]) == 1
    assert memory.facts.read("k7", now()).value == "v" and memory.facts.count() == 51
    assert memory.librarian.journal.verify() == []


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_before_a_start(memory, home, damage):
    memory.close()
    damage(home.cache / INDEX)
    with closing(Memory(home, home.settings())) as reopened:
        assert_whole(reopened)


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_while_running(memory, home, damage):
    with memory.librarian.lock:
        damage(home.cache / INDEX)
    assert_whole(memory)
    memory.librarian.trim()
    assert memory.facts.count() == 51 and len(memory.librarian.damages) == 1


def test_damage_that_only_indexing_meets_neither_loses_nor_doubles_the_record(memory, home):
    (page,) = memory.librarian.query("SELECT rootpage FROM sqlite_master WHERE name = 'live_facts'")[0]
    with (home.cache / INDEX).open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(bytes(PAGE))
    memory.librarian.query("PRAGMA shrink_memory")
    assert_whole(memory)
    assert memory.librarian.damages


def test_upkeep_finds_damage_that_would_only_give_wrong_answers(memory, home):
    with (home.cache / INDEX).open("r+b") as file:
        file.seek(file.read().index(b"factsf17") + len("facts"))
        file.write(b"X")
    memory.librarian.trim()
    assert memory.librarian.damages and memory.librarian.write_all([fact(17)]) == 0


def test_a_long_query_on_a_deleted_cache_works_at_the_second_try(memory, home):
    shutil.rmtree(home.cache)
    with pytest.raises(IndexRebuilt, match="Try again"), memory.librarian.reading() as db:
        db.execute("SELECT * FROM live_facts")
    with memory.librarian.reading() as db:
        assert len(db.execute("SELECT * FROM live_facts").fetchall()) == 50


def test_a_wrong_statement_is_not_taken_for_damage(memory):
    with pytest.raises(sqlite3.OperationalError):
        memory.librarian.query("SELECT * FROM nowhere")
    assert not memory.librarian.damages


def test_a_write_that_the_index_has_no_room_for_did_not_happen(memory):
    librarian = memory.librarian
    librarian.query("PRAGMA max_page_count = 1")
    with pytest.raises(OSError, match="No space") as raised:
        librarian.write_all(fact(number) for number in range(50, 900))
    assert raised.value.errno == errno.ENOSPC and librarian.count(Fact) == 50

    librarian.query("PRAGMA max_page_count = 1000000")

    assert_whole(memory)
    assert not librarian.damages
