"""The sandboxes of one running agent."""

import asyncio
import contextlib
import logging
import shutil
from collections.abc import Awaitable
from typing import Protocol

from activities.runtime.profile import Profile
from activities.runtime.secrets import Secrets
from activities.sandbox.box import SandboxError
from activities.sandbox.inventory import describe
from activities.sandbox.pool import Pool
from activities.sandbox.workspaces import workspace_name
from memory.home import Home, operator_zone
from memory.stores import Memory
from schemas.cycle_log import ToolCall

log = logging.getLogger(__name__)


class _Agent(Protocol):
    home: Home
    memory: Memory
    secrets: Secrets

    @property
    def profile(self) -> Profile: ...


class Sandbox:
    def __init__(self, services: _Agent) -> None:
        self._memory, self._secrets = services.memory, services.secrets
        self._settings = services.profile.settings.sandbox
        self.pool = Pool(
            self._settings, services.home, self._at_work, operator_zone(services.profile.settings)
        )
        self._inventory, self._looking = "", asyncio.Lock()
        self.operator_told = False
        """Of the backend's caveats, which they hear once each time that the agent is started."""

    async def run(self) -> None:
        """Runs for as long as the agent does, and cleans up when cancelled."""
        try:
            # An agent that has never run code has nothing to sweep, and starts no process to find that out.
            if self.pool.workspaces.root.exists():
                await _logging_failure(self.pool.backends.sweep())
            while True:
                await asyncio.sleep(self._settings.health_seconds)
                await _logging_failure(self.pool.check_health())
        finally:
            await _logging_failure(self.pool.close())

    def workspace_of(self, cycle_id: str, delegation_step: str) -> str:
        """By the journal alone, so it is the same at every call, and after a restart."""
        memory = self._memory
        started = memory.delegations.started(cycle_id, delegation_step)
        call = memory.librarian.get(ToolCall, str(started.parent_id)) if started else None
        return workspace_name(cycle_id, delegation_step, str(call.input["instruction"]) if call else "")

    async def inventory(self) -> str:
        """For a coder's briefing. A sandbox is asked once. Empty if none can be started."""
        async with self._looking, contextlib.AsyncExitStack() as stack:
            if not self._inventory:
                with contextlib.suppress(SandboxError, OSError, ValueError):
                    empty = await asyncio.to_thread(self.pool.workspaces.open, ".inventory")
                    stack.callback(shutil.rmtree, empty, ignore_errors=True)
                    box = await self.pool.backends.start(empty)
                    stack.push_async_callback(box.close)
                    self._inventory = await describe(box, self.pool.backends.network)
            return self._inventory

    def notice(self) -> str:
        return self._secrets.clean(self.pool.backends.describe())

    def _at_work(self) -> set[str]:
        started = self._memory.delegations.open()
        return {self.workspace_of(delegation.cycle_id, delegation.step) for delegation in started}


async def _logging_failure(work: Awaitable[None]) -> None:
    try:
        await work
    except Exception:
        log.exception("Looking after the sandboxes failed")
