"""What the Project Manager's tools share: the types of their arguments, and how a change is reported."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, StringConstraints

from activities.tools.base import ToolContext, ToolInput, as_tool_error
from character.work.edits import WorkError, read_due
from memory.work.authors import Act, Author
from memory.work.editor import Editor
from memory.work.store import ids_in
from schemas.agency.work import Change, Endeavour, Phase, Task

D = TypeVar("D", Task, Endeavour, Phase)


def _one_line(value: Any) -> Any:
    return " ".join(value.split()) if isinstance(value, str) else value


def _id(value: Any) -> Any:
    named = ids_in(value) if isinstance(value, str) and len(value) <= 30 else []
    return named[0] if len(named) == 1 else value


Title = Annotated[str, StringConstraints(min_length=1, max_length=200), BeforeValidator(_one_line)]
Text = Annotated[str, StringConstraints(min_length=1, max_length=1_000), BeforeValidator(_one_line)]
Note = Annotated[str, StringConstraints(max_length=1_000), BeforeValidator(_one_line)]
Number = Annotated[int, Field(ge=1, le=9_999)]
DueDate = Annotated[str, Field(max_length=80, description='"Friday" or "2030-12-31 17:00". "" for none.')]
TaskId = Annotated[str, StringConstraints(pattern=r"^t[0-9]{1,9}$"), BeforeValidator(_id)]
EndeavourId = Annotated[str, StringConstraints(pattern=r"^e[0-9]{1,9}$"), BeforeValidator(_id)]
WorkId = Annotated[str, StringConstraints(pattern=r"^[te][0-9]{1,9}$"), BeforeValidator(_id)]


class OfWork(ToolInput):
    id: WorkId


class OfTask(ToolInput):
    id: TaskId


class OfEndeavour(ToolInput):
    id: EndeavourId


def edited(context: ToolContext, edit: Callable[[Editor], Change]) -> str:
    author = Author(context.message, context.record_id, context.tainted, context.now, context.agent)
    with as_tool_error(WorkError):
        change = edit(Editor(context.memory, author))
    done = f"{change.item.id} {change.summary}"
    context.note("work", done)
    context.receipt(done)
    return f"{done}."


def dated(shape: D, due: str | None, context: ToolContext) -> D:
    """None leaves the due date as it is, and "" removes it."""
    return (
        shape
        if due is None
        else shape.model_copy(update={"due": read_due(due, context.memory.zone, context.now)})
    )


def given(arguments: ToolInput, *but: str) -> dict[str, Any]:
    """The arguments that have a value, apart from the id and those named."""
    return {name: value for name, value in arguments if value is not None and name not in ("id", *but)}


def act_of(values: dict[str, Any]) -> Act:
    """A status or a note only reports on a step, phase or risk, unless it drops it."""
    reports = values.keys() <= {"status", "note"} and values.get("status") != "dropped"
    return "report" if reports else "rewrite"


def what_changed(noun: str, values: dict[str, Any]) -> str:
    """For a summary. A status is one of our own words, so it can be quoted."""
    told = (f"status to {value}" if name == "status" else name for name, value in values.items())
    return f"changed {noun}: {', '.join(told)}"
