"""Backup, restore, verification, repair and erasure, on a home with saved skills and changed settings."""

import base64
import contextlib
import shutil
from zipfile import ZIP_DEFLATED

import pytest

from activities.runtime.secrets import Secrets
from activities.settings.editor import Editor
from activities.skills.library import Library
from memory.audit.verify import verify
from memory.home import Home
from memory.skills.bundle import Bundle
from schemas.errors import OperatorError
from tests.memory.erasure.test_eraser import GONE, SECRET, erase, opened, say
from tests.memory.test_repair import only, repair, zero
from tests.support.agents import Operator, configure
from tests.support.backups import back_up, run, spoil
from tests.support.documents import zipped
from tests.support.erasures import all_bytes

FIRST = "Send each invoice on the first of the month."
SECOND = f"{FIRST}\nThe password of the portal is {SECRET}."
LOGO = b"\0\0\0" + base64.b64decode("AAAAPLUM4712AAAA")
"""In base64 it has a word that it does not hold."""


@contextlib.contextmanager
def changing(home):
    with opened(home) as memory:
        yield Library(home, memory), Editor(home, memory, Secrets())


@pytest.fixture(scope="module")
def _taught(tmp_path_factory):
    configure(home := Home(tmp_path_factory.mktemp("taught") / "home"))
    with opened(home) as memory:
        for folder in ("skills", "agents", "teams"):
            shutil.rmtree(home.path / folder)
        say(home, memory, "amend", "Add the portal to that skill")
    with changing(home) as (library, editor):
        files = library.draft("invoices", "How the invoices go out", FIRST).files
        library.put(Bundle({**files, "logo.png": LOGO}), "added")
        library.put(library.draft("invoices", "How the invoices go out", SECOND), "saved", cycle_id="amend")
        editor.set("backup.branch", SECRET, "first", "web")
        editor.set("backup.branch", "Curragh", "second", "web")
    assert back_up(home).files
    return home


@pytest.fixture
def taught(_taught, tmp_path):
    return Home(shutil.copytree(_taught.path, tmp_path / "taught"))


def assert_all_can_be_undone(home):
    assert verify(home).ok
    with changing(home) as (library, editor):
        assert SECOND in library.present("invoices").text
        library.revert("invoices", 1)
        assert SECRET not in (skill := library.present("invoices")).text and skill.files["logo.png"] == LOGO
        assert editor.undo(None, "undo", "web").value == SECRET


def marks(home):
    """What is made from the words of each version, and so would confirm a guess at them."""
    return [{it["digest"], it["signature"]} for it in Operator(home).records("skills")]


def test_a_restored_home_can_go_back_to_earlier_versions(taught, tmp_path):
    assert run(taught, "restore", "--at", "HEAD", "--to", tmp_path / "restored").exit_code == 0
    assert_all_can_be_undone(Home(tmp_path / "restored"))


@pytest.mark.parametrize("damaged", ["skills", "settings", "a version's file"])
def test_damage_is_found_and_repaired(taught, damaged):
    if damaged in ("skills", "settings"):
        zero(only(taught, damaged))
    else:
        spoil(taught, Operator(taught).records("skills")[0]["files"][0]["content"])
    assert not verify(taught).ok
    assert not repair(taught)["missing"]
    assert_all_can_be_undone(taught)


def test_an_erased_text_leaves_the_versions_and_the_settings(taught):
    before, signature = marks(taught), Operator(taught).records("settings")[0]["signature"]
    assert "skills/invoices/SKILL.md, which is yours to edit" in run(taught, "erase", SECRET).output
    with changing(taught) as (library, _):
        library.remove("invoices")
    assert not erase(taught, SECRET)["left"] and verify(taught).ok
    left = all_bytes(taught.path)
    assert GONE not in left and marks(taught)[0] == before[0]
    assert not [mark for mark in (*before[1], signature) if mark.encode() in left]
    with changing(taught) as (library, editor):
        with pytest.raises(OperatorError, match="was erased"):
            editor.undo(None, "undo", "web")
        assert f"{FIRST}\nThe password of the portal is [erased]." in library.revert("invoices", 2).text


def test_a_binary_file_of_a_skill_goes_whole_or_stays_whole(taught):
    with changing(taught) as (library, _):
        packed = zipped({"notes.txt": "The code is PLUM4712. " * 20}, ZIP_DEFLATED)
        library.put(Bundle({**library.present("invoices").files, "notes.zip": packed}), "added")
    assert "skills/invoices/notes.zip, which is yours to edit" in erase(taught, "PLUM4712")["left"][0]
    with changing(taught) as (library, _):
        library.revert("invoices", 3)
        files = library.present("invoices").files
    assert (files["notes.zip"], files["logo.png"]) == (b"[erased]", LOGO)


def test_erasing_the_cycle_that_amended_a_skill_spares_the_earlier_version(taught):
    before = marks(taught)
    erase(taught, "--cycle", "amend")
    assert verify(taught).ok and marks(taught)[0] == before[0] and not marks(taught)[1] & before[1]
    with changing(taught) as (library, _):
        with pytest.raises(OperatorError):
            library.revert("invoices", 2)
        assert FIRST in library.revert("invoices", 1).text
