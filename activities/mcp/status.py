"""How one server stands, and telling the operator when that changes."""

import asyncio
from collections.abc import Callable

from activities.tools.base import Tool

_NOTES_TOLD = 10

Tell = Callable[[str, str, str], None]
"""An event's name, its text and its detail. The model sees the text, so a server's words go in the detail."""


class Status:
    def __init__(self, name: str, tell: Tell) -> None:
        self.name = name
        self.tools: dict[str, Tool] | None = None
        """None while it is not connected."""
        self.tried = asyncio.Event()
        self._tell = tell
        self._reported = False
        self._noted: set[str] = set()

    def went_down(self, why: str) -> None:
        if not self._reported:
            self._reported = True
            self._tell("mcp_down", f"The MCP server {self.name} is down. Its tools return when it does.", why)

    def came_back(self) -> None:
        if self._reported:
            self._reported = False
            self._tell("mcp_back", f"The MCP server {self.name} is back.", "")

    def left_out(self, notes: list[str]) -> None:
        if new := [note for note in notes if note not in self._noted]:
            self._noted = set(notes)
            more = f" And {len(new) - _NOTES_TOLD} more." if len(new) > _NOTES_TOLD else ""
            text = f"Some tools of the MCP server {self.name} are not on offer."
            self._tell("mcp_tools", text, " ".join(new[:_NOTES_TOLD]) + more)
