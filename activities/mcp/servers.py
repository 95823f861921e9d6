"""Tools from MCP servers: who gets which, and what in the settings matches nothing."""

import asyncio
import contextlib
import difflib
import importlib
import json
import logging
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Protocol

from activities.mcp.setup import login_folder, secrets_of
from activities.mcp.status import Status
from activities.runtime.profile import Profile
from activities.runtime.secrets import Secrets
from activities.tools.base import Tool
from activities.tools.finding import find_tools
from memory.stores import Memory
from schemas.agency.specialists import MAIN
from schemas.files import FileRefused, StoredFile
from schemas.gates import SensoryEvent
from schemas.services.mcp import McpServer, is_mcp, tool_prefix

log = logging.getLogger(__name__)

_FEW, _FEW_CHARS = 10, 8_000
"""The most MCP tools that are described in every request of one agent, and the most room that they take."""


class _Agent(Protocol):
    memory: Memory
    secrets: Secrets

    @property
    def profile(self) -> Profile: ...


class McpServers:
    def __init__(self, services: _Agent) -> None:
        self._services = services
        self._keep: Callable[[str, bytes, str], StoredFile] | None = None
        self._keys: Path | None = None
        self._servers: dict[str, McpServer] = {}
        self._statuses: list[Status] = []
        self._reported: set[str] = set()
        self._changed = asyncio.Event()
        self.adopt(services.profile)

    def adopt(self, profile: Profile) -> None:
        """On the event loop. A server whose settings are the same stays connected."""
        self._profile, self._settings = profile, profile.settings.mcp
        for server in self._settings.servers.values():
            self._services.secrets.add(*secrets_of(server))
        servers = {name: server for name, server in self._settings.servers.items() if server.enabled}
        kept = {it.name: it for it in self._statuses if servers.get(it.name) == self._servers[it.name]}
        self._statuses = [kept.get(name) or Status(name, self._tell) for name in sorted(servers)]
        self._servers = servers
        self._given: dict[str, tuple[object, dict[str, Tool]]] = {}
        if servers.keys() - kept.keys():
            vars(self).pop("_deadline", None)
        self._changed.set()

    def equip(self, keep: Callable[[str, bytes, str], StoredFile], keys: Path) -> None:
        """With a way to keep a file, and the folder of keys. Call it before `run` begins."""
        self._keep, self._keys = keep, keys

    async def run(self) -> None:
        """Runs for as long as the agent does, and cleans up when cancelled."""
        while True:
            self._changed.clear()
            await asyncio.to_thread(self._report_mistakes)
            try:
                if self._statuses:
                    await self._keep_connected()
            except Exception as error:
                log.exception("The MCP client failed")
                for status in self._statuses:
                    status.tools = None
                    status.went_down(f"The MCP client failed: {error!r}")
                    status.tried.set()
            await self._changed.wait()

    async def settled(self) -> None:
        """Returns once each server has been tried, so that a first cycle sees their tools."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._deadline - time.monotonic()):
                for status in self._statuses:
                    await status.tried.wait()

    def tools(self, agent: str) -> dict[str, Tool]:
        """Named `mcp_SERVER_TOOL`, in a stable order. The main agent is `schemas.agency.specialists.MAIN`."""
        listed = [status.tools for status in self._statuses]
        earlier, tools = self._given.get(agent, (None, {}))
        if listed != earlier:
            self._given[agent] = listed, (tools := _within_bounds(self._meant_for(agent)))
        return tools

    def _meant_for(self, agent: str) -> dict[str, Tool]:
        patterns = self._in_profile(agent)
        return {
            name: tool
            for status in self._statuses
            for name, tool in (status.tools or {}).items()
            if ((server := self._servers.get(status.name)) and agent in server.agents)
            or any(fnmatchcase(name.lower(), pattern) for pattern in patterns)
        }

    def down_behind(self, tool: str) -> str | None:
        """The server that would have this tool, if it is not connected."""
        down = (status.name for status in self._statuses if status.tools is None)
        return next((name for name in down if tool.startswith(tool_prefix(name))), None)

    @cached_property
    def _deadline(self) -> float:
        """One for all cycles, so that a server that hangs costs the wait once."""
        return time.monotonic() + self._settings.startup_seconds

    async def _keep_connected(self) -> None:
        _ = self._deadline
        # The SDK takes a second or two to import, which would stop everything else.
        await asyncio.to_thread(importlib.import_module, "activities.mcp.link")
        import anyio

        from activities.mcp.link import Link

        async def keep(link: Link, scope: anyio.CancelScope) -> None:
            with scope:
                await link.keep()

        scopes: dict[Status, anyio.CancelScope] = {}
        # An anyio group, because the SDK can finish ending a server only under anyio's own cancellation.
        async with anyio.create_task_group() as links:
            while True:
                self._changed.clear()
                for status in scopes.keys() - self._statuses:
                    scopes.pop(status).cancel()
                    status.tried.set()
                for status in (status for status in self._statuses if status not in scopes):
                    link = Link(
                        status,
                        self._in_our_zone(self._servers[status.name]),
                        self._settings.check_seconds,
                        self._services.secrets,
                        self._report_mistakes,
                        self._keep_file if self._keep else None,
                        self._keys and login_folder(self._keys, status.name),
                    )
                    links.start_soon(keep, link, scopes.setdefault(status, anyio.CancelScope()))
                await self._changed.wait()
                await asyncio.to_thread(self._report_mistakes)

    def _in_our_zone(self, server: McpServer) -> McpServer:
        zone = self._profile.settings.agent.timezone or os.environ.get("TZ")
        return server.model_copy(update={"env": {"TZ": zone, **server.env}}) if zone else server

    def _keep_file(self, name: str, data: bytes) -> StoredFile:
        assert self._keep
        if any(secret.encode() in data for secret in self._services.secrets.values):
            raise FileRefused("It holds a key.")
        return self._keep(name, data, "mcp")

    def _in_profile(self, agent: str) -> list[str]:
        """A bare `*` does not count: an outside server's tools are given on purpose."""
        specialist = self._profile.roster.specialists.get(agent)
        return [name for name in specialist.tools if is_mcp(name)] if specialist else []

    def _report_mistakes(self) -> None:
        for mistake in self._mistakes():
            if mistake not in self._reported:
                self._reported.add(mistake)
                self._tell("mcp_settings", "An MCP setting matches nothing, and has no effect.", mistake)

    def _mistakes(self) -> Iterator[str]:
        agents = [MAIN, *self._profile.roster.specialists]
        for name, server in self._servers.items():
            for agent in (agent for agent in server.agents if agent not in agents):
                yield f"mcp.servers.{name}.agents: there is no agent {agent}.{_hint(agent, agents)}"
        known = [name for status in self._statuses for name in status.tools or {}]
        connected = {status.name for status in self._statuses if status.tools is not None}
        unknowable = tuple(
            tool_prefix(name).lower() for name in self._settings.servers if name not in connected
        )
        for name in self._profile.settings.authority.tools:
            if is_mcp(name) and _matches_nothing(name, known, unknowable):
                yield f"authority.tools.{name}: there is no such tool.{_hint(name, known)}"
        for agent in agents:
            for pattern in self._in_profile(agent):
                if _matches_nothing(pattern, [name.lower() for name in known], unknowable):
                    yield f"The {agent}'s tools: there is no tool {pattern}.{_hint(pattern, known)}"

    def _tell(self, name: str, text: str, detail: str) -> None:
        detail = self._services.secrets.clean(detail)
        log.warning("%s %s", text, detail)
        try:
            event = SensoryEvent(id=f"mcp/{uuid.uuid4()}", name=name, text=text, detail=detail)
            self._services.memory.librarian.write(event)
        except Exception:
            log.exception("That could not be written to the journal")


def _within_bounds(tools: dict[str, Tool]) -> dict[str, Tool]:
    """Beyond a few, all go on request. A specialist too can then look them up."""
    shown = [tool.definition() for tool in tools.values() if not tool.on_request]
    if len(shown) > _FEW or len(json.dumps(shown, ensure_ascii=False)) > _FEW_CHARS:
        tools = {name: replace(tool, on_request=True) for name, tool in tools.items()}
    return tools | {find_tools.name: find_tools} if any(tool.on_request for tool in tools.values()) else tools


def _matches_nothing(pattern: str, known: list[str], unknowable: Collection[str]) -> bool:
    """`unknowable` are the beginnings of the names that a server which is down may have."""
    stem = pattern.partition("*")[0].lower()
    pending = any(stem.startswith(prefix) or prefix.startswith(stem) for prefix in unknowable)
    return not pending and not any(fnmatchcase(name, pattern) for name in known)


def _hint(name: str, names: Collection[str]) -> str:
    return "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, names, n=1))
