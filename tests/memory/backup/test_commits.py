import contextlib
import os
import shutil
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

import pytest

from memory.audit.verify import verify
from memory.backup.backups import Backups, check
from memory.home import Home
from schemas.forensics.backup import BackupSettings
from tests.support.backups import back_up, bare, blob, cycle, facts, git, run, tracked


def plant(home, files):
    for name, text in files.items():
        (home.path / name).parent.mkdir(parents=True, exist_ok=True)
        (home.path / name).write_text(text)


def test_a_commit_holds_the_home_as_it_was_at_the_cut(saved, tmp_path):
    @contextlib.contextmanager
    def writers():
        cycle(saved, "before")
        yield
        cycle(saved, "after")
        facts(saved, "after", days_ago=-1)

    assert Backups(saved, BackupSettings(), writers=writers()).commit().files
    git(tmp_path, "clone", saved.path, "clone")
    result = verify(Home(tmp_path / "clone"))
    assert result.ok and (result.records, result.histories) == (14, 2)
    assert back_up(saved).files and git(saved.path, "status", "--porcelain", "memory") == ""


def test_what_has_not_changed_is_not_read_again(saved, monkeypatch):
    monkeypatch.setattr("memory.backup.snapshot._SETTLED_NS", -1)
    tip = back_up(saved).commit
    read, opened = [], type(saved.path).open
    monkeypatch.setattr(type(saved.path), "open", lambda p, *a, **k: read.append(p) or opened(p, *a, **k))
    assert back_up(saved).commit == tip
    today = facts(saved, "new")
    assert back_up(saved).files == 1
    assert {path for path in read if saved.memory in path.parents and path.name[0] != "."} == {today}


def test_edits_and_deletions_of_the_operators_files_are_committed(saved, tmp_path):
    odd = 'skills/my "odd"\n\\é/SKILL.md'
    plant(saved, {odd: "Odd."})
    (saved.identity / "persona.md").unlink()
    (tmp_path / "kept-elsewhere.md").write_text("Linked.")
    (saved.identity / "preamble.md").symlink_to(tmp_path / "kept-elsewhere.md")
    (saved.skills / "loop").symlink_to(saved.skills)
    assert back_up(saved).files == 3
    assert odd in tracked(saved.path) and "identity/persona.md" not in tracked(saved.path)
    assert git(saved.path, "show", "HEAD:identity/preamble.md") == "Linked."


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_secret_is_committed_whatever_gitignore_says(saved, encoding):
    before = tracked(saved.path)
    strays = [
        "cache/workspaces/a/b",
        "temporal/db",
        ".env",
        "skills/x/.env",
        "skills/x/prod.env",
        "memory/.env",
    ]
    plant(saved, dict.fromkeys(strays, "hunter2") | {".gitignore": "memory/\n!secrets/\n"})
    (saved.identity / "key.md").symlink_to(saved.path / "secrets/signing-key")
    text = '# sk-pasted-key\nbackup.remote = "https://me:hunter2@127.0.0.1/r.git"\n'
    saved.config.write_text(text, encoding)
    facts(saved, "new")
    assert back_up(saved, secrets=["sk-pasted-key"]).files == 3
    assert tracked(saved.path) - before == {".gitignore"}
    shown = git(saved.path, "show", "HEAD:config.toml")
    assert shown == '# [secret]\nbackup.remote = "https://127.0.0.1/r.git"'


def test_the_users_git_settings_and_an_enclosing_repository_change_nothing(unsaved, tmp_path, monkeypatch):
    git(tmp_path, "init")
    plant(Home(tmp_path), {"ignore": "*", "hooks/pre-push": "#!/bin/sh\nexit 1"})
    (tmp_path / "hooks/pre-push").chmod(0o755)
    (tmp_path / "gitconfig").write_text(
        f"[core]\nautocrlf=true\nexcludesFile={tmp_path}/ignore\nhooksPath={tmp_path}/hooks\n"
        "[commit]\ngpgSign=true\n[push]\ngpgSign=true\n[user]\nuseConfigOnly=true\n[init]\ndefaultBranch=x\n"
    )
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_DIR", str(tmp_path / ".git"))
    monkeypatch.setenv("GIT_INDEX_FILE", str(tmp_path / ".git/index"))
    remote = bare(tmp_path / "remote.git", branch="trunk")
    assert back_up(unsaved, remote="../remote.git").pushed.endswith("(trunk)")
    assert not (tmp_path / ".git/index").exists() and git(tmp_path, "for-each-ref") == ""
    git(tmp_path, "-c", "core.autocrlf=true", "clone", remote, "clone")
    assert (result := verify(Home(tmp_path / "clone"))).ok and result.records == 10


