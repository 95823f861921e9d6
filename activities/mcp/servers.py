"""Tools from MCP servers."""

import asyncio
from typing import TYPE_CHECKING

from activities.tools.base import Tool

if TYPE_CHECKING:
    from activities.services import Services


class McpServers:
    def __init__(self, services: "Services") -> None:
        self._services = services

    async def run(self) -> None:
        """Runs for as long as the agent does, and cleans up when cancelled."""
        await asyncio.Event().wait()

    async def settled(self) -> None:
        """Returns once each server has been tried, so that a first cycle sees their tools."""

    def tools(self, agent: str) -> dict[str, Tool]:
        """Named `mcp_SERVER_TOOL`, in a stable order. The main agent is `schemas.specialists.MAIN`."""
        return {}
