import json
import random

import pyrage
import pytest

from memory.backup.keys import identities_in, make_key
from memory.backup.masking import masked
from memory.blobs import Blobs
from memory.git import GitError, Repository
from memory.home import Home
from tests.support.agents import Operator
from tests.support.backups import back_up, bare, facts, git, run
from tests.support.erasures import all_bytes


@pytest.fixture
def sealed(saved, tmp_path):
    made = run(saved, "backup", "--new-key", tmp_path / "key", "--json")
    return {"remote": str(bare(tmp_path / "remote.git")), "recipient": json.loads(made.stdout)["recipient"]}


def restore(home, settings, key, to):
    return run(
        home, "restore", "--from", settings["remote"], "--to", to, *(["--identity", key] if key else [])
    )


def test_the_remote_gets_only_ciphertext_and_only_what_is_new(saved, sealed, tmp_path, monkeypatch):
    monkeypatch.setattr("memory.backup.sealed._PIECE_BYTES", 80_000)
    remote, key = tmp_path / "remote.git", tmp_path / "key"
    Blobs(saved.memory / "blobs").put(random.Random(0).randbytes(100_000).hex())
    assert back_up(saved, **sealed).pushed.endswith("encrypted)")
    Blobs(saved.memory / "blobs").put("A little more")
    facts(saved, "walrus")
    assert back_up(saved, **sealed).pushed and back_up(saved, **sealed).pushed
    assert git(remote, "log", "--format=%B").split() == ["Backup"] * 3
    assert git(remote, "ls-tree", "--name-only", "HEAD") == "00000002-0001.age"
    piece = Repository(saved.path).run(f"--git-dir={remote}", "show", "HEAD:00000002-0001.age")
    assert len(piece) < 3_000 and pyrage.decrypt(piece, identities_in(key)).startswith(b"# v2 git bundle")
    for plain in (b"walrus", b"facts", b"persona", b"head: memory", str(saved.agent_id).encode()):
        assert plain not in all_bytes(remote)

    assert run(saved, "audit", "verify", "--remote", remote, "--identity", key).exit_code == 0
    assert restore(saved, sealed, key, tmp_path / "new").exit_code == 0
    with (new := Home(tmp_path / "new")).claim():
        assert Operator(new).records("facts")[-1]["key"] == "walrus"
        assert back_up(new, **sealed).pushed
    facts(saved, "the original runs on")
    assert "another copy" in back_up(saved, **sealed).troubles[0].text


def test_a_missing_or_wrong_identity_is_said_plainly(saved, sealed, tmp_path):
    back_up(saved, **sealed)
    make_key(tmp_path / "other", saved.path)
    (tmp_path / "public").write_text(sealed["recipient"])
    for key, said in [
        (None, "--identity"),
        ("other", "is not the key that"),
        ("public", "not an age identity"),
    ]:
        done = restore(saved, sealed, key and tmp_path / key, tmp_path / "new")
        assert done.exit_code == 1 and said in done.stderr and not (tmp_path / "new").exists()
    assert "never overwritten" in run(saved, "backup", "--new-key", tmp_path / "key").stderr
    assert "inside the home" in run(saved, "backup", "--new-key", saved.identity / "key").stderr


def test_a_new_key_gets_everything_and_no_key_sends_nothing(saved, sealed, tmp_path):
    back_up(saved, **sealed)
    assert back_up(saved, **sealed | {"recipient": make_key(tmp_path / "next", saved.path)}).pushed
    assert restore(saved, sealed, tmp_path / "next", tmp_path / "new").exit_code == 0
    assert "no backup.recipient is set" in back_up(saved, remote=sealed["remote"]).troubles[0].text


def test_a_push_whose_answer_was_lost_is_known_the_next_time(saved, sealed, monkeypatch):
    real = Repository.run

    def unanswered(self, *words, **options):
        output = real(self, *words, **options)
        if words[0] == "push":
            raise GitError("The connection was reset.")
        return output

    with monkeypatch.context() as patch:
        patch.setattr(Repository, "run", unanswered)
        assert back_up(saved, **sealed).troubles
    facts(saved, "later")
    assert back_up(saved, **sealed).pushed


def test_a_plain_backup_is_encrypted_only_by_replacing_it(saved, sealed, tmp_path):
    back_up(saved, remote=sealed["remote"])
    assert "is not encrypted" in back_up(saved, **sealed).troubles[0].text
    saved.config.write_text("".join(f'backup.{key} = "{value}"\n' for key, value in sealed.items()))
    assert run(saved, "backup", "--replace-remote").exit_code == 0
    assert b"persona" not in all_bytes(tmp_path / "remote.git")


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_new_remote_with_a_readme_gets_advice_that_works(saved, sealed, tmp_path, encrypted):
    git(tmp_path, "clone", sealed["remote"], "host")
    (tmp_path / "host/README.md").write_text("# backup")
    for words in (["add", "."], ["commit", "-m", "Initial commit"], ["push", "origin", "HEAD"]):
        git(tmp_path / "host", *words)
    settings = sealed if encrypted else {"remote": sealed["remote"]}
    (trouble,) = back_up(saved, **settings).troubles
    assert "README.md" in trouble.text and "another copy" not in trouble.text
    assert 'backup.branch = "backup"' in trouble.text and back_up(saved, **settings, branch="backup").pushed
    assert restore(saved, sealed, tmp_path / "key", tmp_path / "new").exit_code == 0


def test_secrets_typed_into_the_config_or_kept_in_secrets_never_reach_git(saved):
    config = """
        providers.local.key_env = "LOCAL_API_KEY"
        notify.urls = ["ntfys://{}"]
        calendars.work.url = "https://example.org/ical/{}/basic.ics?token={}"
        # mail.password = '{}'
        [mcp.servers.a]
        args = ["--api-key", "{}", "--token={}", "--verbose", "serve-all"]
        env = {{ ANY_NAME = "{}", MODE = "production", PATH = "/usr/bin", KEY = "${{FROM_OUTSIDE}}" }}
        headers.Authorization = "{}"
    """
    typed = [f"hush-{number}-0123456789abcdef" for number in range(8)]
    saved.config.write_text(config.format(*typed))
    assert masked(saved.config.read_text()) == config.format(*["[secret]"] * 8).replace("ntfys://", "")
    (saved.secrets / "SOME_KEY").write_text("hush-in-a-file\n")
    (saved.identity / "persona.md").write_text("The key is hush-in-a-file.")
    back_up(saved)
    assert b"hush" not in all_bytes(saved.path / ".git")


def test_setup_checks_the_remote_and_makes_the_key_once(home, tmp_path):
    assert "cannot be used" in run(home, "setup", "--backup-remote", tmp_path / "remote.git").stderr
    words = ["setup", "--backup-remote", bare(tmp_path / "remote.git"), "--backup-key", tmp_path / "key"]
    assert "Keep this key somewhere else" in run(home, *words).stdout and run(home, *words).exit_code == 0
    assert home.settings().backup.recipient == str(identities_in(tmp_path / "key")[0].to_public())
