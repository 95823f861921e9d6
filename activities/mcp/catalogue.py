"""A server's list of tools, as tools of our own. Its hints, such as "read only", are not believed."""

import json
import re
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from mcp import types
from pydantic import JsonValue

from activities.mcp.schema import Schema, Unusable
from activities.tools.base import Effect, Tool, ToolContext, ToolError, ToolInput
from schemas.ids import hashed
from schemas.services.mcp import tool_prefix
from schemas.text import clip, headline

Caller = Callable[[str, dict[str, Any]], Awaitable[str]]

MOST_CHARS = 2_000_000
"""Of one server's definitions."""
_LONGEST_NAME = 64
_LONGEST_DESCRIPTION = 2_000


class Arguments(ToolInput):
    values: dict[str, Any]


@dataclass(frozen=True)
class McpTool(Tool):
    schema: Schema = field(kw_only=True)

    def definition(self) -> dict[str, Any]:
        description = self.description
        if not self.schema.offered:
            description += f"\n\nIts arguments must fit this JSON Schema: {self.schema.text}"
        offered = self.schema.offered or {"type": "object"}
        return {"name": self.name, "description": description, "input_schema": offered}

    def parse(self, arguments: dict[str, JsonValue]) -> Arguments:
        if faults := self.schema.faults(arguments):
            hint = " find_tools has its schema." * self.on_request
            raise ToolError(f"Invalid arguments for {self.name}. {'; '.join(faults)}.{hint}")
        return Arguments(values=arguments)


def catalogue(
    server: str, wanted: list[str], listed: list[types.Tool], call: Caller
) -> tuple[dict[str, Tool], list[str]]:
    """The tools in order of name, and a sentence on each that is left out."""
    theirs = {found.name: found for found in listed}
    notes = [
        f"Its tools setting names {pattern}, which it does not have."
        for pattern in wanted
        if not any(fnmatchcase(name, pattern) for name in theirs)
    ]
    tools: dict[str, Tool] = {}
    room = MOST_CHARS
    for original, name in sorted(_names(server, list(theirs)).items(), key=lambda pair: pair[1]):
        if not any(fnmatchcase(original, pattern) for pattern in wanted):
            continue
        try:
            tool = _tool(server, name, theirs[original], call)
            if (size := len(json.dumps(tool.definition(), ensure_ascii=False))) > room:
                raise Unusable(
                    f"the server's tools take over {MOST_CHARS:,} characters. Choose some with tools"
                )
        except Unusable as reason:
            notes.append(f"{headline(original)} is left out: {reason}.")
            continue
        tools[name], room = tool, room - size
    return tools, notes


def _names(server: str, originals: list[str]) -> dict[str, str]:
    """A name that is too long, or would collide once made valid, ends in a hash of the original."""
    prefix = tool_prefix(server)
    names = {original: prefix + re.sub(r"[^a-zA-Z0-9_-]", "_", original) for original in originals}
    uses = Counter(names.values())
    for original, name in names.items():
        if len(name) > _LONGEST_NAME or (uses[name] > 1 and name != prefix + original):
            digest = hashed(original, 8)
            names[original] = f"{name[: _LONGEST_NAME - 9]}_{digest}"
    return names


def _tool(server: str, name: str, theirs: types.Tool, call: Caller) -> McpTool:
    async def run(arguments: Arguments, context: ToolContext) -> str:
        context.read(server)
        return await call(theirs.name, arguments.values)

    description = clip((theirs.description or "").strip() or theirs.title or name, _LONGEST_DESCRIPTION)
    schema = Schema(theirs.input_schema)
    return McpTool(
        name,
        description,
        Arguments,
        Effect.OUTSIDE,
        run,
        on_request=not schema.portable,
        group=f"{tool_prefix(server)}*",
        schema=schema,
    )