def test_the_operators_own_repository_keeps_its_branch_files_and_staging(unsaved):
    plant(unsaved, {"notes.md": "Mine.", "staged.md": "Not yet."})
    git(unsaved.path, "init", "-b", "mine")
    git(unsaved.path, "add", "notes.md", "secrets", "identity")
    git(unsaved.path, "commit", "-m", "Mine")
    git(unsaved.path, "add", "staged.md")
    (trouble,) = back_up(unsaved).troubles
    assert "secrets was in git" in trouble.text and git(unsaved.path, "rev-list", "--count", "mine") == "2"
    assert {"notes.md", "config.toml"} == {name for name in tracked(unsaved.path) if "/" not in name}
    assert git(unsaved.path, "diff", "--cached", "--name-only") == "staged.md"
    assert (unsaved.path / "secrets/signing-key").exists() and verify(unsaved).ok
    git(unsaved.path, "checkout", "--detach")
    assert "git switch" in back_up(unsaved).troubles[0].text


def test_locks_are_reported_and_block_nothing(saved):
    index, branch = saved.path / ".git/index.lock", saved.path / ".git/refs/heads/main.lock"
    index.touch()
    branch.touch()
    os.utime(branch, (0, 0))
    facts(saved, "new")
    report = back_up(saved)
    assert report.files == 1 and len(report.troubles) == 2 and index.exists() and not branch.exists()
    os.utime(index, (0, 0))
    assert "removed" in back_up(saved).troubles[0].text
    assert git(saved.path, "status", "--porcelain", "memory") == ""


def test_a_damaged_blob_is_left_out_until_it_is_mended(saved):
    cycle(saved, "two")
    path = blob(saved, "two")
    path.write_text("other")
    assert "left out" in back_up(saved).troubles[0].text
    path.write_text("two")
    assert back_up(saved).files == 1


def test_a_copy_never_pushes_over_the_original(saved, tmp_path):
    remote = bare(tmp_path / "remote.git")
    git(saved.path, "remote", "add", "offsite", remote)
    copy = Home(shutil.copytree(saved.path, tmp_path / "copy"))
    facts(saved, "original")
    facts(copy, "copy")
    tip = back_up(saved, remote="offsite").commit
    (trouble,) = back_up(copy, remote="offsite").troubles
    assert trouble.failed and "another copy" in trouble.text and git(remote, "rev-parse", "HEAD") == tip
    assert back_up(copy, remote="offsite", branch="copy").pushed


def test_a_remote_that_wants_a_password_or_says_nothing_fails_the_push_alone(saved, tmp_path, monkeypatch):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.send_header("WWW-Authenticate", "Basic")
            self.end_headers()

    plant(Home(tmp_path), {"ask": f"#!/bin/sh\ntouch {tmp_path}/asked"})
    (tmp_path / "ask").chmod(0o755)
    monkeypatch.setenv("GIT_ASKPASS", str(tmp_path / "ask"))
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        facts(saved, "new")
        report = back_up(saved, remote=f"http://hunter2@127.0.0.1:{server.server_port}/r.git")
        server.shutdown()
    assert report.files == 1 and report.troubles[0].failed
    assert "hunter2" not in report.troubles[0].text and not (tmp_path / "asked").exists()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        report = back_up(saved, remote=f"http://127.0.0.1:{silent.getsockname()[1]}/r", transfer_seconds=0.2)
    assert "did not finish" in report.troubles[0].text


def test_missing_git_is_said_plainly(saved, monkeypatch, tmp_path):
    assert "this disk alone" in check(saved)[1]
    monkeypatch.setenv("PATH", str(tmp_path))
    done = run(saved, "backup")
    assert done.exit_code == 1 and "git is not installed" in done.stderr
    assert check(saved)[0] == "fail" and "NOT compared" in verify(saved).notes[0]


def test_the_command_waits_while_the_home_is_held_and_no_agent_answers(saved, monkeypatch):
    with contextlib.ExitStack() as starting:
        starting.enter_context(saved.claim())
        monkeypatch.setattr("api.writer.time", mock.Mock(wraps=time, sleep=lambda _: starting.close()))
        assert run(saved, "backup").stdout.startswith("Committed")
