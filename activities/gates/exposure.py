"""What a cycle has in view: text from outside, and things of the operator's. All from typed records."""

from memory.stores import Memory
from schemas.agency.delegation import DelegationStarted
from schemas.containment import Exposure
from schemas.cycle_log import ContextAssembled, CycleFinished, Message, ToolCall, ToolResult

_IMPERSONAL = ("calculator", "get_current_datetime", "read_skill", "find_tools", "web_search", "fetch_url")
"""Tools whose results hold nothing of the operator's, and nothing that the agent stored."""


def outside_in_view(memory: Memory, message: Message) -> list[Exposure]:
    """A specialist shares its cycle's answer, since its instruction was written with all of this in view."""
    librarian, cycle_id = memory.librarian, message.cycle_id
    context = librarian.get(ContextAssembled, f"{cycle_id}/context")
    ways: dict[Exposure, bool] = {
        "message": bool(message.untrusted or message.quoted or message.files),
        "result": any(result.untrusted for result in librarian.of_cycle(ToolResult, cycle_id)),
        "instruction": any(started.untrusted for started in librarian.of_cycle(DelegationStarted, cycle_id)),
        "conversation": any(past.untrusted for past in exchanges_before(memory, message)),
        "memory": bool(context and context.untrusted),
    }
    if found := [way for way, holds in ways.items() if holds]:
        return found
    # An order that is paraphrased into a fact, a job or a reply loses its mark, and is an order still.
    return ["notes"] if memory.addresses.ever_exposed() and saw_private(memory, message) else []


def saw_private(memory: Memory, message: Message) -> bool:
    """Whether the cycle has seen more than a stranger's own mail and the public web."""
    librarian, cycle_id = memory.librarian, message.cycle_id
    if message.source not in ("email", "external") or librarian.count(Message) > 1:
        return True
    return any(_personal(memory, message, result) for result in librarian.of_cycle(ToolResult, cycle_id))


def exchanges_before(memory: Memory, message: Message) -> list[CycleFinished]:
    """The conversation that the cycle was shown, oldest first."""
    context = memory.librarian.get(ContextAssembled, f"{message.cycle_id}/context")
    if not (context and context.first_exchange):
        return []
    return memory.inbox.conversation(10**9, context.first_exchange)


def _personal(memory: Memory, message: Message, result: ToolResult) -> bool:
    if result.name in (*_IMPERSONAL, "send_email") or result.name.startswith(("agent_", "team_")):
        return False
    call = memory.librarian.require(ToolCall, str(result.parent_id))
    return not (result.name == "read_message" and call.input.get("id") == message.labels.get("id"))
