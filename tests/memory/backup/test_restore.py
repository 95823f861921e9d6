import json
import shutil
from datetime import UTC, datetime

import pytest

from memory.audit.verify import verify
from memory.home import Home
from tests.support.agents import Operator
from tests.support.backups import back_up, bare, contents, facts, git, run


def keys(home):
    return "".join(fact["key"] for fact in Operator(home).records("facts"))


def restores(home):
    return Operator(home).records("meta", type="restored")


def test_a_past_state_by_commit_or_by_time(unsaved, tmp_path, monkeypatch):
    unsaved.config.write_text('agent.timezone = "Asia/Tokyo"')
    commits = []
    for key, hour in [("g", 10), ("h", 16)]:
        monkeypatch.setattr("memory.backup.snapshot.now", lambda h=hour: datetime(2025, 3, 14, h, tzinfo=UTC))
        facts(unsaved, key)
        commits.append(back_up(unsaved).commit)
    before = contents(unsaved.path)
    for number, (at, which) in enumerate([(commits[0][:8], 0), ("2025-03-14", 0), ("2025-03-14 16:00Z", 1)]):
        new = Home(tmp_path / str(number) / "new")
        done = run(unsaved, "restore", "--at", at, "--to", new.path, "--json")
        assert done.exit_code == 0 and json.loads(done.stdout)["commit"] == commits[which]
        assert keys(new) == "abcdefgh"[: 7 + which] and restores(new)[0]["commit"] == commits[which]
    assert contents(unsaved.path) == before
    assert new.path.stat().st_mode & 0o777 == 0o700 and not (new.path / "secrets").exists()
    with new.claim():
        assert new.agent_id == unsaved.agent_id and len(restores(new)) == 1
        assert back_up(new).files and verify(new).ok


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--at", "2001-01-01"], "The first is from"),
        (["--at", "2026-13-45"], "not a time"),
        (["--at", "--all"], "neither a commit"),
        (["--branch", "none"], "one of the branches"),
        (["--from", "/nowhere/at/all"], "/nowhere/at/all"),
    ],
)
def test_a_restore_that_cannot_be_made_leaves_nothing(saved, tmp_path, words, said):
    done = run(saved, "restore", "--to", tmp_path / "new", *words)
    assert done.exit_code == 1 and said in done.stderr and not (tmp_path / "new").exists()


def test_it_never_overwrites(saved, tmp_path):
    (tmp_path / "file").write_text("Mine.")
    before = contents(tmp_path)
    for target in (saved.path, tmp_path, tmp_path / "file", saved.skills):
        assert run(saved, "restore", "--to", target).exit_code == 1
    assert contents(tmp_path) == before


def test_damage_in_the_backup_is_told_and_the_home_is_kept(saved, tmp_path):
    path = facts(saved, "g")
    path.write_bytes(path.read_bytes().replace(b'"g"', b'"G"'))
    back_up(saved)
    done = run(saved, "restore", "--to", tmp_path / "new")
    assert done.exit_code == 1 and f"{path.name}:4" in done.stdout and Home(tmp_path / "new").exists


def test_from_a_remote_by_restore_or_by_a_plain_clone(saved, tmp_path):
    remote = bare(tmp_path / "remote.git")
    tip = back_up(saved, remote=str(remote)).commit
    shutil.rmtree(saved.path / "secrets")
    with saved.claim():
        assert not restores(saved), "a new key alone is no restore"
    shutil.rmtree(saved.path)
    (tmp_path / "empty").mkdir()
    assert run(saved, "restore", "--from", remote, "--to", tmp_path / "empty").exit_code == 0
    git(tmp_path, "clone", remote, "clone")
    for home in (Home(tmp_path / "empty"), Home(tmp_path / "clone")) * 2:
        with home.claim():
            assert keys(home) == "abcdef" and [record["commit"] for record in restores(home)] == [tip]
            assert home.path.stat().st_mode & 0o777 == 0o700
    assert back_up(home, remote="origin").pushed
