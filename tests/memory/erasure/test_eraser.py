"""On small homes that are written straight to the journal."""

import base64
import contextlib
import gzip
import hashlib
import itertools
import json
import os
import shutil
import tarfile
from zipfile import ZIP_DEFLATED

import pytest
from click.testing import CliRunner

from activities.operator.authority import mandate_of
from activities.scheduling.mandates import words_behind
from api.cli import main
from memory.audit.archive import Archive
from memory.audit.reader import read_home
from memory.audit.verify import verify
from memory.backup.keys import make_key
from memory.erasure.eraser import Eraser
from memory.files import FileStore
from memory.home import Home
from memory.journal import GENESIS, body_of, sealed
from memory.stores import Memory
from memory.swap import Swap
from schemas.base import now
from schemas.cycle_log import CycleFinished, Message, ToolCall
from schemas.errors import OperatorError
from schemas.facts import Fact
from schemas.services.calendars import CalendarChange
from schemas.services.mail import MailReceived
from tests.support.agents import Operator, configure
from tests.support.backups import back_up, bare, facts, git, run, write
from tests.support.documents import paragraph, word, zipped
from tests.support.erasures import all_bytes
from tests.test_released import RELEASED, RELEASES
from workers.replay import replay

SECRET = "Zebra-Quartz-4921"
GONE = SECRET.lower().encode()


@contextlib.contextmanager
def opened(home):
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        yield memory


def say(home, memory, name, text, reply="Noted.", **more):
    signature = home.sign("message", name, "operator", text)
    said = {"message_id": name, "source": "operator", "text": text, "signature": signature, **more}
    exchange = [memory.blobs.put(text)]
    memory.librarian.write(Message(id=name, cycle_id=name, **said))
    memory.librarian.write(
        CycleFinished(id=f"{name}/finished", cycle_id=name, status="done", reply=reply, exchange=exchange)
    )


@pytest.fixture(scope="module")
def _pattern(tmp_path_factory):
    configure(home := Home(tmp_path_factory.mktemp("pattern") / "home"))
    for name, text in [("first", "Hello"), ("second", f"My password is {SECRET}"), ("third", "Thanks")]:
        with opened(home) as memory:
            for folder in ("skills", "agents", "teams"):
                shutil.rmtree(home.path / folder, ignore_errors=True)
            say(home, memory, name, text)
            memory.librarian.write(Fact(id=name, cycle_id=name, key=name, value=text, source="operator"))
            assert back_up(home).files
    return home


@pytest.fixture
def told(_pattern, tmp_path):
    """Three cycles with a commit each. The second has the secret."""
    return Home(shutil.copytree(_pattern.path, tmp_path / "told"))


