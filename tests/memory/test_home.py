import re
import shutil
import tarfile
from pathlib import Path

import pytest

from character.files import DEFAULTS
from memory.home import Home, HomeBusy, commented_config
from schemas.released.shipped import is_as_released
from schemas.settings import Settings


def test_a_home_is_made_once_and_keeps_its_id_and_the_operators_edits(tmp_path):
    home = Home(tmp_path / "new" / "home")
    with home.claim():
        agent_id, signature = home.agent_id, home.sign("a", "b")
        with pytest.raises(HomeBusy), Home(home.path).claim():
            pass
    (home.identity / "persona.md").write_text("Mine.")
    shutil.rmtree(home.skills)
    with (again := Home(home.path)).claim():
        assert (
            again.agent_id == agent_id
            and again.signed(signature, "a", "b")
            and not again.signed(signature, "ab")
        )
    assert (home.identity / "persona.md").read_text() == "Mine." and not home.skills.exists()


def test_the_commented_config_shows_the_true_defaults(home):
    home.config.write_text(re.sub(r"(?m)^# (?=\w+ = )", "", commented_config()))
    assert "\nturns = 25" in home.config.read_text() and home.settings() == Settings()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_as_windows_saves_it(home, encoding):
    home.config.write_bytes("# café\r\n[limits]\r\nturns = 7\r\n".encode(encoding))
    assert home.settings().limits.turns == 7


def test_only_a_new_home_gets_the_stricter_defaults(tmp_path, monkeypatch):
    monkeypatch.setattr("memory.home.NEW_HOME", {"limits": {"turns": 7}})
    with (home := Home(tmp_path / "home")).claim():
        assert home.settings().limits.turns == 7
    home.config.write_text("limits.day_tokens = 5")
    assert home.settings().limits.turns == 7 and not home.predates_format_2
    home.config.write_text("limits.turns = 25")
    assert home.settings().limits.turns == 25
    home.config.unlink()
    (home.identity / "first-format").unlink()
    with home.claim():
        assert home.settings() == Settings()


def test_what_a_release_gave_is_brought_up_to_date_unless_it_was_edited(tmp_path):
    with tarfile.open(Path(__file__).parent.parent / "released/0.3.1/home.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    home = Home(next(tmp_path.rglob("agent-id")).parent.parent)
    writer, coder = (home.path / "agents" / name for name in ("writer.toml", "coder.toml"))
    assert "make_document" not in writer.read_text()
    coder.write_text(edited := f"# Mine.\n{coder.read_text()}")
    with home.claim():
        assert "make_document" in writer.read_text() and coder.read_text() == edited


def test_the_next_release_will_know_what_this_one_gives():
    """The character and the gates are the operator's from the first day, and are never replaced."""
    given = {path.relative_to(DEFAULTS).as_posix(): path.read_bytes() for path in DEFAULTS.rglob("*.*")}
    unknown = {name for name, data in given.items() if not is_as_released(name, data)}
    assert unknown == {"identity/character.json", "identity/gates.toml"}, "add to schemas/released/shipped.py"
