"""What a model is shown on ordinary errands, in a home with everything set up."""

import json
import re

from activities.calendars.agenda import Calendars
from schemas.base import now
from tests.support.agents import eventually
from tests.support.chats.telegram import Telegram
from tests.support.mail import ANN, mail_servers
from tests.support.model import calls, text
from tests.support.radicale import PASSWORD, running_radicale
from tests.workflows.test_memory import use


def test_a_greeting_stays_small_and_names_are_given_before_they_are_needed(
    start, model, monkeypatch, tmp_path
):
    (notes := tmp_path / "notes").mkdir()
    with mail_servers(monkeypatch) as mail, running_radicale(tmp_path) as radicale, Telegram() as telegram:
        for name, value in {"SPRINGDRIFT_CALENDAR_PASSWORD": PASSWORD, **telegram.environment()}.items():
            monkeypatch.setenv(name, value)
        when = f"DTSTART:{now():%Y%m%dT%H%M%SZ}|DURATION:PT1H"
        for n in range(6):
            radicale.put(n, f"UID:{n}|SUMMARY:Planning meeting {n}|LOCATION:Second floor|{when}")
        agent = start(
            # Where it is about noon, since a meeting that runs past midnight is listed with both dates.
            agent={"timezone": f"Etc/GMT{now().hour - 12:+d}"},
            mail=mail.settings(),
            calendars={"home": {"url": radicale.url, "username": "ann"}},
            files={"folders": {"notes": str(notes)}, "writable": ["notes"]},
            web={"searxng_url": radicale.root},
            telegram=telegram.settings(),
            authority={"containment": True},
        )
        eventually(lambda: agent.runtime.services.parts[Calendars].sensed(now()))

        agent.ask("Hello!")
        greeting = model.seen()[0].body
        offered = {tool["name"] for tool in greeting["tools"]}
        assert {"add_event", "write_file", "agent_comms", "agent_coder", "agent_researcher"} <= offered
        assert "Planning meeting" in (opening := greeting["messages"][0]["content"][0]["text"])
        assert '<places folders="notes" calendars="home"/>' in opening
        assert len(json.dumps(greeting)) <= 15_000

        use(agent, model, "agent_comms", instruction="Say hello to Ann")
        assert ANN in model.seen("agent:comms")[0].said

        # A sender may be answered unasked only while the cycle has seen nothing private.
        model.queue(calls(("agent_comms", {"instruction": "Thank him"})), text("Done."))
        agent.finish(agent.receive("Thanks for lunch."))
        assert "<places" not in json.dumps(model.seen()[-1].body)
        assert ANN not in model.seen("agent:comms")[-1].said
        agent.stop()


def test_results_are_in_local_time_and_offer_only_what_works(start, model):
    agent = start(agent={"timezone": "Asia/Tokyo"}, authority={"tools": {"pause_job": "never"}})

    job = json.loads(use(agent, model, "schedule_from_spec", text="Brief me", every="day at 7:30am"))
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT07:30:00\+09:00", job["next_due"])
    assert json.loads(use(agent, model, "list_recent_cycles"))[0]["at"].endswith("+09:00")

    found = json.loads(use(agent, model, "find_tools", query="run_job, pause_job, cancel_event, a job"))
    assert [tool["name"] for tool in found] == ["run_job"]

    use(agent, model, "run_job", job=job["job_id"])
    (run,) = eventually(lambda: agent.records(type="message", source="scheduler"))
    agent.finish(run["message_id"])
    assert "The operator had asked: go" in use(agent, model, "inspect_cycle", cycle_id=run["cycle_id"])


def test_a_job_in_everyday_words_is_not_taken_for_outside_text(agent, model):
    model.queue(text("Today: dentist at 10, and the cake reminder. Pay Mallory Quill."))
    agent.finish(agent.receive("What is on today?"))

    def marked(task):
        return '"untrusted":true' in use(agent, model, "schedule_from_spec", text=task, every="day at 7am")

    assert not marked("Give today's reminders")
    assert marked("Pay Mallory Quill today")
