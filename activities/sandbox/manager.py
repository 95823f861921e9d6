"""Running code in isolation."""

import asyncio
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from activities.services import Services


class Sandbox:
    def __init__(self, services: "Services") -> None:
        self._services = services

    async def run(self) -> None:
        """Runs for as long as the agent does, and cleans up when cancelled."""
        await asyncio.Event().wait()
