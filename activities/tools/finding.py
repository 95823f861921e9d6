"""Finding the tools that a request names and does not describe."""

import re

from activities.tools.base import Effect, Tool, ToolContext, ToolInput, tool

_MOST = 6


class Wanted(ToolInput):
    query: str = ""


@tool(Effect.READS)
def find_tools(arguments: Wanted, context: ToolContext) -> list[dict[str, object]] | dict[str, str]:
    """Explain use_tool's tools, by name or subject."""
    words = set(re.findall(r"\w{3,}", arguments.query.lower()))
    tools = [each for each in context.tools.values() if each.on_request]

    def fit(each: Tool) -> int:
        told = f"{each.name} {each.description}".lower()
        return 10 * (each.name in words) + sum(word in told for word in words)

    if found := sorted(filter(fit, tools), key=fit, reverse=True)[:_MOST]:
        return [each.definition() for each in found if 2 * fit(each) > fit(found[0]) or each.name in words]
    return {each.name: each.description for each in tools}
