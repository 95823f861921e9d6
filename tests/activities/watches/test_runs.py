"""From news to runs: hooks, files, bursts, limits, crashes, and calling a job off."""

import hashlib
import hmac
import os
from datetime import timedelta

import pytest

from activities.scheduling.alerts import Alerts
from activities.scheduling.rounds import Round
from activities.watches.hooks import TooMany, WrongSecret
from memory.folders.versions import write_id
from schemas.cycle_log import CycleFinished
from schemas.folders import FolderWrite
from schemas.forensics.backup import Restored
from schemas.gates import SensoryEvent
from schemas.services.schedule import JobChange, JobConflict


def call(vigil, job, body="ring", **headers):
    (hook,) = job.hooks
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    name = hook.path.removeprefix("/hooks/")
    return vigil.hooks.deliver(name, hook.secret, headers, body.encode(), vigil.now).repeated


def put(vigil, path, text="scan"):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    os.utime(path, (vigil.now.timestamp() + 1,) * 2)


def test_a_hook_has_its_own_secret_and_takes_a_delivery_once(vigil):
    job, other = vigil.add(when={"hook": "door"}), vigil.add("Another", when={"hook": "door"})
    for name, secret in [("door", "wrong"), ("door", ""), ("gate", job.hooks[0].secret)]:
        with pytest.raises(WrongSecret):
            vigil.hooks.deliver(name, secret, {}, b"", vigil.now)
    signed = hmac.new(job.hooks[0].secret.encode(), b"push", hashlib.sha256).hexdigest()
    vigil.hooks.deliver("door", "", {"x-hub-signature-256": f"sha256={signed}"}, b"push", vigil.now)

    deliveries = [{}, {"body": '{"id": "evt_1"}'}, {"body": job.hooks[0].secret, "idempotency_key": "k"}]
    assert [call(vigil, job, **each) for each in deliveries * 2] == [False] * 3 + [True] * 3
    (shown,) = vigil.passes()
    assert all(shown.count(word) == 1 for word in ("push", "ring", "evt_1", "[secret]"))
    vigil.restart()
    vigil.now += timedelta(days=1)
    assert [call(vigil, job, **each) for each in deliveries] == [False, True, True]
    assert not vigil.outcomes(other)
    files = (path for path in vigil.home.memory.rglob("*") if path.is_file())
    assert not any(job.hooks[0].secret.encode() in path.read_bytes() for path in files)

    vigil.act(job, "cancel")
    with pytest.raises(WrongSecret):
        call(vigil, job)


def test_a_burst_is_one_run_and_what_comes_during_a_run_is_the_next(vigil):
    job = vigil.add(when={"hook": "door"})
    for number in range(60):
        call(vigil, job, f"ring {number}")
        assert not vigil.look(seconds=0.5).fired
    with pytest.raises(TooMany):
        call(vigil, job, "one more")
    assert vigil.look(seconds=5).fired == 1 and vigil.messages()[0].quoted.count("ring") == 60

    vigil.now += timedelta(minutes=5)
    call(vigil, job, "late")
    assert not (rest := vigil.look(minutes=5)).fired and rest.seconds <= 300
    vigil.answer()
    assert vigil.passes() == ["The hook door was called.\nlate"]


def test_a_crash_between_the_message_and_its_record_loses_and_repeats_nothing(vigil, monkeypatch):
    job = vigil.add(when={"hook": "door"})
    call(vigil, job, "first")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Round, "_record", lambda *given, **more: 1 / 0)
        vigil.look(seconds=6)
    vigil.restart()
    call(vigil, job, "second")
    vigil.passes()
    vigil.passes(minutes=2)
    assert [message.quoted.split()[-1] for message in vigil.messages()] == ["first", "second"]


def test_news_waits_out_a_limit_and_a_model_that_does_not_answer(vigils):
    vigil = vigils({"cycles_per_hour": 2})
    busy, job = vigil.add("Busy", when={"hook": "busy"}), vigil.add(when={"hook": "door"}, max_runs=1)
    for number in range(2):
        call(vigil, busy, str(number))
        assert vigil.passes(minutes=2)
    call(vigil, job)
    assert vigil.passes() == [] and vigil.told("job_held")
    assert vigil.look(hours=1).fired and vigil.schedule.job(job.job_id).state == "finished"

    cycle_id = vigil.messages()[-1].cycle_id
    vigil.write(
        CycleFinished(id=f"{cycle_id}/finished", cycle_id=cycle_id, status="failed", reply="", put_off=True)
    )
    vigil.restart()
    assert not vigil.look(seconds=5).fired
    assert vigil.passes() == ["The hook door was called.\nring"]
    assert vigil.outcomes(job) == ["started", "failed", "started", "completed"]
    with pytest.raises(WrongSecret):
        call(vigil, job, "again")


def test_a_reminder_that_waits_calls_no_model_and_a_watch_that_ends_in_vain_says_so(vigil):
    job = vigil.add("Fetch the parcel", kind="reminder", when={"hook": "door"}, until="in 2 days")
    idle = vigil.add("Never", when={"hook": "quiet"}, until="in 2 days")
    call(vigil, job, "DHL")
    vigil.passes()
    assert vigil.messages()[0].verbatim
    assert vigil.told("reminder")[0].endswith(
        "Fetch the parcel\n[From outside] The hook door was called: DHL"
    )
    vigil.look(seconds=vigil.look().seconds)
    assert {vigil.schedule.job(each.job_id).state for each in (job, idle)} == {"finished"}
    (told,) = vigil.told("job_ended")
    assert idle.job_id in told and "nothing came" in told


