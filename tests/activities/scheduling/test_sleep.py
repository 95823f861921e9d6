from datetime import timedelta

from schemas.base import now
from tests.support.agents import eventually


def test_a_job_fires_after_the_machine_has_slept_through_its_timer(start, monkeypatch):
    monkeypatch.setattr("workers.courier._ROUNDS_SECONDS", 0.5)
    agent = start(scheduler={"cycles_per_hour": 0})
    agent.http.post("/api/schedule/jobs", json={"text": "Call the dentist", "delay": "5h"})
    scheduler = f"scheduler-{agent.home.agent_id}"
    eventually(lambda: agent.with_temporal(lambda client: _has_timer(client, scheduler)))

    for module in ("workers.standing", "activities.scheduling.firing"):
        monkeypatch.setattr(f"{module}.now", lambda: now() + timedelta(hours=6))

    (reminder,) = eventually(lambda: agent.records("meta", name="reminder"))
    assert reminder["text"].startswith("Late")


async def _has_timer(client, workflow_id):
    async for _ in client.list_workflows(f"WorkflowId = '{workflow_id}'"):
        history = await client.get_workflow_handle(workflow_id).fetch_history()
        return any(event.HasField("timer_started_event_attributes") for event in history.events)
