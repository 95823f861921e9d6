import pytest

from schemas.xstructor import StructureError
from tests.support.work import plan, step

RISK = '<risk severity="high" mitigation="Book early">No van</risk>'


def test_a_plan_becomes_one_task_however_often_it_is_handed_in(office):
    xml = plan(step(1), step(2, "Drive\n  over", after="1"), risks=RISK, due="2030-05-01")
    message = office.cycle()

    told = [office.plan(f"Here:\n```xml\n{xml}\n```", message, "turn-1.1") for _ in range(2)]

    (task,) = office.work.tasks()
    assert told == ["t1 planned."] * 2 and office.work.get(" Task 1") == task
    assert [(each.title, each.after) for each in task.steps] == [("Pack", []), ("Drive over", [1])]
    assert (task.risks[0].severity, task.risks[0].mitigation) == ("high", "Book early")
    assert f"{task.due:%F %R}" == "2030-05-01 23:59"
    assert [change.cycle_id for change in office.work.history("t1")] == [message.cycle_id]


def test_an_invalid_plan_says_what_to_mend_and_writes_nothing(office):
    office.plan(plan(step(1), title="First"))
    office.plan(plan(step(1), title="Second", needs="t1"))
    faults = {
        "no <plan> element": "I would start by packing.",
        "Invalid at /plan": plan(),
        "circle: 1 → 2 → 1": plan(step(1, after="2"), step(2, after="1")),
        "circle: 1 → 1": plan(step(1, after="1")),
        "after step 7, which does not exist": plan(step(1, after="7")),
        "Two steps have the id 1": plan(step(1), step(1)),
        "t9: there is no such task": plan(step(1), needs="t9"),
        "wait for one another": plan(step(1), revises="t1", needs="t2"),
        "no task or endeavour with that id": plan(step(1), revises="t9"),
        "only an endeavour that exists": plan(step(1), endeavour="e1"),
        "due date is written as": plan(step(1), due="next Tuesday"),
        "between the years": plan(step(1), due="9999-12-31"),
        "t1 is open under the same title": plan(step(1), title="FIRST"),
    }

    for error, xml in faults.items():
        with pytest.raises(StructureError, match=error):
            office.plan(xml)

    assert [(task.id, task.revision) for task in office.work.tasks()] == [("t2", 1), ("t1", 1)]


def test_a_revision_keeps_what_is_done_and_answers_the_risks(office):
    office.plan(plan(step(1), step(2, "Hire a van", after="1"), step(3, "Drive", after="2"), risks=RISK))
    office.use("complete_steps", id="t1", steps=[1])
    office.use("update_risk", id="t1", risk=1, status="materialised")

    with pytest.raises(StructureError, match="number new steps from 4"):
        office.plan(plan(step(1, "Borrow a car"), revises="t1"))
    office.plan(
        plan(step(4, "Borrow a car", after="1"), step(3, "Drive", after="4"), risks=RISK, revises="t1")
    )

    (task,) = office.work.tasks()
    assert [(each.number, each.status) for each in task.steps] == [
        (1, "done"),
        (4, "pending"),
        (3, "pending"),
        (2, "dropped"),
    ]
    assert [risk.status for risk in task.risks] == ["handled"]
