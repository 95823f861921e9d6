"""A home has one writer: the command itself if no agent runs, else the agent."""

import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import click

from api.client import AgentClient, NotRunning

if TYPE_CHECKING:
    from memory.home import Home

T = TypeVar("T")

_PATIENCE_SECONDS = 90


def write_to(home: "Home", here: Callable[[], T], through: Callable[[AgentClient], T]) -> T:
    """`here` runs under the home's lock. `through` may be called again, so it must be safe to repeat."""
    from memory.home import HomeBusy

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(HomeBusy), home.claim():
            return here()
        with contextlib.suppress(NotRunning):  # It is starting or stopping, or another command has the home.
            return through(AgentClient(home))
        time.sleep(0.2)
    raise click.ClickException(
        f"{home.path} is in use by another command, or by an agent that does not answer."
    )
