"""Whether a tool call may run, and the record of what became of it."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from activities.operator.authority import approved_call, cleared, operator_approved
from activities.operator.standing_permissions import Permissions, waives_asking
from activities.runtime.services import Services
from activities.tools.base import Effect, Tool, ToolContext, ToolError
from memory.backup.restored import MAY_HAVE_HAPPENED
from schemas import ids
from schemas.containment import Permit
from schemas.cycle_log import Evidence, Provenance, ToolCall, ToolIntent, ToolResult, Trait
from schemas.gates import ApprovalRequested, GateVerdict, approval_id, verdict_id
from schemas.services.mcp import is_mcp
from schemas.settings import Permission
from schemas.steps import ToolOutcome, ToolStep
from schemas.text import clip, escape, headline

_RECEIPT_CHARS = 200


class Held(ToolError):
    """The call is not at fault, but the model has news to hear before it acts."""


def set_to_ask(services: Services, tool: Tool) -> bool:
    """By config.toml, unless a standing permission has since said otherwise."""
    profile = services.profile
    if profile.permission(tool) != "ask":
        return False
    standing = Permissions(services.home, services.memory.librarian).standing()
    return not waives_asking(standing, tool.name, set_by_name=tool.name in profile.settings.authority.tools)


def exceptions_to(services: Services, given: Permit) -> list[str]:
    """What a standing permission for a tool leaves as it was, in words."""
    if given.kind != "tool":
        return []
    known = services.profile.tools | services.tools(None)
    tools = [tool for name, tool in sorted(known.items()) if fnmatchcase(name, given.value)]
    if not tools:
        return ["No tool has such a name at present."]
    told = {
        "config.toml still forbids {}.": [t for t in tools if services.profile.permission(t) == "never"],
        "You are still asked about {}, which config.toml names. Allow it by its whole name.": [
            tool for tool in tools if set_to_ask(services, tool)
        ],
        "You are still asked if outside text may have chosen an address or a recipient for {}.": [
            tool for tool in tools if tool.sends and tool.effect is Effect.OUTSIDE and not tool.group
        ],
    }
    return [words.format(", ".join(tool.name for tool in those)) for words, those in told.items() if those]


def permit(services: Services, call: ToolCall, step: ToolStep) -> Tool:
    """Raises `ToolError` unless the journal shows leave for this very call."""
    memory, profile = services.memory, services.profile
    tool = services.tool(call.name, call.agent)
    if tool is None and is_mcp(call.name):
        raise ToolError(f"Not run: the server behind {call.name} is not connected.")
    # A cycle keeps the settings that it began with, but not leave that has since been taken away.
    if tool is None or "never" in (profile.permission(tool), _newest_permission(services, tool)):
        raise ToolError(f"Not run: the operator does not allow {call.name}.")
    verdict = memory.librarian.get(GateVerdict, verdict_id(step.cycle_id, step.step))
    if verdict is None or not cleared(services.home, memory, verdict):
        decision = memory.inbox.decision(approval_id(step.cycle_id, step.step))
        if decision is None:
            raise ToolError("Not run: the tool gate has not cleared this call.")
        if decision.outcome == "approved":
            raise ToolError("Not run: its approval was signed with another key. Make the call again.")
        if decision.withdrawer_id:
            raise Held("Not run: its card was withdrawn, after a later message of your operator's.")
        if decision.outcome == "expired":
            raise ToolError("Not run: the operator did not answer in time, which counts as denied.")
        raise ToolError(f"Not run: the operator denied it. {decision.text}".strip())
    if not verdict.needs_approval and verdict.layer != "override" and set_to_ask(services, tool):
        raise ToolError(f"Not run: {call.name} now needs the operator's approval. Make the call again.")
    if services.may_be_repeat(tool, step.cycle_id) and not verdict.needs_approval:
        raise ToolError(f"Not run. {MAY_HAVE_HAPPENED} Make the call again, and the operator is asked.")
    if memory.inbox.finished(step.cycle_id) or memory.inbox.stopped(step.cycle_id):
        raise ToolError("Not run: the cycle has ended.")
    return tool


def consented(services: Services, call: ToolCall, tool: Tool, context: ToolContext) -> bool:
    """Raises `ToolError` if the call needs the operator's yes, and has none to the change as it now is."""
    if not tool.asks:
        return False
    librarian = services.memory.librarian
    verdict = approved_call(services.home, services.memory, context.cycle_id, context.step)
    basis = librarian.require(ApprovalRequested, verdict.approval).basis if verdict else ""
    # An earlier attempt passed this check, and may since have made the change.
    if librarian.has(ToolIntent.store, ids.intent(context.cycle_id, context.step)):
        return bool(basis)
    asking = tool.asks(tool.parse(call.input), context)
    if asking and asking.basis != basis and not asking.optional:
        why = "what it replaces has changed since the operator saw the card" if basis else "it needs a card"
        raise ToolError(f"Not run: {why}. Look again, and make the call anew.")
    return bool(asking and asking.basis == basis)


