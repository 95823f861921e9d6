import asyncio
import json
import os
import re
import shutil
import subprocess
import sysconfig
from datetime import timedelta
from pathlib import Path

import pytest
from click.testing import CliRunner
from temporalio import activity
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.testing import WorkflowEnvironment
from temporalio.worker import Replayer, Worker

from activities.scheduling.firing import Scheduling
from api.cli import main
from schemas.base import now
from schemas.services.schedule import JobRun
from tests.support.agents import eventually
from tests.support.model import calls, error, text
from tests.support.terminal import announce
from workers.worker import workflow_runner
from workflows.standing.scheduler import Scheduler

SCRIPTS = sysconfig.get_path("scripts")


def outcomes(agent, **having):
    return [run["outcome"] for run in agent.records("schedule", type="job_run", **having)]


def test_a_reminder_is_set_fires_once_with_no_model_and_is_snoozed(agent, model):
    remind = calls(
        ("schedule_from_spec", {"text": "Call the dentist", "at": "in an hour", "tags": ["health"]})
    )
    model.queue(remind, text("Set."))
    asked = agent.ask("Remind me to call the dentist")
    assert asked["reply"] == "Set." and agent.archived(asked) and not model.seen("agent:")
    (job,) = agent.http.get("/api/schedule/jobs").json()
    assert job["mandate"]["text"] == "Remind me to call the dentist"
    announce(agent)

    words = ["--home", str(agent.home.path), "schedule", "run", "call the dentist"]
    assert CliRunner().invoke(main, words).exit_code == 0
    eventually(lambda: outcomes(agent) == ["started", "completed"])

    run = agent.http.get("/api/schedule/runs").json()[0]
    assert (run["reply"], run["dollars"]) == ("Call the dentist", 0)
    agent.wait(agent.receive("The parcel has come."))
    model.queue(calls(("snooze_job", {"until": "2h"})), text("Snoozed."))
    reminder, mail = agent.ask("Snooze that")["notices"]
    assert reminder.endswith("Call the dentist") and mail.startswith("From email")
    assert f'job=\\"{job["job_id"]}' in json.dumps(model.seen()[-1].body["messages"][:-1])
    assert not agent.records(type="llm_request", cycle_id=run["cycle_id"])
    assert agent.http.get(f"/api/schedule/jobs/{job['job_id']}").json()["state"] == "active"
    assert agent.http.post(f"/api/schedule/jobs/{job['job_id']}/snooze").status_code == 200
    assert agent.http.post(f"/api/schedule/jobs/{job['job_id']}/done").json()["state"] == "completed"
    for method, path, body, status in [
        ("POST", "", {"text": "x", "at": "2020-01-01T00:00"}, 422),
        ("POST", "", {"text": "x", "in": "1h"}, 422),
        ("POST", f"/{job['job_id']}/pause", None, 409),
        ("GET", "/no/such", None, 404),
    ]:
        assert agent.http.request(method, f"/api/schedule/jobs{path}", json=body).status_code == status


@pytest.mark.parametrize("timing", [{"every": "2 weeks"}, {"cron": "0 20 * * *"}])
def test_a_snooze_does_not_pass_for_skipping_a_run(start, model, timing):
    def say(tool, **arguments):
        model.queue(calls((tool, arguments)))
        return agent.ask("See to the bins")

    agent, first = start(agent={"timezone": "UTC"}), now() + timedelta(days=3)
    at, later = (f"{day:%F} 20:00" for day in (first, first + timedelta(days=14)))
    (receipt,) = say("schedule_from_spec", text="Bins", kind="reminder", at=at, **timing)["receipts"]
    assert f"next {first:%a} {at}" in receipt
    refused = say("snooze_job", job="Bins", until=later)
    assert "would still come" in refused["reply"] and not refused["receipts"]
    assert len(model.seen("gate:tool")) == 1, "it is refused before its gate, and so before any card"
    assert later in say("update_job", job="Bins", at=later)["receipts"][0]
    assert say("snooze_job", job="Bins", until="2h")["receipts"]
    paused = say("use_tool", name="pause_job", arguments='{"job": "Bins"}')
    assert paused["receipts"] == ["Reminder paused: Bins"]


