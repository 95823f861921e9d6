"""Endeavours, with their phases."""

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolInput, tool
from activities.work.editing import (
    DueDate,
    Note,
    Number,
    OfEndeavour,
    Text,
    Title,
    act_of,
    dated,
    edited,
    given,
    what_changed,
)
from character.work.edits import WorkError, amended, changed, listed, next_number
from schemas.agency.work import Endeavour, PartStatus, Phase


class NewPhase(ToolInput):
    title: Text
    due: DueDate = ""


class NewEndeavour(ToolInput):
    title: Title
    goal: Note = Field(default="", description="What is true once it is done.")
    phases: list[NewPhase] = Field(default=[], max_length=40, description="In order, numbered from 1.")
    due: DueDate = ""


class EndeavourUpdate(OfEndeavour):
    title: Title | None = None
    goal: Note | None = None
    due: DueDate | None = None


class AnotherPhase(NewPhase, OfEndeavour):
    before: Number | None = Field(default=None, description="The phase that it precedes. Else it goes last.")


class PhaseUpdate(OfEndeavour):
    phase: Number
    status: PartStatus | None = None
    note: Note | None = None
    title: Text | None = None
    due: DueDate | None = None


class DonePhase(OfEndeavour):
    phase: Number
    note: Note | None = None


@tool(Effect.WRITES, specialist_only=True)
def create_endeavour(arguments: NewEndeavour, context: ToolContext) -> str:
    """Make an endeavour: a goal that takes several tasks, in phases."""

    def edit(endeavour: Endeavour) -> tuple[Endeavour, str]:
        phases = [_phase(number, phase, context) for number, phase in enumerate(arguments.phases, start=1)]
        endeavour = changed(endeavour, title=arguments.title, goal=arguments.goal, phases=phases)
        return dated(endeavour, arguments.due, context), "created"

    return edited(context, lambda editor: editor.create(Endeavour, edit))


@tool(Effect.WRITES, specialist_only=True)
def update_endeavour(arguments: EndeavourUpdate, context: ToolContext) -> str:
    """Change an endeavour's own details. What you leave out stays as it is."""

    def edit(endeavour: Endeavour) -> tuple[Endeavour, str]:
        endeavour = dated(changed(endeavour, **given(arguments, "due")), arguments.due, context)
        return endeavour, what_changed("details", given(arguments))

    return edited(context, lambda editor: editor.change(Endeavour, arguments.id, "rewrite", edit))


@tool(Effect.WRITES, specialist_only=True)
def add_phase(arguments: AnotherPhase, context: ToolContext) -> str:
    """Add a phase to an endeavour."""

    def edit(endeavour: Endeavour) -> tuple[Endeavour, str]:
        phases, numbers = list(endeavour.phases), [phase.number for phase in endeavour.phases]
        if arguments.before and arguments.before not in numbers:
            raise WorkError(f"There is no phase {arguments.before}. It has: {listed(numbers) or 'none'}.")
        phase = _phase(next_number(phases), arguments, context)
        phases.insert(numbers.index(arguments.before) if arguments.before else len(phases), phase)
        return changed(endeavour, phases=phases), f"gained phase {phase.number}"

    return edited(context, lambda editor: editor.change(Endeavour, arguments.id, "rewrite", edit))


@tool(Effect.WRITES, specialist_only=True)
def update_phase(arguments: PhaseUpdate, context: ToolContext) -> str:
    """Start, reword, reschedule or drop a phase, or leave a note on it."""
    values = given(arguments, "phase")

    def edit(endeavour: Endeavour) -> tuple[Endeavour, str]:
        number = arguments.phase
        if arguments.status in ("done", "dropped"):
            _require_no_open_task(endeavour, number, context)
        phases = amended(endeavour.phases, "phase", number, **given(arguments, "phase", "due"))
        phases = [dated(each, arguments.due, context) if each.number == number else each for each in phases]
        return changed(endeavour, phases=phases), what_changed(f"phase {number}", values)

    return edited(context, lambda editor: editor.change(Endeavour, arguments.id, act_of(values), edit))


@tool(Effect.WRITES, specialist_only=True)
def complete_phase(arguments: DonePhase, context: ToolContext) -> str:
    """Mark a phase as done, and start the next. Its tasks must have ended."""

    def edit(endeavour: Endeavour) -> tuple[Endeavour, str]:
        _require_no_open_task(endeavour, arguments.phase, context)
        phases = amended(endeavour.phases, "phase", arguments.phase, status="done", note=arguments.note)
        summary = f"finished phase {arguments.phase}"
        if following := next((phase for phase in phases if not phase.finished), None):
            phases = amended(phases, "phase", following.number, status="active")
            summary += f"; phase {following.number} is active"
        return changed(endeavour, phases=phases), summary

    return edited(context, lambda editor: editor.change(Endeavour, arguments.id, "report", edit))


def _phase(number: int, phase: NewPhase, context: ToolContext) -> Phase:
    return dated(Phase(number=number, title=phase.title), phase.due, context)


def _require_no_open_task(endeavour: Endeavour, phase: int, context: ToolContext) -> None:
    tasks = context.memory.work.related(endeavour)
    if left := [task.id for task in tasks if task.phase == phase and not task.closed]:
        raise WorkError(f"Phase {phase} has unfinished tasks: {listed(left)}. End or move those first.")