def _newest_permission(services: Services, tool: Tool) -> Permission:
    newest = services.live.newest
    return "never" if tool.hands_over and tool.name not in newest.tools else newest.permission(tool)


def record_result(
    services: Services,
    step: ToolStep,
    success: bool,
    text: str,
    *,
    untrusted: bool = False,
    elapsed_ms: int = 0,
    evidence: Sequence[Evidence] = (),
    preface: str = "",
    held: bool = False,
    sources: Sequence[Provenance] = (),
    traits: Sequence[Trait] = (),
    receipts: Sequence[str] = (),
    warned: bool = False,
) -> ToolOutcome:
    """`preface` is the runtime's own word: it is never cut, nor marked as untrusted."""
    memory, clean = services.memory, services.secrets.clean
    call = memory.librarian.require(ToolCall, ids.call(step.cycle_id, step.step))
    text = clean(text) if text.strip() else "(no output)"
    limit, artifact_id, footer = services.profile.settings.limits.tool_result_chars, None, ""
    if len(text) > limit:
        artifact_id = memory.artifacts.store(step.cycle_id, step.step, call.name, text, untrusted).id
        footer = f"\n[Cut at {limit} of {len(text)} characters. retrieve_result reads on in {artifact_id}.]"
        text = text[:limit]
    tool = services.profile.tools.get(call.name)
    note = _note(services, step)
    result = ToolResult(
        id=ids.result(step.cycle_id, step.step),
        cycle_id=step.cycle_id,
        parent_id=call.id,
        tool_use_id=call.tool_use_id,
        name=call.name,
        success=success,
        receipts=[as_receipt(services, done) for done in receipts],
        as_expected=success and bool(receipts) and not (warned or note),
        content=note + preface + (f"<untrusted>{escape(text)}</untrusted>" if untrusted else text) + footer,
        artifact_id=artifact_id,
        untrusted=untrusted,
        elapsed_ms=elapsed_ms,
        held=held,
        traits=[*(tool.traits if tool else ()), *traits],
        sources=[
            each.model_copy(update={"origin": clean(each.origin), "text": each.text and clean(each.text)})
            for each in sources
        ],
        evidence=[Evidence(kind=item.kind, value=clip(clean(item.value), 500)) for item in evidence[:100]],
    )
    return outcome_of(memory.librarian.write(result))


def as_receipt(services: Services, done: str) -> str:
    return headline(services.secrets.clean(done), _RECEIPT_CHARS)


def _note(services: Services, step: ToolStep) -> str:
    """What the operator wrote as they approved the call."""
    memory = services.memory
    verdict = memory.librarian.get(GateVerdict, verdict_id(step.cycle_id, step.step))
    if not (
        verdict and verdict.needs_approval and operator_approved(services.home, memory, verdict.approval)
    ):
        return ""
    request = memory.librarian.get(ApprovalRequested, verdict.approval)
    decision = memory.inbox.decision(verdict.approval)
    if not (request and request.kind == "tool" and decision and decision.text.strip()):
        return ""
    return f"[The operator approved this call, and added: {decision.text.strip()}]\n"


def outcome_of(result: ToolResult) -> ToolOutcome:
    opening = clip(result.content, 300)
    return ToolOutcome(
        success=result.success, result=opening, held=result.held, as_expected=result.as_expected
    )
