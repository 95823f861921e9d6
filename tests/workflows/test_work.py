import pytest
from temporalio.client import WorkflowExecutionStatus
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.worker import Replayer

from tests.support.agents import eventually
from tests.support.model import calls, text
from tests.support.work import plan, postmortem, premortem, step
from workers.worker import workflow_runner
from workflows.standing.forecaster import Forecaster

MANAGER = "agent:project_manager"


def to(name, instruction):
    return calls((f"agent_{name}", {"instruction": instruction}))


@pytest.mark.long
def test_a_plan_is_foreseen_worked_replanned_and_learnt_from(agent, model):
    risk = '<risk severity="high">No van</risk>'
    model.queue(to("planner", "Plan the move"), to("writer", "Write the packing list"))
    model.queue(
        text(plan(step(1, after="2"), step(2, after="1"))),
        text(plan(step(1), step(2, "Drive", after="1"), risks=risk, complexity="complex")),
        text(plan(step(3, "Borrow a car", after="1"))),
        purpose="agent:planner",
    )
    model.queue(premortem("The van is late"), purpose="appraisal:premortem")
    model.queue(postmortem("yes"), purpose="appraisal:postmortem")

    planned = agent.ask("Plan the move")

    first, second = model.seen("agent:planner")
    assert not first.body.get("tools") and "Doubt first" in first.system and "in a circle" in second.said
    assert "Prediction 1: The van is late" in model.seen()[1].results[0]
    assert "Prediction 1: The van is late" in model.seen("agent:writer")[0].said
    assert agent.records("tasks", type="task_changed")[0]["cycle_id"] == planned["cycle_id"]

    model.queue(to("project_manager", "t1: packed, but no van"), text("Noted."), to("planner", "Revise it"))
    progress = calls(
        ("complete_steps", {"id": "t1", "steps": [1]}),
        ("update_risk", {"id": "t1", "risk": 1, "status": "materialised"}),
    )
    model.queue(progress, text("Recorded."), purpose=MANAGER)
    agent.ask("We packed, but there is no van")

    assert '<task id="t1" title="Move house" done="0/2" next="Pack"' in model.seen()[3].last[0]["text"]
    assert len(agent.records(type="delegation_finished", agent="project_manager")[0]["findings"]["work"]) == 2
    (replan,) = eventually(lambda: agent.records(type="message", channel="forecaster"))
    assert "t1 replanned." in agent.finish(replan["message_id"])["reply"]
    assert "Risk 1 [high, materialised] No van" in model.seen("agent:planner")[-1].said

    model.queue(to("project_manager", "t1 is done"))
    model.queue(
        calls(("complete_steps", {"id": "t1", "steps": [3]})),
        calls(("complete_work", {"id": "t1", "outcome": "Moved by car"})),
        purpose=MANAGER,
    )
    assert "replan: The task t1 is off course" in " ".join(agent.ask("We have moved")["notices"])

    forecaster = f"forecaster-{agent.home.agent_id}"
    eventually(lambda: agent.records("tasks", stage="postmortem", verdict="success"))
    eventually(
        lambda: (
            agent.with_temporal(lambda client: client.get_workflow_handle(forecaster).describe()).status
            == WorkflowExecutionStatus.COMPLETED
        )
    )
    assert [task.id for task in agent.memory.work.tasks()] == ["t1"]
    assert len(agent.records(type="message", channel="forecaster")) == 1
    assert [request.purpose for request in model.seen("appraisal:")] == [
        "appraisal:premortem",
        "appraisal:postmortem",
    ]
    assert len(agent.records("cbr", type="case")) == 2
    replayer = Replayer(
        workflows=[Forecaster], data_converter=pydantic_data_converter, workflow_runner=workflow_runner()
    )
    history = agent.history(forecaster)
    assert agent.with_temporal(lambda _: replayer.replay_workflow(history)).replay_failure is None
