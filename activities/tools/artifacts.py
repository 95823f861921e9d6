"""Large content."""

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool

_FOOTER_CHARS = 100


class Content(ToolInput):
    content: str
    title: str = Field(default="", max_length=200)


class Page(ToolInput):
    artifact_id: str
    offset: int = Field(default=0, ge=0, description="In characters.")


@tool(Effect.WRITES)
def store_result(arguments: Content, context: ToolContext) -> str:
    """Keep a long text out of the conversation. Save the id as a fact if you will want it on another day."""
    artifact = context.memory.artifacts.store(
        context.cycle_id, context.step, arguments.title, arguments.content, context.tainted
    )
    return f"Stored {artifact.chars:,} characters as {artifact.id}."


@tool(Effect.READS)
def retrieve_result(arguments: Page, context: ToolContext) -> str:
    """Read a stored text, or a tool result that was too long to show, a page at a time."""
    try:
        artifact, text = context.memory.artifacts.read(arguments.artifact_id)
    except LookupError:
        raise ToolError(f"There is no artifact {arguments.artifact_id}.") from None
    if arguments.offset > len(text):
        raise ToolError(f"The artifact has only {len(text)} characters.")
    context.shown([artifact])
    end = arguments.offset + context.settings.limits.tool_result_chars - _FOOTER_CHARS
    footer = f"\n[{len(text) - end} characters follow, from offset {end}.]" if end < len(text) else ""
    return text[arguments.offset : end] + footer
