"""One sandbox that is up, and the line to its steward. Nothing else passes between it and the agent."""

import asyncio
import contextlib
import itertools
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from activities.tools.base import ToolError
from schemas.services.sandbox import SandboxSettings
from schemas.text import headline

_MODULES = ("files", "processes", "jobs", "warden", "steward")
_BOOT = """import json, sys, types
sources, limits = json.loads(sys.stdin.buffer.readline())
for name, source in sources.items():
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, name, "exec"), vars(module))
module.main(limits)"""
STEWARD = ("-I", "-S", "-c", _BOOT)
"""Python's arguments, in a new sandbox."""

ANSWER_SECONDS = 30
_START_SECONDS = 60
_STOP_SECONDS = 5
_LONGEST_LINE = 16 << 20


class SandboxError(ToolError):
    """A sandbox could not start, or could not do as it was asked."""


@dataclass(frozen=True)
class Launch:
    command: list[str]
    environment: dict[str, str]
    process_ceiling: int
    remove: Callable[[], Awaitable[object]] | None = None
    """Clears away what killing the command would leave."""


class Box:
    def __init__(self, process: asyncio.subprocess.Process, launch: Launch) -> None:
        assert process.stdin and process.stdout and process.stderr
        self._process, self._launch, self._requests = process, launch, process.stdin
        self._numbers = itertools.count(1)
        self._awaited: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._complaint = b""
        self._closing: asyncio.Task[None] | None = None
        self._reading = asyncio.create_task(self._read(process.stdout))
        self._overhearing = asyncio.create_task(self._overhear(process.stderr))

    @classmethod
    async def start(cls, launch: Launch, settings: SandboxSettings) -> "Box":
        inside = Path(__file__).with_name("inside")
        sources = {f"{__package__}.inside.{name}": (inside / f"{name}.py").read_text() for name in _MODULES}
        limits = {
            "memory_bytes": settings.memory_mb << 20,
            "processes": settings.processes,
            "output_bytes": settings.output_kb << 10,
            "disk_bytes": settings.disk_mb << 20,
            "process_ceiling": launch.process_ceiling,
        }
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *launch.command,
            env=launch.environment,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            limit=_LONGEST_LINE,
            start_new_session=True,
        )
        box = cls(process, launch)
        try:
            await box._exchange(0, [sources, limits], _START_SECONDS)
        except BaseException as error:
            await box.close()
            if isinstance(error, SandboxError):
                raise SandboxError(f"it did not start: {last_words(box._complaint)}") from None
            raise
        return box

    @property
    def alive(self) -> bool:
        return not (self._reading.done() or self._closing)

    async def ask(self, name: str, within: float | None = ANSWER_SECONDS, **arguments: object) -> Any:
        """Cancelling this cancels the work inside. A sandbox that does not answer in time is killed."""
        number = next(self._numbers)
        try:
            return await self._exchange(number, {"id": number, "name": name, "arguments": arguments}, within)
        except asyncio.CancelledError:
            self._write({"id": number, "name": "cancel"})
            raise

    def tell(self, name: str, **arguments: object) -> None:
        self._write({"id": next(self._numbers), "name": name, "arguments": arguments})

    async def close(self) -> None:
        self._closing = self._closing or asyncio.create_task(self._close())
        await asyncio.shield(self._closing)

    async def _close(self) -> None:
        self._requests.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), _STOP_SECONDS)
        if self._process.returncode != 0:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            if self._launch.remove:
                with contextlib.suppress(SandboxError):
                    await self._launch.remove()
        await asyncio.wait([self._reading, self._overhearing], timeout=_STOP_SECONDS)
        self._reading.cancel()
        self._overhearing.cancel()

    async def _exchange(self, number: int, request: object, within: float | None) -> Any:
        answer = self._awaited[number] = asyncio.get_running_loop().create_future()
        try:
            self._write(request)
            await asyncio.wait([answer, self._reading], timeout=within, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._awaited[number]
        if not answer.done():
            await self.close()
            raise SandboxError(
                "The sandbox died or stopped answering, and all that ran in it has ended."
                " The workspace is kept, and the next call gets a new sandbox."
            )
        if "error" in answer.result():
            raise SandboxError(headline(str(answer.result()["error"]), 500))
        return answer.result().get("result")

    def _write(self, request: object) -> None:
        if self.alive:
            self._requests.write(json.dumps(request).encode() + b"\n")

    async def _read(self, answers: asyncio.StreamReader) -> None:
        # A steward that talks nonsense counts as dead.
        with contextlib.suppress(ValueError, LookupError, TypeError, OSError, asyncio.InvalidStateError):
            while line := await answers.readline():
                answer = json.loads(line)
                if awaited := self._awaited.get(answer["id"]):
                    awaited.set_result(answer)

    async def _overhear(self, errors: asyncio.StreamReader) -> None:
        while data := await errors.read(4_096):
            self._complaint = (self._complaint + data)[-4_096:]


def last_words(errors: bytes) -> str:
    lines = errors.decode(errors="replace").strip().splitlines()
    return headline(lines[-1], 400) if lines else "it gave no reason"
