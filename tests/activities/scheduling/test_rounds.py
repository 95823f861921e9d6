from datetime import timedelta

import pytest

from memory.journal import Journal
from schemas.agency.work import Endeavour, EndeavourChanged
from schemas.cycle_log import ModelError, ModelRequest, ModelResponse, Usage
from schemas.forensics.backup import Restored
from schemas.gates import ApprovalRequested, SensoryEvent


def endeavour(bench, status):
    times = dict.fromkeys(("created", "progressed", "attended"), bench.now)
    item = Endeavour(id="e1", title="Move house", status=status, **times)
    bench.write(EndeavourChanged(id=status, summary=status, item=item))


def answered(bench, cycle_id, tokens=1):
    fields = {"purpose": "reply", "model": "m", "stop_reason": "end_turn", "elapsed_ms": 1, "content": "x"}
    where = {"cycle_id": cycle_id, "timestamp": bench.now}
    asked = ModelRequest(
        id=f"{cycle_id}/q", purpose="reply", model="m", prompt="x", reserved_tokens=1, **where
    )
    fields |= {"parent_id": bench.write(asked).id, "usage": Usage(input_tokens=tokens)}
    return ModelResponse(id=f"{cycle_id}/r", **where, **fields)


def test_a_job_fires_once_at_its_time_with_its_name_kind_and_tags(bench):
    job = bench.add(cron="0 9 * * *", name="Tides", tags=["sea", "boat"], max_runs=2)

    assert bench.look().seconds == 3_600 and not bench.messages()
    assert bench.look(hours=1).seconds == 86_400 and bench.look().fired == 0
    (message,) = bench.messages()
    assert (message.source, message.untrusted) == ("scheduler", False)
    assert message.labels == {
        **{"job": job.job_id, "name": "Tides", "kind": "task", "tags": "sea, boat"},
        "due": "2031-01-06T09:00:00+00:00",
    }
    bench.answer()
    assert [event.name for event in bench.published] == bench.outcomes(job) == ["started", "completed"]
    assert bench.schedule.sensed(bench.now)[0]["last"] == "completed 2031-01-06T09:00+00:00"
    assert bench.notices() == [] and bench.schedule.run_of(message.cycle_id).outcome == "started"
    assert bench.look(days=1).seconds is None and bench.schedule.job(job.job_id).state == "finished"


def test_two_minutes_down_is_one_catch_up_and_a_week_is_no_burst(bench):
    daily, often = bench.add(cron="0 9 * * *", name="daily"), bench.add(every="1m", at="09:00", name="often")
    reminder = bench.add("Call the dentist", at="2031-01-08T10:00")
    bench.now += timedelta(minutes=61, seconds=30)
    bench.restart()
    assert bench.schedule.overdue(bench.now)

    assert bench.look().fired == 2
    assert (bench.outcomes(daily), bench.outcomes(often)) == (["started"], ["missed", "started"])
    bench.answer()
    bench.operator_speaks()

    assert bench.look(days=7, hours=12).fired == 2 and not bench.schedule.overdue(bench.now)
    assert [(run.outcome, run.times) for run in bench.schedule.runs(daily.job_id, limit=1)] == [("missed", 7)]
    assert bench.schedule.last(often.job_id, "missed").times == 7.5 * 1_440 - 1
    assert bench.schedule.last(reminder.job_id, "started").late
    assert bench.messages()[-1].labels["late"] == "true"
    missed, late = bench.notices()
    assert "missed: 10,806" in missed and "Late" in late and "Call the dentist" in late


def test_a_crash_between_the_message_and_its_record_repeats_nothing(bench, monkeypatch):
    job, append = bench.add(cron="0 9 * * *"), Journal.append

    def full(journal, store, records):
        if store == "schedule":
            raise OSError("No space left")
        return append(journal, store, records)

    with monkeypatch.context() as patched, pytest.raises(OSError):
        patched.setattr(Journal, "append", full)
        bench.look(hours=1)
    bench.restart()
    bench.answer("High at noon.")
    bench.look(days=1, hours=12)
    bench.look()

    assert len(bench.messages()) == 1 and bench.outcomes(job) == ["started", "completed", "missed"]


def test_over_the_limit_a_repeating_job_is_skipped_and_one_with_one_time_waits(bench):
    bench.restart(cycles_per_hour=1)
    often, once = bench.add(every="10m"), bench.add("Order bread", delay="15m", kind="task")
    bench.look(minutes=10)
    bench.answer()
    bench.look(minutes=5)

    assert "Order bread" in bench.notices()[-1] and not bench.schedule.overdue(bench.now)
    for wait in (5, 10, 10):
        bench.look(minutes=wait)
    assert bench.outcomes(often) == ["started", "completed", *["skipped"] * 3]
    assert sum("cycles_per_hour" in notice for notice in bench.notices()) == 2
    bench.act(often, "pause")
    assert bench.look().seconds == 30 * 60 and bench.look(minutes=30).fired == 1
    assert bench.outcomes(once) == ["skipped", "started"] and bench.messages()[-1].labels["late"]


def test_runs_of_one_job_do_not_pile_up(bench):
    job = bench.add(every="10m")
    bench.look(minutes=10)
    bench.look(minutes=10)
    assert bench.outcomes(job) == ["started", "skipped"]

    cycle_id = bench.messages()[0].cycle_id
    hold = {"kind": "input", "reason": "The scorer failed.", "subject": "", "expires_at": bench.now}
    bench.write(ApprovalRequested(id="held", cycle_id=cycle_id, **hold))
    bench.look(minutes=10)

    assert bench.memory.inbox.stopped(cycle_id) and bench.outcomes(job)[-1] == "started"


