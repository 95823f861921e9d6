"""Running `springdrift audit` on a home, in this process."""

import json
import tarfile
from contextlib import closing, contextmanager
from pathlib import Path

from click.testing import CliRunner

from api.cli import main
from memory.home import Home
from memory.importer import import_folder
from memory.stores import Memory
from tests.support.agents import configure

RELEASED = Path(__file__).parents[2] / "released" / "0.1.0" / "home.tar.gz"
HOSTILE = "\x1b]0;owned\x07\x1b[2J\x9b31m\r\x08\u202e"


def audit(home, *words, code=0):
    """With colour on, as on a terminal, where click would not strip anything."""
    result = CliRunner().invoke(
        main, ["audit", *map(str, words), "--home", str(home.path)], color=True, catch_exceptions=False
    )
    assert result.exit_code == code, result.output
    text = result.output
    for ours in ("0", "1", "2", "31", "32", "33"):
        text = text.replace(f"\x1b[{ours}m", "")
    assert all(char.isprintable() or char == "\n" for char in text), text
    return text


def audit_json(home, *words, code=0):
    return json.loads(audit(home, *words, "--json", code=code))


def released_home(folder):
    """Ten cycles of every kind, as a clone has them: without keys or caches."""
    with tarfile.open(RELEASED) as saved:
        saved.extractall(folder, filter="data")
    return Home(folder)


@contextmanager
def writing(home):
    configure(home)
    with home.claim(), closing(Memory(home, home.settings())) as memory:
        yield memory


def take_in(home, folder):
    with writing(home) as memory:
        return list(import_folder(folder, memory.librarian, memory.experience))[-1]


def contents(home):
    return {path: path.is_file() and path.read_bytes() for path in home.path.rglob("*")}
