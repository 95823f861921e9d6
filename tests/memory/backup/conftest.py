import shutil
import uuid

import pytest

from memory.home import Home
from tests.support.backups import back_up, cycle, facts


@pytest.fixture(scope="session")
def _pattern(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("pattern"))
    for folder in (home.identity, home.path / "run", home.path / "secrets"):
        folder.mkdir()
    (home.identity / "agent-id").write_text(f"{uuid.uuid4()}\n")
    (home.identity / "persona.md").write_text("Kind.\n")
    home.config.write_text("")
    home.sign("makes the key")
    facts(home, "a", "b", days_ago=2)
    facts(home, "c", days_ago=1)
    facts(home, "d", "e", "f")
    cycle(home, "one")
    assert back_up(home).files
    return home


@pytest.fixture
def saved(_pattern, tmp_path):
    """A home with three days of facts and one cycle, backed up once."""
    return Home(shutil.copytree(_pattern.path, tmp_path / "saved"))


@pytest.fixture
def unsaved(_pattern, tmp_path):
    leave_out = shutil.ignore_patterns(".git", "cache")
    return Home(shutil.copytree(_pattern.path, tmp_path / "unsaved", ignore=leave_out))
