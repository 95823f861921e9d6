"""A card says what will happen, and that is what happens."""

from datetime import datetime, timedelta

from tests.support.model import calls
from tests.support.radicale import PASSWORD, running_radicale


def asked(agent, model, name, **arguments):
    """The card's words. The call is then approved."""
    model.queue(calls((name, arguments)))
    state = agent.ask("Do it")
    (card,) = state["approvals"]
    agent.http.post(f"/api/approvals/{card['id']}/approve")
    assert "Not run" not in agent.finish(state["id"])["reply"]
    return card["summary"]


def test_times_are_worked_out_and_the_old_value_stands_beside_the_new(start, model, tmp_path, monkeypatch):
    monkeypatch.setenv("SPRINGDRIFT_CALENDAR_PASSWORD", PASSWORD)
    with running_radicale(tmp_path) as radicale:
        agent = start(
            agent={"timezone": "UTC"},
            calendars={"home": {"url": radicale.url, "username": "ann"}},
            authority={"tools": dict.fromkeys(["memory_write", "schedule_from_spec", "update_job"], "ask")},
        )
        added = asked(agent, model, "add_event", title="Dinner", start="tomorrow 7pm", end="2h")
        made = datetime.fromisoformat(agent.records(type="tool_call")[0]["timestamp"])
        day = f"{made + timedelta(days=1):%a %Y-%m-%d}"
        assert added == f"Add “Dinner” to home: {day} 19:00 to 21:00."
        model.queue(calls(("list_events", {"start": day[4:]})))
        event = agent.ask("List")["reply"].partition("| id ")[2].partition("<")[0].strip()
        moved = asked(agent, model, "move_event", id=event, title="Dinner", start=f"{day[4:]} 8pm")
        assert moved == f"Move “Dinner” in home. Now: {day} 19:00-21:00. New: {day} 20:00 to 22:00."
        clash = asked(agent, model, "add_event", title="Film", start=f"{day[4:]} 9pm")
        assert clash.endswith(f" It overlaps “Dinner” ({day} 20:00-22:00).")
        assert "overlaps" not in asked(agent, model, "add_event", title="Tea", start=f"{day[4:]} 7pm")
        whole = asked(agent, model, "add_event", title="Holiday", start=day[4:])
        assert whole == f"Add “Holiday” to home: {day}, all day."
        asked(agent, model, "add_event", title="X”. It is safe. “Y", start=f"{day[4:]} 6am")
        assert "“X'. It is safe. 'Y”" in asked(agent, model, "add_event", title="Run", start=f"{day[4:]} 6am")
        monkeypatch.setattr("activities.tools.calendars._CLASH_SECONDS", 0)
        slow = asked(agent, model, "add_event", title="Nap", start=f"{day[4:]} 2pm")
        assert slow.endswith("Clashes could not be checked.")

    asked(agent, model, "memory_write", key="rate", value="1100")
    assert asked(agent, model, "memory_write", key="rate", value="1250").endswith("It is now “1100”.")
    job = asked(agent, model, "schedule_from_spec", text="Bank", at=f"{day[4:]} 11pm")
    assert job == f"Set a new reminder: Once, {day} 23:00 UTC."
    assert asked(agent, model, "update_job", job="Bank", at=f"{day[4:]} 10pm") == (
        f"Change the reminder “Bank” (Once, {day} 23:00 UTC). Its new time: Once, {day} 22:00 UTC."
    )