def test_frequent_jobs_drown_no_warning_reminder_or_other_result(bench):
    bench.write(SensoryEvent(id="early", name="may_have_happened", text="A mail may have gone."))
    bench.add("See to the rent", delay="5m", name="rent", kind="task")
    bench.add("Pay the rent", delay="5m")
    bench.look(minutes=5)
    bench.answer("The rent is due.")
    bench.add("Stretch", kind="reminder", every="1h", name="stretch")
    bench.add("Suggest a stretch", every="1h")
    for hour in range(26):
        bench.look(hours=1)
        bench.answer(f"Stretch, {hour}.", "failed" if hour < 4 else "done")

    notices = bench.notices()

    assert [notice.split(":")[0] for notice in notices[:5]] == [
        *("may_have_happened", "job_failed", "job_failed", "reminder", "reminder")
    ]
    assert notices[5] == "From scheduler (rent), Mon 08:05: The rent is due."
    assert notices[-2].endswith("Stretch, 25.") and notices[-1].startswith("And 3 earlier results")
    bench.operator_speaks()
    assert bench.notices() == []


def test_the_back_off_doubles_and_ends_with_an_answer(bench):
    job, waits = bench.add(every="1m"), []
    for attempt in range(9):
        error = {"purpose": "probe", "model": "m", "trouble": "denied", "error": "401"}
        bench.write(ModelError(id=f"e{attempt}", cycle_id="check", timestamp=bench.now, **error))
        bench.look()
        until = bench.memory.autonomy.exhausted(bench.now).until
        waits.append((until - bench.now) // timedelta(minutes=1))
        bench.now = until
    bench.write(answered(bench, "check"))
    bench.look()

    assert waits == [1, 1, 2, 4, 8, 16, 32, 60, 60]
    assert len(bench.messages()) == 1 and bench.outcomes(job).count("skipped") == 8
    assert sum(notice.startswith(("model_refused", "job_skipped")) for notice in bench.notices()) == 1


def test_a_model_that_stays_unreachable_gives_one_alert_and_a_back_off(bench):
    job = bench.add(every="6m")
    for attempt in range(3):
        assert bench.look(minutes=6).fired == 1 and bench.notices() == []
        error = {"purpose": "gate:input", "model": "m", "trouble": "unavailable", "error": "No route."}
        where = {"cycle_id": bench.messages()[-1].cycle_id, "timestamp": bench.now}
        bench.write(ModelError(id=f"e{attempt}", final=True, **where, **error))
        bench.answer("Stopped.", "cancelled")
    bench.look(minutes=6)

    (alert,) = bench.notices()
    assert alert.startswith("model_unreachable") and bench.outcomes(job)[-1] == "skipped"
    bench.write(answered(bench, "check"))
    assert bench.look(minutes=6).fired == 1


def test_over_the_hourly_tokens_a_job_is_skipped_until_they_are_an_hour_old(bench):
    job = bench.add(every="25m")
    for _ in range(4):
        if bench.look(minutes=25).fired:
            bench.write(answered(bench, bench.messages()[-1].cycle_id, 250_000))
            bench.answer()

    assert [outcome for outcome in bench.outcomes(job) if outcome != "completed"] == [
        *("started", "started", "skipped", "started")
    ]
    assert "500,000 autonomous tokens an hour" in bench.notices()[0]


def test_a_clock_set_back_repeats_nothing_and_strands_nothing(bench):
    job = bench.add(cron="0 * * * *")
    bench.look(hours=1)
    bench.answer()

    assert bench.look(minutes=-30).seconds == 90 * 60 and bench.look(minutes=30).fired == 0
    assert bench.look(days=400).fired == 1
    bench.answer()
    assert bench.look(days=-400).seconds == 3_600 and bench.look(hours=1).fired == 1
    assert bench.outcomes(job).count("started") == len(bench.messages()) == 3


def test_a_restored_home_fires_nothing_that_the_original_may_have(bench):
    hourly, reminder = bench.add(cron="0 * * * *"), bench.add("Call the dentist", delay="30m")
    bench.now += timedelta(hours=2, minutes=1)
    bench.write(Restored(id="r", commit="abc", committed_at=bench.now, timestamp=bench.now))

    assert bench.look().fired == 0
    assert bench.outcomes(hourly) == bench.outcomes(reminder) == ["missed"]
    assert "restored" in bench.notices()[-1] and "Call the dentist" in bench.notices()[-1]
    assert bench.look(minutes=59).fired == 1


def test_a_pause_misses_nothing_and_a_todo_stays_until_it_is_done(bench):
    hourly, todo = bench.add(cron="0 * * * *"), bench.add("File the return", kind="todo", delay="1h")
    bench.act(hourly, "pause")
    bench.look(hours=5, minutes=30)
    bench.act(hourly, "resume")

    assert bench.look().seconds == 30 * 60 and bench.outcomes(hourly) == []
    assert bench.schedule.sensed(bench.now)[0]["state"] == "overdue"
    bench.act(todo, "complete")
    assert [job.job_id for job in bench.schedule.jobs()] == [hourly.job_id]


def test_work_periods_rest_while_the_endeavour_is_parked_and_end_with_it(bench):
    endeavour(bench, "open")
    job = bench.add("Pack a room", every="1d", endeavour_id="E1")
    bench.look(days=1)
    bench.answer()
    endeavour(bench, "parked")
    bench.look(days=1)
    endeavour(bench, "completed")

    assert bench.look(days=1).seconds is None
    assert bench.outcomes(job) == ["started", "completed", "skipped"]
    assert bench.messages()[0].labels.items() >= {"kind": "work_period", "endeavour": "e1"}.items()
    assert "e1 is completed" in bench.notices()[0]