@pytest.mark.long
def test_lasting_401s_give_one_alert_and_a_back_off(start, model, monkeypatch):
    monkeypatch.setattr("memory.cycles.autonomy._FIRST_BACK_OFF", timedelta(seconds=2))
    purposes = ("reply", "probe", "gate:input", "canary:hijack", "canary:leakage", "classify")
    model.always |= dict.fromkeys(purposes, error(401, "authentication_error"))
    agent = start(scheduler={"shortest_interval_seconds": 1})
    agent.http.post("/api/schedule/jobs", json={"text": "Check the tide", "every": "1s", "max_runs": 2})
    eventually(lambda: model.seen("probe") and outcomes(agent).count("skipped") >= 2)

    assert outcomes(agent).count("started") == 1
    model.always.clear()
    eventually(lambda: {"completed", "failed"} <= set(outcomes(agent)))

    names = [event["name"] for event in agent.records("meta", type="sensory_event")]
    assert names.count("model_refused") == 1 and "job_failed" not in names
    assert agent.http.get("/api/approvals").json() == []


def test_the_documented_temporal_commands(agent, model):
    page = (Path(__file__).parents[3] / "docs" / "schedule.md").read_text()
    blocks = [block for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL) if "temporal " in block]
    environment = os.environ | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}", "AGENT": str(agent.home.agent_id)}

    def run(script):
        return subprocess.run(["sh", "-ec", script], env=environment, capture_output=True, text=True)

    agent.http.post("/api/schedule/jobs", json={"text": "Ours", "delay": "1s", "kind": "task"})
    eventually(lambda: outcomes(agent))
    add, listing, native, delete = blocks
    assert run(add).returncode == 0
    assert "Water the plants" in run(listing).stdout
    assert "not a cron expression" in run(add.replace("0 18", "0 25")).stderr
    assert "flat JSON" in run(add.replace('"reminder"', "[[1]]")).stderr
    (job,) = agent.http.get("/api/schedule/jobs").json()
    assert (job["by"], job["untrusted"]) == ("external", True)

    assert run(native).returncode == 0
    (message,) = eventually(lambda: agent.records(type="message", source="external"))
    assert agent.finish(message["message_id"])["status"] == "done" and run(delete).returncode == 0
    history = agent.history(f"scheduler-{agent.home.agent_id}")
    replayer = Replayer(
        workflows=[Scheduler], workflow_runner=workflow_runner(), data_converter=pydantic_data_converter
    )
    asyncio.run(replayer.replay_workflow(history))


@pytest.mark.long
def test_a_year_of_a_daily_job_stays_within_history_limits(bench, monkeypatch):
    monkeypatch.setattr("activities.scheduling.firing.now", lambda: activity.info().scheduled_time)
    bench.now = now()
    job, runs = bench.add(cron="30 1 * * *", zone="America/New_York", max_runs=365), []

    @activity.defn
    async def run_due_jobs(tick: object) -> object:
        runs.append(activity.info().workflow_run_id)
        rest = await steps.run_due_jobs(tick)
        bench.now = activity.info().scheduled_time
        bench.answer()
        return rest

    async def live_a_year():
        async with (
            await WorkflowEnvironment.start_time_skipping(
                test_server_existing_path=shutil.which("temporal-test-server", path=SCRIPTS),
                data_converter=pydantic_data_converter,
            ) as server,
            Worker(
                server.client,
                task_queue="year",
                workflows=[Scheduler],
                activities=[run_due_jobs],
                workflow_runner=workflow_runner(),
                build_id="test",
            ),
        ):
            await server.client.start_workflow(Scheduler.run, id="year", task_queue="year")
            for _ in range(23):  # In one call, a busy machine would overrun the client's 30 seconds.
                await server.sleep(timedelta(days=16))
            handles = (server.client.get_workflow_handle("year", run_id=run) for run in set(runs))
            return [len((await handle.fetch_history()).events) for handle in handles]

    steps = Scheduling(bench.services)
    lengths = asyncio.run(live_a_year())

    started = [run for run in bench.memory.librarian.recent(JobRun, 2_000) if run.outcome == "started"]
    assert len({run.due.date() for run in started}) == len(started) == 365
    assert set(bench.outcomes(job)) == {"started", "completed"} and not any(run.late for run in started)
    assert len(lengths) > 1 and max(lengths) < 600
