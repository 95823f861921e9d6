"""The Planner's XML, and what it makes of a new task or of one that it revises."""

from datetime import tzinfo
from xml.etree.ElementTree import Element

from character.work.edits import WorkError, changed, next_number, read_due
from schemas.agency.work import Risk, Step, Task


def planned(task: Task, plan: Element, zone: tzinfo) -> Task:
    """`plan` is valid against plan.xsd. What is done stays; any other step that it leaves out is dropped."""
    needs = plan.get("needs")
    return changed(
        task,
        title=_words(plan.findtext("title")),
        goal=_words(plan.findtext("goal")),
        complexity=_words(plan.get("complexity")) or None,
        due=read_due(plan.get("due", ""), zone),
        endeavour_id=_words(plan.get("endeavour")) or None,
        phase=int(plan.get("phase", 0)) or None,
        depends_on=None if needs is None else list(dict.fromkeys(needs.split())),
        steps=_steps(task, plan),
        risks=_risks(task, plan),
    )


def _steps(task: Task, plan: Element) -> list[Step]:
    known = {step.number: step for step in task.steps}
    wanted: dict[int, Step] = {}
    for element in plan.findall("step"):
        number, title = int(element.attrib["id"]), _words(element.text)
        after = sorted({int(word) for word in element.get("after", "").split()})
        step = Step(number=number, title=title, after=after, check=_words(element.get("check")))
        if number in wanted:
            raise WorkError(f"Two steps have the id {number}. Give each its own.")
        if (old := known.get(number)) and old.status == "done":
            if old.title != title:
                raise WorkError(
                    f"Step {number} of {task.id} is done, and cannot change. Leave it out, and number new"
                    f" steps from {next_number(task.steps)}."
                )
            step = old
        elif old and old.title == title:
            step = changed(step, note=old.note, status=None if old.finished else old.status)
        wanted[number] = step
    left_out = [step for step in task.steps if step.number not in wanted]
    # Without their dependencies, which could close a circle with the new ones.
    dropped = [changed(step, status="dropped", after=[]) for step in left_out if step.status != "done"]
    return [*(step for step in left_out if step.status == "done"), *wanted.values(), *dropped]


def _risks(task: Task, plan: Element) -> list[Risk]:
    """A revised plan is the answer to the risks that have materialised."""
    risks = [
        changed(risk, status="handled") if risk.status == "materialised" else risk for risk in task.risks
    ]
    for element in plan.findall("risk"):
        title = _words(element.text)
        same = next((risk for risk in risks if risk.title.casefold() == title.casefold()), None)
        risk = changed(
            same or Risk(number=next_number(risks), title=title),
            severity=_words(element.get("severity")),
            mitigation=_words(element.get("mitigation")) or None,
        )
        risks = [risk if other is same else other for other in risks] if same else [*risks, risk]
    return risks


def _words(text: str | None) -> str:
    return " ".join((text or "").split())
