"""A home has one writer: the command itself if no agent runs, else the agent."""

import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click
from pydantic import TypeAdapter

from api.client import AgentClient, NotRunning
from schemas.services.schedule import JobError

if TYPE_CHECKING:
    from memory.home import Home
    from memory.stores import Memory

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


def on_memory(
    home: "Home",
    result: type[T],
    here: Callable[["Memory"], T],
    method: str,
    path: str,
    body: object = None,
    **query: Any,
) -> T:
    """`here` if no agent runs, and otherwise the request."""

    def through(agent: AgentClient) -> T:
        return TypeAdapter(result).validate_python(agent.call(method, path, body, **query))

    return write_to(home, lambda: with_memory(home, here), through)


def with_memory(home: "Home", work: Callable[["Memory"], T]) -> T:
    """For the holder of `home.claim()`. No embedder is loaded: the agent embeds what is new as it starts."""
    from memory.stores import Memory

    settings = home.settings()
    retrieval = settings.retrieval.model_copy(update={"embedder": "none"})
    with contextlib.closing(Memory(home, settings.model_copy(update={"retrieval": retrieval}))) as memory:
        try:
            return work(memory)
        except JobError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            raise click.ClickException(f"The home cannot be written or read: {error}") from None