def erase(home, *words):
    done = run(home, "erase", *words, "--yes", "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def values(home):
    return [fact["value"] for fact in Operator(home).records("facts")]


def reseal(home, store, old, new):
    (path,) = (home.memory / store).glob("*.jsonl")
    head, lines = GENESIS, []
    for line in path.read_bytes().splitlines(keepends=True):
        line, head = sealed(body_of(line).replace(old, new), head)
        lines.append(line)
    path.write_bytes(b"".join(lines))
    shutil.rmtree(home.cache)


def test_nothing_is_left_to_read_or_to_check_a_guess_against(told, tmp_path):
    (workspace := told.cache / "workspaces/ws-1").mkdir(parents=True)
    (workspace / "run.py").write_text(f"login({SECRET!r})")
    for scrap in ("cache/chat-history", "run/service.log"):
        (told.path / scrap).write_text(SECRET)
    first, *later = git(told.path, "rev-list", "--reverse", "HEAD").split()
    _, _, message, *rest = Operator(told).records()
    blob = hashlib.sha256(message["text"].encode()).hexdigest()
    telling = [SECRET, blob, message["signature"], message["hash"], rest[-1]["hash"], *later]
    assert all(it.lower().encode() in all_bytes(told.path) for it in telling)

    report = erase(told, SECRET.lower(), "--reason", f"Pasted {SECRET} by mistake")

    assert [it for it in telling if it.lower().encode() in all_bytes(told.path)] == []
    assert [(it["type"], it["derived"]) for it in report["findings"]] == [("message", False), ("fact", True)]
    assert values(told) == ["Hello", "My password is [erased]", "Thanks"]
    assert (workspace / "run.py").read_text() == "login('[erased]')"
    message = Operator(told).records()[2]
    assert told.signed(message["signature"], "message", "second", "operator", message["text"])
    listed = run(told, "audit", "verify")
    assert listed.exit_code == 0 and "Signed by this home's key. Reason: Pasted [erased] by" in listed.stdout
    commits = git(told.path, "rev-list", "--reverse", "HEAD").split()
    assert len(commits) == 4 and commits[0] == first and git(told.path, "status", "--porcelain") == ""
    assert run(told, "restore", "--at", commits[1], "--to", tmp_path / "then").exit_code == 0
    assert values(Home(tmp_path / "then")) == values(told)[:2]


def test_it_shows_and_asks_first(told):
    before = git(told.path, "rev-parse", "HEAD"), values(told)
    asked = CliRunner().invoke(main, ["--home", str(told.path), "erase", SECRET], input="n\n")
    piped = CliRunner().invoke(main, ["--home", str(told.path), "erase", "--dry-run"], input=f"{SECRET}\n")
    assert (asked.exit_code, piped.exit_code) == (1, 0) and asked.stdout.startswith(piped.stdout)
    assert all(part in piped.stdout for part in ("Derived from it", "password is [erased]", "provider"))
    assert (
        SECRET not in piped.stdout
        and "Nothing in the record" in run(told, "erase", "Unheard of", "--yes").stdout
    )
    assert "too short" in run(told, "erase", "a", "--yes").stderr
    assert before == (git(told.path, "rev-parse", "HEAD"), values(told))


def test_the_records_own_words_and_ids_survive_a_text_that_matches_them(told):
    call = {"tool_use_id": "t", "name": "operator_note", "input": {"operator": 4921, "id": "operator"}}
    write(told, ToolCall(id="third/call", cycle_id="third", **call))
    assert "Ids and fixed words" in erase(told, "operator")["left"][-1] and erase(told, "4921")["records"]
    *_, message, _, call = Operator(told).records()
    assert (message["source"], call["name"]) == ("operator", "operator_note")
    assert call["input"] == {"[erased]": "[erased]", "id": "[erased]"} and len(verify(told).erasures) == 2


def test_an_older_copy_differs_only_where_listed_and_any_other_change_is_damage(told, tmp_path):
    git(tmp_path, "clone", told.path, "older")
    erase(told, SECRET)
    result = verify(told, str(tmp_path / "older"))
    assert result.ok and "as the erasure lists them: 3" in result.notes[0]
    shutil.rmtree(told.path / ".git")
    for store, old, new, what in [
        ("facts", b"Thanks", b"Never", "is not as commit"),
        ("facts", b"My password", b"A password", "is not as an erasure left it"),
        ("erasures", b'"reason":""', b'"reason":"Other"', "is not signed"),
    ]:
        copy = Home(shutil.copytree(told.path, tmp_path / what))
        reseal(copy, store, old, new)
        assert any(what in problem.what for problem in verify(copy, str(tmp_path / "older")).problems)
    shutil.rmtree(told.secrets)
    assert [erasure.signed for erasure in verify(told).erasures] == [None] and not told.secrets.exists()


def test_the_operators_own_sha256_repository_is_rewritten_and_a_newer_format_is_refused(told):
    shutil.rmtree(told.path / ".git")
    git(told.path, "init", "--object-format=sha256")
    back_up(told)
    erase(told, SECRET)
    assert GONE not in all_bytes(told.path) and len(git(told.path, "rev-parse", "HEAD").strip()) == 64
    (told.memory / "format").write_text("4")
    assert "from a newer Springdrift" in run(told, "erase", "Unheard of", "--yes").stderr


def test_a_damaged_record_is_not_sealed_again(told):
    reseal(told, "facts", b"Hello", b"Other")
    done = run(told, "erase", SECRET, "--yes")
    assert done.exit_code == 1 and "the record is damaged" in done.stderr and SECRET in values(told)[1]


@pytest.mark.parametrize("encrypted", [False, True])
def test_the_remote_is_replaced_only_when_asked(told, tmp_path, encrypted):
    remote, key = bare(tmp_path / "remote.git"), tmp_path / "key"
    recipient = make_key(key, told.path)
    settings = {"remote": str(remote), "recipient": recipient if encrypted else ""}
    configure(told, backup=settings)
    back_up(told, **settings)
    tip = git(remote, "rev-parse", "HEAD")
    erase(told, SECRET)
    assert "--replace-remote" in back_up(told, **settings).troubles[0].text
    assert git(remote, "rev-parse", "HEAD") == tip
    assert run(told, "backup", "--replace-remote").exit_code == 0
    assert tip.encode() not in all_bytes(remote) and GONE not in all_bytes(remote)
    facts(told, "later")
    assert back_up(told, **settings).pushed
    assert run(told, "restore", "--from", remote, "--identity", key, "--to", tmp_path / "new").exit_code == 0
    assert GONE not in all_bytes(tmp_path / "new") and len(values(Home(tmp_path / "new"))) == 4


def test_a_remote_with_records_that_the_home_lacks_is_not_replaced(told, tmp_path):
    remote = bare(tmp_path / "remote.git")
    configure(told, backup={"remote": str(remote)})
    copy = Home(shutil.copytree(told.path, tmp_path / "copy"))
    facts(copy, "theirs")
    tip = back_up(copy, remote=str(remote)).commit
    done = run(told, "erase", SECRET, "--yes", "--replace-remote")
    assert done.exit_code == 1 and "not replaced" in done.stderr and git(remote, "rev-parse", "HEAD") == tip


class Killed(BaseException):
    pass


def test_a_kill_at_any_move_leaves_the_old_home_or_the_new(told, tmp_path, monkeypatch):
    with told.claim(), monkeypatch.context() as patch:
        patch.setattr(Swap, "finish", lambda self: None)
        Eraser(told, "text", SECRET).erase("")

    def state(home):
        result = verify(Home.find(home.path))
        return result.ok, GONE in all_bytes(home.path), len(result.erasures)

    def dying(function):
        def call(*paths, **options):
            if "dir_fd" not in options and not next(left):
                raise Killed
            return function(*paths, **options)

        return call

    for moves in itertools.count():
        home, left = Home(shutil.copytree(told.path, tmp_path / str(moves), True)), itertools.count(moves, -1)
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("rename", "unlink"):
                patch.setattr(os, name, dying(getattr(os, name)))
            home.swap.finish()
        assert state(home) == (True, False, 1)
        if next(left) >= 0:
            break
    (told.path / "run/swap/plan.json").unlink()
    assert moves > 5 and state(told) == (True, True, 0)


@pytest.mark.parametrize("flushes", [1, 25])
def test_a_full_disk_leaves_the_old_home(told, monkeypatch, flushes):
    left = itertools.count(flushes, -1)

    def full(descriptor):
        if next(left) <= 0:
            raise OSError(28, "No space left on device")

    with told.claim(), monkeypatch.context() as patch, pytest.raises(OperatorError, match="No space"):
        patch.setattr("os.fsync", full)
        Eraser(told, "text", SECRET).erase("")
    assert (result := verify(told)).ok and not result.erasures and SECRET in values(told)[1]
    assert not (told.path / "run/swap").exists()


def test_a_mail_goes_with_its_cycle_its_attachment_and_later_quotations(told):
    line = "The biopsy of the third of March was clear."
    with opened(told) as memory:
        file = FileStore(memory.librarian, memory.blobs).put(
            "scan.txt", b"Patient 77120", "text/plain", "mail", None
        )
        letter = {
            "sender": "dr@example.org",
            "to": ["me@example.org"],
            "subject": "Your results",
            "thread": "t",
        }
        body = memory.blobs.put(f"Dear Ann,\n{line}\nThanks")
        memory.librarian.write(
            MailReceived(
                id="m1", remote_id="1", message_id="<a@b>", body=body, size=9, arrived_at=now(), **letter
            )
        )
        say(told, memory, "mailed", f"Mail: {line}", "A doctor wrote.", labels={"id": "m1"}, files=[file.id])
        say(told, memory, "later", "What was it?", f"It said: {line}")

    assert erase(told, "--mail", "a@b")["files"] == [file.id]

    left = all_bytes(told.path)
    for gone in (
        "biopsy",
        "your results",
        "dear ann",
        "dr@example",
        "a doctor",
        "77120",
        "scan.txt",
        file.id,
    ):
        assert gone.encode() not in left, gone
    assert file.sha256.encode() not in left and values(told)[2] == "Thanks"
    assert Operator(told).records()[-1]["reply"] == "It said: [erased]" and verify(told).ok


@pytest.mark.parametrize("words", [["--file", "keys.txt"], ["hunter2hunter2"]])
def test_a_file_goes_by_its_name_or_by_a_text_in_it_and_can_be_sent_again(told, words):
    sent = ("keys.txt", b"root: hunter2hunter2", "text/plain", "api", None)
    with opened(told) as memory:
        file = FileStore(memory.librarian, memory.blobs).put(*sent)
        say(told, memory, "attached", "Look", files=[file.id])
    erase(told, *words)
    assert b"hunter2" not in all_bytes(told.path) and file.sha256.encode() not in all_bytes(told.path)
    with opened(told) as memory:
        files = FileStore(memory.librarian, memory.blobs)
        assert files.data(Operator(told).records(id="attached")[0]["files"][0]) == b"[erased]"
        assert files.data(files.put(*sent).id) == sent[1]


def test_a_text_goes_however_it_was_packed_folded_or_split_and_a_job_keeps_its_authority(told):
    packed = {
        "wide.txt": SECRET.encode("utf-16"),
        "notes.gz": gzip.compress(SECRET.encode() * 9),
        "nested.zip": zipped({"a.docx": word(paragraph(SECRET[:8]) + paragraph(SECRET[8:]))}, ZIP_DEFLATED),
    }
    photo, long = base64.b64decode("ZealZeal") + b"\0Zeal", f"{'Well, ' * 200}{SECRET} it is, for now."
    with opened(told) as memory:
        files = FileStore(memory.librarian, memory.blobs)
        ids = {files.put(name, data, "text/plain", "api", None).id for name, data in packed.items()}
        photo_id = files.put("photo.jpg", photo, "image/jpeg", "api", None).id
        say(told, memory, "long", "Go on", long)
        say(told, memory, "pieces", long[:1_212], long[1_212:])
        event = memory.blobs.put(f"BEGIN:VCALENDAR\r\nSUMMARY:{SECRET[:3]}\r\n {SECRET[3:]}\r\n")
        mandate = words_behind(memory, told, "job", None, f"Zeal: try {SECRET}")
        memory.librarian.write(CalendarChange(id="e", calendar="c", action="add", resource="r", after=event))
        say(told, memory, "run", "Due", mandate=mandate)

    assert {*erase(told, SECRET)["files"]} == ids and not erase(told, "Zeal")["files"]

    left = all_bytes(told.path)
    assert [it for it in ("quartz", "-4921 it", mandate.signature) if it.encode() in left] == []
    with opened(told) as memory:
        assert mandate_of(told, memory.librarian.require(Message, "run")) == "[erased]: try [erased]"
        assert FileStore(memory.librarian, memory.blobs).data(photo_id) == photo


@pytest.mark.parametrize("release", RELEASES)
def test_a_home_of_each_release_can_be_erased_from_replayed_and_restored(release, home, tmp_path):
    with tarfile.open(RELEASED / release / "home.tar.gz") as saved:
        saved.extractall(home.path, filter="data")
    with home.claim():
        back_up(home)
    git(tmp_path, "clone", home.path, "older")
    assert erase(home, "Biscuit")["blobs"] and b"biscuit" not in all_bytes(home.path)
    assert verify(home, str(tmp_path / "older")).problems == []
    assert run(home, "restore", "--to", tmp_path / "new").exit_code == 0
    replayed = []
    with read_home(home) as memory:
        archive = Archive(memory.librarian)
        replay(archive, archive.records()[:4], replayed.append)
    assert [run.problem for run in replayed if run.problem] == []
