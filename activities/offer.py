"""Which tools a request carries. Each costs tokens in every call, so the agent gets the everyday ones."""

from collections.abc import Iterable
from typing import Any

from pydantic import JsonValue

from activities.profile import Profile
from activities.tools.base import Tool

USE_TOOL = "use_tool"


def definitions(
    profile: Profile, tools: Iterable[Tool], agent: str | None, deepest: bool
) -> list[dict[str, Any]]:
    """A specialist is shown all that its profile lists."""
    allowed = [
        tool for tool in tools if profile.permission(tool) != "never" and not (tool.hands_over and deepest)
    ]
    if agent:
        return [tool.definition() for tool in allowed]
    ready = [tool for tool in allowed if not profile.lacks(tool)]
    shown = [tool.definition() for tool in ready if not tool.on_request]
    rest = [tool.name for tool in ready if tool.on_request]
    return [*shown, _use_tool(rest)] if rest else shown


def meant(name: str, arguments: dict[str, JsonValue]) -> tuple[str, dict[str, JsonValue]]:
    """The call inside a `use_tool`, which is what the gates judge and the journal records."""
    inner, given = arguments.get("name"), arguments.get("arguments") or {}
    if name == USE_TOOL and isinstance(inner, str) and inner and isinstance(given, dict):
        return inner[:128], given
    return name, arguments


def _use_tool(names: list[str]) -> dict[str, Any]:
    # Adding a tool to the request in mid-cycle would void the cache and the model's thinking.
    return {
        "name": USE_TOOL,
        "description": f"Call one of these, which find_tools explains: {', '.join(names)}.",
        "input_schema": {
            "type": "object",
            "properties": {"name": {"type": "string"}, "arguments": {"type": "object"}},
            "required": ["name"],
        },
    }
