"""Small homes written straight to the journal, and git as the operator runs it."""

import hashlib
import os
import subprocess
from datetime import timedelta
from unittest import mock

from click.testing import CliRunner

from api.cli import main
from memory.backup.backups import Backups
from memory.disk import write_whole
from memory.journal import Journal
from memory.packs import HEADER, entries_of
from schemas.base import now
from schemas.cycle_log import CycleFinished, Message, ModelRequest
from schemas.facts import Fact
from schemas.forensics.backup import BackupSettings
from schemas.forensics.histories import HistoryArchived
from schemas.transcript import Prompt

PLAIN_GIT = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1", "PATH": os.environ["PATH"]}


def git(folder, *words):
    identity = ["-c", "user.name=Operator", "-c", "user.email=operator@example.com"]
    done = subprocess.run(["git", "-C", folder, *identity, *words], capture_output=True, env=PLAIN_GIT)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().strip()


def bare(path, branch="master"):
    git(path.parent, "init", "--bare", "--template=", "-b", branch, path.name)
    return path


def tracked(folder, commit="HEAD"):
    return set(git(folder, "ls-tree", "-r", "-z", "--name-only", commit).strip("\0").split("\0"))


def back_up(home, secrets=(), **settings):
    return Backups(home, BackupSettings(**settings), secrets).commit_and_push()


def run(home, *words):
    return CliRunner().invoke(main, ["--home", str(home.path), *map(str, words)], catch_exceptions=False)


def write(home, *records, days_ago=0):
    """Returns the file that they went to."""
    journal = Journal(home.memory)
    with mock.patch("memory.journal.now", lambda: now() - timedelta(days=days_ago)):
        (line, *_) = journal.append(records[0].store, records)
    return journal.path(line.store, line.day)


def facts(home, *keys, days_ago=0):
    return write(
        home, *(Fact(id=key, key=key, value="é", source="operator") for key in keys), days_ago=days_ago
    )


def cycle(home, name):
    """A finished cycle in format 1, with a prompt in nested blobs, and an archived history."""
    prompt = Prompt(model="m", max_tokens=1, system=loose(home, "Be\nkind."), messages=[loose(home, name)])
    asked = {"purpose": "reply", "model": "m", "reserved_tokens": 1}
    write(
        home,
        Message(id=name, cycle_id=name, message_id=name, source="operator", text=name),
        ModelRequest(
            id=f"{name}/request", cycle_id=name, prompt=loose(home, prompt.model_dump_json()), **asked
        ),
        CycleFinished(id=f"{name}/finished", cycle_id=name, status="done", reply="Done."),
    )
    file, data = f"histories/archive/{name}.json.gz", name.encode()
    write_whole(home.memory / file, data)
    write(home, HistoryArchived(id=name, cycle_id=name, file=file, sha256=hashlib.sha256(data).hexdigest()))


def blob(home, text):
    digest = hashlib.sha256(text.encode()).hexdigest()
    return home.memory / "blobs" / digest[:2] / digest


def loose(home, text):
    write_whole(path := blob(home, text), text.encode())
    return path.name


def spoil(home, digest):
    """Change one byte of a packed blob or history. Doing it again mends it."""
    for pack in home.memory.glob("*/*.pack"):
        data = bytearray(pack.read_bytes())
        for entry in entries_of(bytes(data)):
            if entry.digest == digest:
                data[entry.offset + HEADER + entry.length // 2] ^= 1
                pack.write_bytes(data)


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")
    }
