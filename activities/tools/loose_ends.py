"""The loose ends. The sensorium shows the first few and names these tools, so they cost no other words."""

from pydantic import Field

from activities.loose_ends.listing import changed, listed
from activities.runtime.secrets import Secrets
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, as_tool_error, tool
from schemas.containment import Exit
from schemas.loose_ends import LooseEnd, LooseEndChange
from schemas.services.schedule import JobError
from schemas.text import headline


class WhichEnds(ToolInput):
    closed: bool = Field(default=False, description="Also the latest that were closed.")


class EndUpdate(ToolInput, LooseEndChange):
    id: str = Field(max_length=40)


@tool(Effect.READS, unlisted=True)
def list_loose_ends(arguments: WhichEnds, context: ToolContext) -> list[LooseEnd]:
    """The loose ends: the operator's promises, deadlines and awaited answers, each with its source. Act on
    one only when the operator says so."""
    return context.shown(listed(context.memory, arguments.closed))


def _as_changed(arguments: EndUpdate, context: ToolContext, secrets: Secrets) -> LooseEnd:
    if not context.message.from_operator:
        raise ToolError("Only the operator can have a loose end changed. Tell them what you have seen.")
    with as_tool_error(JobError):
        return changed(context.memory, arguments.id, arguments, secrets.clean, context.asked)


def _to_the_operator(arguments: EndUpdate, context: ToolContext, secrets: Secrets) -> Exit:
    _as_changed(arguments, context, secrets)
    return Exit(way="own", to=["The loose ends"], text=arguments.text or "")


@tool(Effect.WRITES, unlisted=True, sends=_to_the_operator, act="Change the loose end {id}.")
def update_loose_end(arguments: EndUpdate, context: ToolContext, secrets: Secrets) -> LooseEnd:
    """Correct a loose end, or close it as settled or dismissed, when the operator says so."""
    with context.memory.librarian.lock:
        end = _as_changed(arguments, context, secrets)
        if arguments.text and (context.tainted or context.trust.borrowed(arguments.text)):
            end = end.model_copy(update={"untrusted": True})
        end = context.memory.loose_ends.save(end, context.record_id, context.now, context.cycle_id)
    done = "changed" if end.state == "open" else end.state
    context.receipt(f"Loose end {done}: {headline(end.text, 60)}")
    return context.shown([end])[0]
