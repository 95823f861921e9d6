import json
import shutil

import pytest

from memory.audit.verify import verify
from memory.journal import Journal
from memory.librarian import Librarian
from schemas.cycle_log import ToolResult
from schemas.facts import Fact
from tests.support.backups import back_up, bare, blob, contents, facts, git, loose, run, write


def days(home, store="facts"):
    return sorted((home.memory / store).glob("*.jsonl"))


def lines(path):
    return path.read_bytes().splitlines(keepends=True)


def first(home, **against):
    result = verify(home, **against)
    assert not result.ok
    return home.path / result.problems[0].file, result.problems[0].line


def start_and_stop(home):
    librarian = Librarian(Journal(home.memory), home.cache / "index.sqlite")
    librarian.open()
    librarian.close()


def test_an_honest_home_passes_and_is_left_untouched(saved):
    start_and_stop(saved)
    facts(saved, "after the backup", days_ago=-1)
    before = contents(saved.path)
    done = run(saved, "audit", "verify", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["records"], found["blobs"], found["histories"]) == (0, 11, 3, 1)
    assert len(found["witnesses"]) == 2 and contents(saved.path) == before


def test_any_changed_byte_is_named_even_without_git(unsaved):
    path = days(unsaved)[-1]
    whole, sizes = path.read_bytes(), [len(line) for line in lines(path)]
    changes = [(at, whole[at] ^ 1) for at in range(sizes[0] + sizes[1] - 1, len(whole), 5)]
    changes += [(at, byte) for at in (sizes[0] - 1, len(whole) - 2, len(whole) - 1) for byte in b"\r\0 x"]
    changes += [(at, ord("\n")) for at in (len(whole) - 2, len(whole) - 200)]
    for at, byte in changes:
        path.write_bytes(whole[:at] + bytes([byte]) + whole[at + 1 :])
        assert first(unsaved) == (path, whole.count(b"\n", 0, at) + 1), (at, byte)


@pytest.mark.parametrize("order", [(0, 2), (0, 2, 1), (0, 0, 1, 2)])
def test_a_record_removed_swapped_or_doubled(unsaved, order):
    path = days(unsaved)[-1]
    path.write_bytes(b"".join(lines(path)[number] for number in order))
    done = run(unsaved, "audit", "verify")
    assert done.exit_code == 1 and done.stdout.startswith(f"memory/facts/{path.name}:2: ")


@pytest.mark.parametrize("kept", [1, 150, -2, -1])
def test_a_torn_line_passes_before_and_after_the_next_start(saved, kept):
    path = facts(saved, "torn")
    *whole, last = lines(path)
    path.write_bytes(b"".join(whole) + last[:kept])
    assert back_up(saved).files == 0
    assert (result := verify(saved)).ok and "unfinished" in result.notes[0]
    start_and_stop(saved)
    facts(saved, "next")
    assert not back_up(saved).troubles and verify(saved).ok


@pytest.mark.parametrize("at", [-1, -2])
def test_a_start_cannot_pass_a_changed_last_line_off_as_torn(unsaved, at):
    path = days(unsaved)[-1]
    data = bytearray(path.read_bytes())
    data[at] = ord("x")
    path.write_bytes(data)
    start_and_stop(unsaved)
    assert ".torn-" in first(unsaved)[0].name


def cut_tail(home):
    path = days(home)[-1]
    path.write_bytes(b"".join(lines(path)[:2]))
    return path, 3


def cut_and_go_on(home):
    place = cut_tail(home)
    facts(home, "later", "and later")
    return place


def delete_last_day(home):
    (path := days(home)[-1]).unlink()
    return path, 1


def delete_store(home):
    path = days(home)[0]
    shutil.rmtree(path.parent)
    return path, 1


def rewrite_the_chain(home):
    path, _ = delete_last_day(home)
    assert facts(home, "D", "e", "f") == path
    return path, 1


LOSSES = [cut_tail, cut_and_go_on, delete_last_day, delete_store, rewrite_the_chain]


@pytest.mark.parametrize("harm", LOSSES)
def test_no_later_commit_hides_a_loss(saved, harm):
    place = harm(saved)
    assert first(saved) == place
    (saved.identity / "persona.md").write_text("Changed.")
    report = back_up(saved)
    assert report.files and report.troubles
    git(saved.path, "add", "memory")
    git(saved.path, "commit", "--allow-empty", "-m", "By hand")
    assert first(saved) == place


@pytest.mark.parametrize("harm", LOSSES)
def test_without_git_the_index_shows_a_loss(unsaved, harm):
    start_and_stop(unsaved)
    path, _ = harm(unsaved)
    assert first(unsaved)[0] == path


def test_without_git_or_index_other_records_show_a_loss(unsaved):
    result = {"tool_use_id": "t", "name": "memory_write", "success": True, "content": ""}
    write(unsaved, Fact(id="one/turn-1.1", key="k", source="operator"))
    log = write(unsaved, ToolResult(id="one/turn-1.1/result", cycle_id="one", **result))
    assert verify(unsaved).ok
    days(unsaved)[-1].unlink()
    assert first(unsaved) == (log, 4)
    log.write_bytes(b"".join(lines(log)[:2]))
    assert first(unsaved) == (days(unsaved, "histories")[0], 1)
    days(unsaved)[0].unlink()
    assert first(unsaved) == (days(unsaved)[0], 1)


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("other")])
def test_nested_blobs_and_archives_are_checked_from_their_records(unsaved, harm):
    harm(unsaved.memory / "histories/archive/one.json.gz")
    assert first(unsaved) == (days(unsaved, "histories")[0], 1)
    harm(blob(unsaved, "one"))
    assert first(unsaved) == (days(unsaved, "cycle-log")[0], 2)


def test_a_backed_up_blob_that_no_record_names_is_missed_too(saved):
    loose(saved, "loose")
    back_up(saved)
    blob(saved, "loose").unlink()
    facts(saved, "later")
    back_up(saved)
    assert first(saved) == (blob(saved, "loose"), None)


def test_a_file_mended_from_the_backup_passes_again(saved):
    path = days(saved)[0]
    path.write_bytes(path.read_bytes().replace(b'"a"', b'"z"'))
    assert "keeps its copy" in back_up(saved).troubles[0].text and first(saved) == (path, 1)
    git(saved.path, "restore", path)
    assert verify(saved).ok and not back_up(saved).troubles


def test_only_the_remote_catches_a_rewrite_of_the_whole_home(saved, tmp_path):
    remote = bare(tmp_path / "remote.git")
    saved.config.write_text(f'backup.remote = "{remote}"')
    back_up(saved, remote=str(remote))
    assert run(saved, "audit", "verify", "--remote").exit_code == 0
    place = rewrite_the_chain(saved)
    shutil.rmtree(saved.path / ".git")
    back_up(saved)
    assert verify(saved).ok and first(saved, remote=str(remote)) == place
    assert run(saved, "audit", "verify", "--remote", tmp_path / "nowhere").exit_code == 1


def test_a_broken_repository_is_damage(saved):
    shutil.rmtree(saved.path / ".git/objects/pack")
    assert first(saved) == (saved.path / ".git", None)


def test_records_cannot_drive_the_terminal(unsaved):
    result = {"tool_use_id": "t", "name": "n", "success": True, "content": ""}
    write(unsaved, ToolResult(id="r", cycle_id="one", artifact_id="\x1b]0;x\x07\nIntact.", **result))
    output = run(unsaved, "audit", "verify").stdout
    assert "missing from artifacts" in output and "\x1b" not in output and "\nIntact." not in output
