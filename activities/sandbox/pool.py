"""The few sandboxes that are up at once. Each starts when it is needed, and serves one workspace."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from datetime import UTC, tzinfo

from activities.sandbox.backends import Backends
from activities.sandbox.box import SandboxError
from activities.sandbox.slot import Slot
from activities.sandbox.workspaces import Workspaces
from activities.sandbox.zone import name_and_rule
from memory.home import Home
from schemas.services.sandbox import Outcome, SandboxSettings

log = logging.getLogger(__name__)

_WAIT_SECONDS = 240


class Pool:
    def __init__(
        self, settings: SandboxSettings, home: Home, at_work: Callable[[], set[str]], zone: tzinfo = UTC
    ) -> None:
        """`at_work` names the workspaces of the specialists that have not finished."""
        self.backends = Backends(settings, home.path)
        self.workspaces = Workspaces(home.cache / "workspaces", settings.keep_workspaces)
        self.slots = [Slot(number, settings) for number in range(settings.pool)]
        self._at_work = at_work
        self._zone = zone
        self._tidying = asyncio.Lock()
        self._closed = False

    @contextlib.asynccontextmanager
    async def lease(self, workspace: str) -> AsyncIterator[Slot]:
        deadline = time.monotonic() + _WAIT_SECONDS
        while not (slot := self._place(workspace, await asyncio.to_thread(self._at_work))):
            if time.monotonic() > deadline:
                raise SandboxError(
                    f"Nothing was run: every sandbox was busy for {_WAIT_SECONDS} s (sandbox.pool)."
                )
            await asyncio.sleep(0.2)
        slot.workspace = workspace
        slot.users += 1
        try:
            async with slot.changing:
                await self._make_ready(slot, workspace)
            yield slot
        finally:
            slot.users -= 1
            slot.last_used = time.monotonic()

    async def stop_server(self, port: int, workspace: str) -> Outcome | None:
        """Another's can be stopped once its specialist has finished, but its output is not given."""
        at_work = await asyncio.to_thread(self._at_work)
        slot = next((slot for slot in self.slots if port in slot.relays), None)
        if slot is None:
            ports = ", ".join(str(port) for slot in self.slots for port in slot.ports)
            raise SandboxError(f"There is no server on port {port}. Ports in use: {ports or 'none'}.")
        own = slot.box_workspace == workspace
        if not own and slot.box_workspace in at_work:
            raise SandboxError(f"The server on port {port} belongs to a specialist that is still at work.")
        outcome = await slot.server(port, stop=True)
        return outcome if own else None

    async def check_health(self) -> None:
        """Restarts the sandboxes that fail to answer, and ends those that nobody needs."""
        for slot in self.slots:
            if not slot.box:
                continue
            with contextlib.suppress(SandboxError):
                await slot.box.ask("ping")
            async with slot.changing:
                at_work = await asyncio.to_thread(self._at_work)
                if slot.workspace and (slot.users or slot.workspace in at_work):
                    await self._make_ready(slot, slot.workspace)
                elif not (slot.ports and slot.box and slot.box.alive):
                    slot.workspace = None
                    await slot.empty()

    async def close(self) -> None:
        async def close(slot: Slot) -> None:
            async with slot.changing:
                await slot.empty()

        self._closed = True
        await asyncio.gather(*map(close, self.slots))

    def _place(self, workspace: str, at_work: set[str]) -> Slot | None:
        """Files outlast a sandbox, so an idle one can be taken. A server is given up last."""
        if own := next((slot for slot in self.slots if slot.workspace == workspace), None):
            return own
        idle = (slot for slot in self.slots if not (slot.users or (slot.ports and slot.workspace in at_work)))
        return min(
            idle, key=lambda slot: (bool(slot.ports), slot.workspace in at_work, slot.last_used), default=None
        )

    async def _make_ready(self, slot: Slot, workspace: str) -> None:
        if self._closed:
            raise SandboxError("Nothing was run: the agent is stopping.")
        if slot.box and slot.box_workspace == workspace:
            if slot.box.alive:
                return
            log.warning("Sandbox %d has failed, and is being restarted.", slot.number)
            slot.restarts += 1
        await slot.empty()
        async with self._tidying:
            leased = {name for each in self.slots for name in (each.workspace, each.box_workspace) if name}
            await asyncio.to_thread(lambda: self.workspaces.prune(self._at_work() | leased))
            path = await asyncio.to_thread(self.workspaces.open, workspace)
        slot.box, slot.box_workspace = await self.backends.start(path), workspace
        name, rule = name_and_rule(self._zone)
        slot.box.tell("set_zone", zone=name, rule=rule)
