"""One thread for a cycle's short steps on the home."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
T = TypeVar("T")


class Clerk:
    """Side by side, such steps take longer than in turn: each query hands Python's lock to another thread.

    One that may wait for a network or a process belongs in `asyncio.to_thread`, or it would hold up all.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "clerk")

    async def do(self, step: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        context = contextvars.copy_context()
        return await asyncio.wrap_future(self._thread.submit(lambda: context.run(step, *arguments)))

    def close(self) -> None:
        self._thread.shutdown(wait=False)
