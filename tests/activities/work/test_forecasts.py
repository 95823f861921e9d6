from datetime import timedelta

import pytest

from activities.tools.base import ToolError
from schemas.gates import SensoryEvent
from schemas.xstructor import StructureError
from tests.support.work import plan, step


def magnitudes(office, item_id):
    found = office.work.forecast(item_id)
    return {row.feature: row.magnitude for row in found.health.sheet if row.magnitude} if found else {}


def in_days(office, days):
    return (office.moment + timedelta(days=days)).isoformat()


def materialise(office, item_id, **more):
    office.use("add_risk", id=item_id, title="No van", severity="high", status="materialised", **more)


def test_each_feature_of_the_sheet(office):
    for title in ("Risky", "Blocked", "Growing", "Given up", "Healthy"):
        office.use("create_task", title=title, steps=[{"title": "Go"}])
    office.use("create_task", title="Stranded", depends_on=["t4"])
    office.use("create_task", title="Late", due=in_days(office, -1))
    materialise(office, "t1")
    office.use("report_blocker", id="t2", title="No key")
    office.use("add_steps", id="t3", steps=[{"title": "More"}] * 3)
    office.use("abandon_work", id="t4", outcome="No")

    assert office.forecast().note == "3 off course, 3 on course"

    assert [magnitudes(office, f"t{number}") for number in (1, 2, 3, 5, 6, 7)] == [
        {"risks": 4},
        {"blocked": 3},
        {"scope": 3},
        {},
        {"blocked": 5},
        {"overdue": 4},
    ]
    assert office.work.forecast("t1").health.score == 5 * 4 / 125
    assert "risks 4/5: Materialised: risk 1." in office.use("forecast_work", id="t1")
    office.forecast()
    assert office.work.forecast("t1").number == 1


def test_work_that_waits_its_turn_has_not_stalled(office):
    office.use("create_endeavour", title="Move", phases=[{"title": "Find"}, {"title": "Go"}])
    office.use("create_task", title="Now", endeavour_id="e1", phase=1)
    office.use("create_task", title="Later phase", endeavour_id="e1", phase=2)
    office.use("create_task", title="Next", depends_on=["t1"])
    office.use("create_task", title="Far off", due=in_days(office, 200))

    office.forecast(after_days=8)

    assert [message.labels for message in office.replans()] == [{"task": "t1"}]
    office.forecast(after_days=40)
    office.forecast()
    office.forecast()
    assert [item.id for item in office.work.items(status="open")] == ["t4"]


def test_a_replan_is_asked_for_once_and_cannot_bring_about_another(office):
    office.plan(plan(step(1), due=in_days(office, 20)))
    materialise(office, "t1")
    office.forecast()
    office.rebuild()
    office.forecast(after_days=1)
    (replan,) = office.replans()
    assert (replan.source, replan.outside) == ("scheduler", False) and "risk 1" in replan.text

    assert office.plan(plan(step(2, "Borrow a car"), title="Another name"), replan) == "t1 replanned."
    materialise(office, "t1", during=replan)
    office.use("report_blocker", during=replan, id="t1", title="No car")
    office.forecast(after_days=10)
    assert office.work.forecast("t1").health.off_course and len(office.replans()) == 1
    assert [task.title for task in office.work.tasks()] == ["Move house"]

    for _ in range(3):
        office.forecast(after_days=10)
    assert len(office.replans()) == 2 and "Past its due date" in office.replans()[1].text
    office.use("update_step", id="t1", step=2, note="Still on it")
    office.forecast()
    assert len(office.replans()) == 2
    materialise(office, "t1", tainted=True)
    office.use("add_risk", tainted=True, id="t1", title="From a page")
    office.forecast()
    assert len(office.replans()) == 3 and office.replans()[2].outside


def test_a_replan_changes_only_the_way_to_its_own_goal(office):
    office.plan(plan(step(1)))
    office.use("create_task", title="Other")
    materialise(office, "t1")
    office.forecast()
    (replan,) = office.replans()

    for why, name, arguments in [
        ("make or change nothing else", "create_task", {"title": "Move house again"}),
        ("make or change nothing else", "add_risk", {"id": "t2", "title": "Rain"}),
        ("cannot abandon", "abandon_work", {"id": "t1", "outcome": "Hard"}),
        ("title or the goal", "update_task", {"id": "t1", "goal": "Stay put"}),
    ]:
        with pytest.raises(ToolError, match=why):
            office.use(name, during=replan, **arguments)
    with pytest.raises(StructureError, match="cannot set or move a due date"):
        office.plan(plan(step(1), due="2040-01-01"), replan)


def test_replans_wait_for_the_limits_and_are_not_lost(office):
    for number in range(1, 5):
        office.use("create_task", title=f"Job {number}")
        materialise(office, f"t{number}")
    office.set("scheduler", cycles_per_hour=1)

    office.forecast()
    assert len(office.replans()) == 1
    office.set("scheduler", cycles_per_hour=20)
    assert office.forecast().sleep_seconds < 3_600 and len(office.replans()) == 3
    office.forecast(after_days=0.05)
    assert sorted(message.labels["task"] for message in office.replans()) == ["t1", "t2", "t3", "t4"]


def test_a_crash_after_the_message_does_not_send_another(office, monkeypatch):
    office.use("create_task", title="Job")
    materialise(office, "t1")
    write_all = office.memory.librarian.write_all

    def dying(records):
        if isinstance(records[0], SensoryEvent):
            raise OSError("killed")
        return write_all(records)

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(office.memory.librarian, "write_all", dying)
        office.forecast()
    office.forecast()

    assert [message.cycle_id for message in office.replans()] == [office.work.last_replan("t1").cycle_id]


def test_forgotten_work_is_parked_after_one_replan_and_then_left_alone(office):
    office.use("create_task", title="Learn Greek")

    outlooks = [office.forecast(after_days=5) for _ in range(8)]

    assert office.work.get("t1").status == "parked" and len(office.replans()) == 1
    assert [event.name for event in office.memory.librarian.recent(SensoryEvent, 9)] == [
        "replan",
        "work_parked",
    ]
    assert outlooks[-1].sleep_seconds is None and not office.work.needs_attention()
    assert office.use("add_steps", id="t1", steps=[{"title": "Alpha"}]).endswith("and reopened.")
    assert office.forecast().note == "1 on course"


def test_a_replan_is_not_off_course_for_the_risk_that_it_has_just_handled(office):
    office.plan(plan(step(1)))
    materialise(office, "t1")
    office.forecast()
    assert "off course" in office.use("get_work", id="t1")

    office.plan(plan(step(2), revises="t1"), office.replans()[0])

    assert "off course" not in office.use("get_work", id="t1")
    assert not office.work.sensed(office.moment)[0]["off_course"]
