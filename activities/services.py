"""What the activities of one running agent share."""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from typing import ParamSpec, TypeVar

from activities.events import Events
from activities.model.client import Model
from activities.profile import Profile
from activities.secrets import Secrets
from memory.home import Home
from memory.stores import Memory
from schemas.base import now

P = ParamSpec("P")
T = TypeVar("T")


class Services:
    def __init__(self, home: Home, profile: Profile, memory: Memory, secrets: Secrets) -> None:
        self.home = home
        self.profile = profile
        self.memory = memory
        self.secrets = secrets
        self.model = Model(profile.settings.models, memory, secrets)
        self.events = Events()
        self.started = now()
        memory.librarian.listeners.append(self.events.announce)


class Activities:
    """The base of each group of activities."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._profile = services.profile
        self._settings = services.profile.settings
        self._memory = services.memory
        self._librarian = services.memory.librarian


def threaded(function: Callable[P, T]) -> Callable[P, Awaitable[T]]:
    """Run disk work off the event loop. Unlike a sync activity, it is never interrupted in mid-write."""

    @functools.wraps(function)
    async def in_thread(*args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.to_thread(function, *args, **kwargs)

    return in_thread