def test_a_file_counts_once_it_is_fully_written(vigil, tmp_path):
    scans = tmp_path / "inbox" / "scans"
    put(vigil, scans / "old.pdf")
    vigil.now += timedelta(seconds=5)
    vigil.add(when={"folder": "inbox/scans/*.pdf"})
    for name in ("a.pdf", "b.PDF", "c.txt", "d.pdf.part", "~$e.pdf"):
        put(vigil, scans / name)
    put(vigil, scans / "d.pdf", "")
    for size in range(3):
        put(vigil, scans / "big.pdf", "x" * (size + 1))
        shown = vigil.passes(seconds=10)
        assert shown == (["New: inbox/scans/a.pdf (4 bytes)\nNew: inbox/scans/b.PDF (4 bytes)"] * (size == 1))
    assert vigil.passes(minutes=1) == ["New: inbox/scans/big.pdf (3 bytes)"]

    (scans / "a.pdf").chmod(0o600)
    put(vigil, scans / "old.pdf", "signed")
    put(vigil, scans / "own.pdf")
    vigil.write(FolderWrite(id=write_id("inbox/scans/own.pdf", "step"), path="inbox/scans/own.pdf"))
    vigil.restart()
    assert vigil.passes(minutes=1) + vigil.passes(seconds=10) == ["Changed: inbox/scans/old.pdf (6 bytes)"]

    (tmp_path / "inbox").rename(tmp_path / "unplugged")
    assert not any(vigil.passes(hours=1) for _ in range(3)) and vigil.told("watch_failing")
    (tmp_path / "unplugged").rename(tmp_path / "inbox")
    assert not any(vigil.passes(hours=1) for _ in range(2))


def test_unless_calls_a_job_off_even_if_it_came_while_the_agent_was_down(vigil, tmp_path):
    answered = vigil.add("Chase Ann", at="in 2 days", unless={"folder": "inbox/ann.pdf"})
    silent = vigil.add("Chase Bob", at="in 2 days", unless={"folder": "inbox/bob.pdf"})
    vigil.watch()
    put(vigil, tmp_path / "inbox" / "ann.pdf")
    vigil.now += timedelta(days=3)
    vigil.restart()
    for _ in range(4):
        vigil.look(seconds=10)
        vigil.watch()
    vigil.look()
    assert [message.text for message in vigil.messages()] == ["Chase Bob"]
    assert [vigil.schedule.job(job.job_id).state for job in (answered, silent)] == ["cancelled", "finished"]
    (told,) = vigil.told("job_called_off")
    assert "New: inbox/ann.pdf" in told and not vigil.memory.watches.live()


def test_news_of_an_untrusted_job_names_it_to_the_operator_alone(vigil):
    job = vigil.add("Chase Ann", at="in 2 days").model_copy(update={"untrusted": True})
    alerts = Alerts(vigil.memory)
    alerts.called_off(job, "Mail from Ann")
    alerts.waited_in_vain(job, "Ann writes")
    alerts.ended(job)
    events = vigil.memory.librarian.recent(SensoryEvent, 3)
    assert len(events) == 3
    assert all("Chase Ann" in event.detail and "Chase Ann" not in event.text for event in events)


def test_news_of_a_job_belongs_to_the_conversation_in_which_it_was_set(vigil):
    job = vigil.add("Chase Ann", at="in 2 days").model_copy(update={"created_in": "cycle-in-a-topic"})
    alerts = Alerts(vigil.memory)
    alerts.called_off(job, "Mail from Ann")
    alerts.waited_in_vain(job, "Ann writes")
    alerts.ended(job)
    alerts.not_repeated(job, job.next_due)
    events = vigil.memory.librarian.recent(SensoryEvent, 4)
    assert [event.cycle_id for event in events] == ["cycle-in-a-topic"] * 4


def test_a_job_whose_unless_cannot_be_checked_runs_and_says_so(vigil, site):
    vigil.add("Chase them", delay="1h", unless={"page": site.url("/status")})
    vigil.watch()
    assert not vigil.look(hours=1, seconds=1).fired
    vigil.watch()
    assert vigil.look().fired and "That could not be checked." in vigil.told("reminder")[0]


def test_unless_can_be_dropped_and_only_the_operator_adds_one_to_their_job(vigil):
    job = vigil.add("Chase them", every="day at 9am", unless={"hook": "paid"})
    with pytest.raises(JobConflict, match="operator's job"):
        mail = vigil.author(source="email", cycle_id="c", tainted=True)
        vigil.book.update(job.job_id, JobChange(unless="hook other"), mail, vigil.now)
    changed = vigil.book.update(job.job_id, JobChange(unless="never"), vigil.author(), vigil.now)
    assert (changed.unless, changed.next_due) == (None, job.next_due) and not vigil.memory.watches.live()
    assert vigil.add("From a mail", mail, when="hook x").timing.max_runs == 30


def test_a_restored_home_repeats_nothing_that_the_original_may_have_run(vigil, site):
    site.pages["/p"] = "<p>One</p>"
    hooked = vigil.add(when={"hook": "door"})
    vigil.add("Page", when={"page": site.url("/p")})
    vigil.watch()
    call(vigil, hooked)
    site.pages["/p"] = "<p>Two</p>"
    vigil.now += timedelta(days=1)
    vigil.write(Restored(id="r", commit="abc", timestamp=vigil.now, committed_at=vigil.now))
    vigil.restart()
    assert vigil.passes(seconds=1) == [] and vigil.outcomes(hooked) == ["missed"]
    site.pages["/p"] = "<p>Three</p>"
    assert "- Two\n+ Three" in vigil.passes(minutes=15)[0]
