"""The sandboxes of one running agent."""

import asyncio
import logging
from collections.abc import Awaitable
from typing import TYPE_CHECKING

from activities.sandbox.pool import Pool
from activities.sandbox.workspaces import workspace_name
from schemas.cycle_log import ToolCall

if TYPE_CHECKING:
    from activities.services import Services

log = logging.getLogger(__name__)


class Sandbox:
    def __init__(self, services: "Services") -> None:
        self._services = services
        self.pool = Pool(services.profile.settings.sandbox, services.home, self._at_work)
        self.operator_told = False
        """Of the backend's caveats, which they hear once each time that the agent is started."""

    async def run(self) -> None:
        """Runs for as long as the agent does, and cleans up when cancelled."""
        try:
            # An agent that has never run code has nothing to sweep, and starts no process to find that out.
            if self.pool.workspaces.root.exists():
                await _logging_failure(self.pool.backends.sweep())
            while True:
                await asyncio.sleep(self._services.profile.settings.sandbox.health_seconds)
                await _logging_failure(self.pool.check_health())
        finally:
            await _logging_failure(self.pool.close())

    def workspace_of(self, cycle_id: str, delegation_step: str) -> str:
        """By the journal alone, so it is the same at every call, and after a restart."""
        memory = self._services.memory
        started = memory.delegations.started(cycle_id, delegation_step)
        call = memory.librarian.get(ToolCall, str(started.parent_id)) if started else None
        return workspace_name(cycle_id, delegation_step, str(call.input["instruction"]) if call else "")

    def _at_work(self) -> set[str]:
        started = self._services.memory.delegations.open()
        return {self.workspace_of(delegation.cycle_id, delegation.step) for delegation in started}


async def _logging_failure(work: Awaitable[None]) -> None:
    try:
        await work
    except Exception:
        log.exception("Looking after the sandboxes failed")
