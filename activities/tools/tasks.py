"""Tasks, with their steps and risks."""

from typing import Literal

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolInput, tool
from activities.work.editing import (
    DueDate,
    EndeavourId,
    Note,
    Number,
    OfTask,
    TaskId,
    Text,
    Title,
    act_of,
    dated,
    edited,
    given,
    what_changed,
)
from character.work.edits import amended, changed, listed, next_number, require_ready
from schemas.agency.work import PartStatus, Risk, RiskStatus, Severity, Size, Step, Task


class NewStep(ToolInput):
    title: Text
    after: list[Number] = Field(default=[], max_length=100, description="Steps that must be finished first.")
    check: Note = Field(default="", description="How to tell that it is done.")


class NewTask(ToolInput):
    title: Title
    goal: Note = Field(default="", description="What is true once it is done.")
    steps: list[NewStep] = Field(default=[], max_length=40, description="They are numbered from 1.")
    complexity: Size = Field(default="simple", description="Complex work gets a pre-mortem.")
    due: DueDate = ""
    depends_on: list[TaskId] = Field(default=[], max_length=20)
    endeavour_id: EndeavourId | None = None
    phase: Number | None = None


class TaskUpdate(OfTask):
    title: Title | None = None
    goal: Note | None = None
    complexity: Size | None = None
    due: DueDate | None = None
    depends_on: list[TaskId] | None = Field(default=None, max_length=20, description="Replaces the list.")
    endeavour_id: EndeavourId | Literal[""] | None = Field(default=None, description='"" for none.')
    phase: Number | None = None


class MoreSteps(OfTask):
    steps: list[NewStep] = Field(min_length=1, max_length=40)


class StepUpdate(OfTask):
    step: Number
    status: PartStatus | None = None
    note: Note | None = None
    title: Text | None = None
    after: list[Number] | None = Field(default=None, max_length=100)
    check: Note | None = None


class DoneSteps(OfTask):
    steps: list[Number] = Field(min_length=1, max_length=100)
    note: Note | None = Field(default=None, description="What came of them, and where it is.")


class NewRisk(OfTask):
    title: Text
    severity: Severity = "medium"
    mitigation: Note = ""
    status: Literal["watching", "materialised"] = "watching"


class RiskUpdate(OfTask):
    risk: Number
    status: RiskStatus | None = Field(default=None, description="handled: it happened, and is dealt with.")
    note: Note | None = None
    title: Text | None = None
    severity: Severity | None = None
    mitigation: Note | None = None


@tool(Effect.WRITES, specialist_only=True)
def create_task(arguments: NewTask, context: ToolContext) -> str:
    """Make a task: one piece of work, with or without steps."""

    def edit(task: Task) -> tuple[Task, str]:
        task = changed(task, **given(arguments, "steps", "due"))
        task = changed(task, depends_on=list(dict.fromkeys(task.depends_on)))
        return dated(_with_steps(task, arguments.steps), arguments.due, context), "created"

    return edited(context, lambda editor: editor.create(Task, edit))


@tool(Effect.WRITES, specialist_only=True)
def update_task(arguments: TaskUpdate, context: ToolContext) -> str:
    """Change a task's own details. What you leave out stays as it is."""

    def edit(task: Task) -> tuple[Task, str]:
        if arguments.endeavour_id not in (None, task.endeavour_id):
            task = task.model_copy(update={"endeavour_id": arguments.endeavour_id or None, "phase": None})
        task = changed(task, **given(arguments, "due", "endeavour_id"))
        task = changed(task, depends_on=list(dict.fromkeys(task.depends_on)))
        return dated(task, arguments.due, context), what_changed("details", given(arguments))

    return edited(context, lambda editor: editor.change(Task, arguments.id, "rewrite", edit))


@tool(Effect.WRITES, specialist_only=True)
def add_steps(arguments: MoreSteps, context: ToolContext) -> str:
    """Add steps to a task. They are numbered on from its highest."""

    def edit(task: Task) -> tuple[Task, str]:
        longer = _with_steps(task, arguments.steps)
        return longer, f"gained step {listed(step.number for step in longer.steps[len(task.steps) :])}"

    return edited(context, lambda editor: editor.change(Task, arguments.id, "rewrite", edit))


@tool(Effect.WRITES, specialist_only=True)
def update_step(arguments: StepUpdate, context: ToolContext) -> str:
    """Start, reword, reorder or drop a step, or leave a note on it."""
    values = given(arguments, "step")

    def edit(task: Task) -> tuple[Task, str]:
        task = changed(task, steps=amended(task.steps, "step", arguments.step, **values))
        if arguments.status == "done":
            require_ready(task, [arguments.step])
        return task, what_changed(f"step {arguments.step}", values)

    return edited(context, lambda editor: editor.change(Task, arguments.id, act_of(values), edit))


@tool(Effect.WRITES, specialist_only=True)
def complete_steps(arguments: DoneSteps, context: ToolContext) -> str:
    """Mark steps as done. Give all that are done in one call."""

    def edit(task: Task) -> tuple[Task, str]:
        for number in arguments.steps:
            task = changed(
                task, steps=amended(task.steps, "step", number, status="done", note=arguments.note)
            )
        require_ready(task, arguments.steps)
        left = listed(step.number for step in task.steps if not step.finished)
        return task, f"finished step {listed(arguments.steps)}; left: {left or 'none'}"

    return edited(context, lambda editor: editor.change(Task, arguments.id, "report", edit))


@tool(Effect.WRITES, specialist_only=True)
def add_risk(arguments: NewRisk, context: ToolContext) -> str:
    """Record something that could spoil a task, or that just has."""

    def edit(task: Task) -> tuple[Task, str]:
        risk = Risk(number=next_number(task.risks), **given(arguments))
        return changed(task, risks=[*task.risks, risk]), f"gained risk {risk.number}, {risk.status}"

    return edited(context, lambda editor: editor.change(Task, arguments.id, "report", edit))


@tool(Effect.WRITES, specialist_only=True)
def update_risk(arguments: RiskUpdate, context: ToolContext) -> str:
    """Say that a risk has materialised, has been handled or no longer applies, or reword it."""
    values = given(arguments, "risk")

    def edit(task: Task) -> tuple[Task, str]:
        risks = amended(task.risks, "risk", arguments.risk, **values)
        return changed(task, risks=risks), what_changed(f"risk {arguments.risk}", values)

    return edited(context, lambda editor: editor.change(Task, arguments.id, act_of(values), edit))


def _with_steps(task: Task, steps: list[NewStep]) -> Task:
    numbered = enumerate(steps, start=next_number(task.steps))
    return changed(
        task, steps=[*task.steps, *(Step(number=number, **dict(step)) for number, step in numbered)]
    )
