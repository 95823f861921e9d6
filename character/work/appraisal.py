"""Reading a model's pre-mortem or post-mortem, doing without one, and the case that each leaves."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from character.work.edits import changed, listed
from schemas.agency.appraisal import Appraisal, Prediction
from schemas.agency.work import Item, Task
from schemas.cases import Case, Outcome, Problem, Solution
from schemas.text import clip
from schemas.xstructor import StructureError

_MOST_PREDICTIONS = 6
_SEVERITIES = ("high", "medium", "low")


def plain_appraisal(blank: Appraisal, item: Item, predictions: Sequence[Prediction]) -> Appraisal:
    """What the record says by itself. `predictions` are those of the pre-mortem, if there was one."""
    risks = item.risks if isinstance(item, Task) else []
    if blank.stage == "premortem":
        gravest = sorted(risks, key=lambda risk: _SEVERITIES.index(risk.severity))[:_MOST_PREDICTIONS]
        return changed(
            blank,
            summary="None was written, so these are the plan's own risks." if risks else "None was written.",
            predictions=[Prediction(failure=risk.title, guard=risk.mitigation) for risk in gravest],
        )
    done = sum(part.status == "done" for part in item.parts)
    met = [risk.title for risk in risks if risk.status in ("materialised", "handled")]
    met += [blocker.title for blocker in item.blockers if blocker.status != "dropped"]
    foreseen = {each.failure for each in predictions}
    share = f", with {done} of {len(item.parts)} parts done" if item.parts else ""
    return changed(
        blank,
        summary=f"It was {item.status}{share}. {item.outcome}".strip(),
        verdict="success" if item.status == "completed" else "failure",
        predictions=[
            changed(each, came_true="yes" if each.failure in met else "unknown") for each in predictions
        ],
        surprises=[trouble for trouble in met if trouble not in foreseen][:_MOST_PREDICTIONS],
    )


def read_premortem(plain: Appraisal, answer: Element) -> Appraisal:
    predictions = [
        Prediction(failure=_one(each, "failure"), sign=_one(each, "sign"), guard=_one(each, "guard"))
        for each in answer.findall("prediction")
    ]
    return changed(_labelled(plain, answer), predictions=predictions)


def read_postmortem(plain: Appraisal, answer: Element) -> Appraisal:
    """Raises `StructureError` unless it passes judgement on each prediction of the pre-mortem."""
    judged = sorted(
        (int(each.attrib["number"]), each.attrib["happened"].strip()) for each in answer.findall("prediction")
    )
    expected = list(range(1, len(plain.predictions) + 1))
    if [number for number, _ in judged] != expected:
        wanted = f"one prediction element for each of: {listed(expected)}" if expected else "no prediction"
        raise StructureError(f"Give {wanted}.")
    verdict = _one(answer, "verdict")
    return changed(
        _labelled(plain, answer),
        # The model cannot call work a success that was abandoned.
        verdict="partial" if (verdict, plain.verdict) == ("success", "failure") else verdict,
        predictions=[
            changed(each, came_true=happened)
            for each, (_, happened) in zip(plain.predictions, judged, strict=True)
        ],
        surprises=_every(answer, "surprise"),
        lessons=_every(answer, "lesson"),
    )


def case_of(appraisal: Appraisal, item: Item) -> Case | None:
    if appraisal.stage == "postmortem":
        happened = [each.failure for each in appraisal.predictions if each.came_true == "yes"]
        solution = Solution(
            approach=" ".join([*appraisal.lessons, appraisal.summary]),
            steps=[part.title for part in item.parts if part.status == "done"][:12],
        )
        outcome = Outcome(
            status=str(appraisal.verdict),
            confidence=0.5 if appraisal.plain else 0.8,
            assessment=appraisal.summary,
            pitfalls=[*happened, *appraisal.surprises],
        )
    elif appraisal.predictions:
        solution = Solution(approach=" ".join(each.guard for each in appraisal.predictions if each.guard))
        outcome = Outcome(
            confidence=0.4,
            assessment=f"A pre-mortem, so predicted and not observed. {appraisal.summary}",
            pitfalls=[f"Predicted: {each.failure}" for each in appraisal.predictions],
        )
    else:
        return None
    return Case(
        id=f"case-{appraisal.id.replace('/', '-')}",
        cycle_id=appraisal.cycle_id,
        problem=Problem(
            user_input=clip(f"{item.title}. {item.goal}".strip(), 1_000),
            intent=item.title,
            domain=appraisal.domain,
            keywords=appraisal.keywords,
        ),
        solution=solution,
        outcome=outcome,
        category="strategy" if appraisal.verdict == "success" else "pitfall",
        untrusted=appraisal.untrusted,
    )


def _labelled(plain: Appraisal, answer: Element) -> Appraisal:
    return changed(
        plain,
        summary=_one(answer, "summary"),
        domain=_one(answer, "domain"),
        keywords=_every(answer, "keyword"),
    )


def _every(parent: Element, name: str) -> list[str]:
    return [" ".join((element.text or "").split()) for element in parent.findall(name)]


def _one(parent: Element, name: str) -> str:
    return _every(parent, name)[0]
