"""What the work on mail needs of the agent."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from activities.runtime.profile import Profile
from activities.runtime.secrets import Secrets
from memory.home import Home
from memory.stores import Memory
from schemas.settings import Settings


@dataclass(frozen=True)
class Post:
    settings: Settings
    memory: Memory
    home: Home
    secrets: Secrets
    started: datetime
    """When the agent did."""


class Running(Protocol):
    """An agent, of which only these parts are used."""

    memory: Memory
    home: Home
    secrets: Secrets
    started: datetime

    @property
    def profile(self) -> Profile: ...


class MailWork:
    def __init__(self, services: Post | Running) -> None:
        if not isinstance(services, Post):
            services = Post(
                services.profile.settings, services.memory, services.home, services.secrets, services.started
            )
        self._post = services
        self._settings = services.settings
        self._memory = services.memory
        self._librarian = services.memory.librarian
