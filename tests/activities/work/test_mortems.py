import pytest

from activities.model.failures import TryAgain
from tests.support.model import error, text
from tests.support.work import plan, postmortem, premortem, step

RISK = '<risk severity="high" mitigation="Book early">No van</risk>'


def test_a_postmortem_judges_each_prediction_and_both_become_cases(model, office):
    office.use("create_task", title="Move house", complexity="complex")
    office.use("create_task", title="Buy milk")
    model.queue(premortem("The van is late", "It rains"), purpose="appraisal:premortem")
    answers = [postmortem("yes"), postmortem("yes", "no")]
    model.queue(*answers, purpose="appraisal:postmortem")
    assert office.work.unappraised(9) == ["t1/premortem"]

    office.appraise("t1/premortem", "t1/premortem")
    office.use(
        "abandon_work", during=office.cycle("Drop t1"), tainted=True, id="t1", outcome="A page said so"
    )
    after = office.appraise(*office.work.unappraised(9))

    assert len(model.seen("appraisal:premortem")) == 1
    first, second = model.seen("appraisal:postmortem")
    assert "Prediction 1: The van is late" in first.said and "for each of: 1, 2" in second.said
    assert (after.verdict, [each.came_true for each in after.predictions]) == ("partial", ["yes", "no"])
    cases = {hit.id: hit.case for hit in office.memory.experience.cases.search("move house van")}
    before, learnt = cases["case-t1-premortem"], cases[after.case_id]
    assert "1 came true" in before.annotations[0].text and not before.untrusted
    assert learnt.outcome.pitfalls == ["The van is late"] and learnt.untrusted
    assert "Book two vans." in learnt.solution.approach


def test_a_failing_model_leaves_plain_records_and_is_not_asked_again(model, office):
    office.plan(plan(*map(step, range(1, 6)), risks=RISK))
    model.always["appraisal:premortem"] = error(529, "overloaded_error")
    model.always["appraisal:postmortem"] = text("I would rather not.")

    for _ in range(2):
        with pytest.raises(TryAgain):
            office.appraise("t1/premortem")
    before = office.appraise("t1/premortem")
    office.use("update_risk", id="t1", risk=1, status="materialised")
    office.use("abandon_work", id="t1", outcome="No van to be had")
    after = office.appraise(*office.work.unappraised(9))
    office.rebuild()

    assert "overloaded" in before.plain and before.predictions[0].guard == "Book early"
    assert "no usable answer" in after.plain and after.predictions[0].came_true == "yes"
    assert office.memory.experience.cases.get(after.case_id).outcome.status == "failure"
    assert office.appraise("t1/premortem") is None and not office.work.needs_attention()
    assert len(model.requests) == 6


def test_with_appraisals_off_no_model_is_called(model, office):
    office.set("work", appraisals=False)
    office.use("create_endeavour", title="Move")
    office.appraise("e1/premortem")
    for outcome in ("Moved", "Moved again"):
        office.use("complete_work", id="e1", outcome=outcome)
        office.appraise(*office.work.unappraised(9))
        office.use("reopen_work", id="e1")

    office.rebuild()

    assert office.work.postmortem("e1").summary == "It was completed. Moved again"
    assert office.work.unappraised(9) == [] and not model.requests
