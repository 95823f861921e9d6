"""Turning to the operator, and to what they wrote."""

from pydantic import Field

from activities.skills.finding import catalogue
from activities.skills.library import folder_name
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, as_tool_error, tool
from character.skills import bundled_files, described, is_shipped, read_bundled
from schemas.errors import OperatorError
from schemas.gates import GateVerdict, approval_id
from schemas.meta import FalsePositive
from schemas.skills import SkillUsed


class Question(ToolInput):
    question: str = Field(min_length=1, max_length=4_000)


class Dispute(ToolInput):
    verdict_id: str = Field(description="As given in the refusal: gv-…")
    reason: str = Field(min_length=1, max_length=1_000)


class SkillName(ToolInput):
    name: str
    file: str = ""


@tool(Effect.WRITES, asks_operator=True)
def request_human_input(arguments: Question, context: ToolContext) -> str:
    """Ask the operator and wait, perhaps for hours. Only in mid-work: otherwise ask in your reply."""
    # The cycle has done the waiting, and dispatch has checked the answer's signature.
    decision = context.memory.inbox.decision(approval_id(context.cycle_id, context.step))
    if decision is None:
        raise ToolError("The question was not put to the operator. Ask it in your reply.")
    return f"The operator answered: {decision.text or 'yes'}"


@tool(Effect.WRITES, on_request=True)
def report_false_positive(arguments: Dispute, context: ToolContext) -> str:
    """Note that you think a refusal was mistaken. It loosens no gate; the operator hears if it recurs."""
    librarian = context.memory.librarian
    verdict = librarian.get(GateVerdict, arguments.verdict_id)
    if verdict is None or verdict.decision != "reject":
        raise ToolError(f"{arguments.verdict_id} is not the id of a refusal.")
    librarian.write(FalsePositive(id=context.record_id, cycle_id=context.cycle_id, **dict(arguments)))
    return "Noted. The refusal stands."


@tool(Effect.READS)
def read_skill(arguments: SkillName, context: ToolContext) -> str:
    """Read a skill, or one of its files."""
    skills = context.skills
    alike = (it for it in skills.values() if folder_name(it.name) == folder_name(arguments.name))
    if not (skill := skills.get(arguments.name) or next(alike, None)):
        if len(described(skills)) < len(skills):
            return f"No skill has that name. Read the one that fits.\n{catalogue(skills, arguments.name)}"
        # The prompt names them all.
        context.traits.append("impersonal")
        raise ToolError(f"There is no such skill. There are: {', '.join(skills) or 'none'}.")
    # What the operator has taught it may be private.
    context.traits += ["impersonal"] if is_shipped(skill) and not arguments.file else []
    if not arguments.file:
        context.memory.librarian.write(
            SkillUsed(id=context.record_id, cycle_id=context.cycle_id, name=skill.name)
        )
        if not (files := ", ".join(bundled_files(skill))):
            return skill.body
        run = f"To run one, the coder first copies them into its sandbox, from skill:{skill.name}"
        return f"{skill.body}\n\n[Its files, which read_skill also opens: {files}]\n[{run}]"
    with as_tool_error(OperatorError):
        return read_bundled(skill, arguments.file)
