"""Which backend runs the code: the first in which a sandbox really starts."""

import asyncio
import contextlib
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from activities.sandbox.box import Box, SandboxError, last_words
from activities.sandbox.bubblewrap import Bubblewrap
from activities.sandbox.podman import Podman
from activities.sandbox.wording import ending
from activities.sandbox.workspaces import Workspaces
from schemas.base import CheckStatus
from schemas.services.sandbox import Outcome, SandboxSettings, Script

log = logging.getLogger(__name__)

_TRIAL = (
    "from pathlib import Path; file = Path('trial'); file.write_text(str(6 * 7)); print(file.read_text())"
)


class Backends:
    def __init__(self, settings: SandboxSettings, home: Path, *, downloads: bool = True) -> None:
        self.chosen: Podman | Bubblewrap | None = None
        self.caveats: list[str] = []
        """Where the chosen one falls short of what the operator set up, and which others are broken."""
        self.falls_short = False
        """Of what the operator set. That another backend would not work is no news while this one does."""
        self._settings = settings
        self._podman = Podman(settings, home, downloads=downloads)
        self._candidates: list[Podman | Bubblewrap] = []
        if settings.backend in ("auto", "podman"):
            self._candidates.append(self._podman)
        if settings.backend in ("auto", "bubblewrap"):
            self._candidates.append(Bubblewrap(settings, home))
        self._choosing = asyncio.Lock()
        self._swept = False

    @property
    def network(self) -> bool:
        return bool(self.chosen and self.chosen.network)

    def describe(self) -> str:
        name = self.chosen.name if self.chosen else "no sandbox"
        return " ".join(
            [f"Code runs in {name}, with {'the' if self.network else 'no'} network.", *self.caveats]
        )

    async def sweep(self) -> None:
        async with self._choosing:
            await self._sweep()

    async def start(self, workspace: Path) -> Box:
        """A choice lasts until the agent stops. If there was none to make, the next call looks again."""
        async with self._choosing:
            if not self.chosen:
                return await self._choose(workspace)
        try:
            return await Box.start(self.chosen.launch(workspace), self._settings)
        except (SandboxError, OSError) as error:
            raise SandboxError(f"Nothing was run. {self.chosen.name} failed: {error}") from None

    async def _choose(self, workspace: Path) -> Box:
        absent, broken = [], []
        for backend in self._candidates:
            if not shutil.which(backend.program):
                absent.append(backend.name.lower())
                continue
            try:
                await backend.prepare()
                await self._sweep()
                box = await Box.start(backend.launch(workspace), self._settings)
            except (SandboxError, OSError, ValueError) as error:
                broken.append(f"{backend.name} cannot be used: {str(error).rstrip('.')}.")
                continue
            self.chosen, self.caveats = backend, broken
            self.falls_short = self._settings.network and not backend.network
            if self.falls_short:
                self.caveats.append(
                    "The network stays off: bubblewrap could not keep the host's loopback out of reach."
                )
            log.info("%s", self.describe())
            return box
        if absent:
            broken.append(f"Install the system package {' or '.join(absent)}.")
        reasons = " ".join(broken) or 'sandbox.backend is "none".'
        raise SandboxError(f"There is no sandbox, and code never runs without one. {reasons}")

    async def _sweep(self) -> None:
        """Only before the first sandbox starts, when any container of this home's must be stale."""
        if not (self._swept or self.chosen) and self._podman in self._candidates:
            with contextlib.suppress(SandboxError, OSError):
                await self._podman.sweep()
                self._swept = True


def check_sandbox(settings: SandboxSettings) -> tuple[CheckStatus, str]:
    """For `doctor`: starts a sandbox and ends it, away from the home. It downloads nothing."""

    async def check() -> tuple[CheckStatus, str]:
        try:
            async with _apart(settings) as (backends, _):
                return "note" if backends.falls_short else "ok", backends.describe()
        except SandboxError as error:
            return "note", str(error)

    return asyncio.run(check())


async def try_sandbox(settings: SandboxSettings) -> AsyncIterator[tuple[CheckStatus, str]]:
    """For `doctor --live`: runs a program under the operator's limits, as the coder would."""
    if settings.backend == "none":
        return
    # Nobody asked for a sandbox that "auto" cannot find.
    status: CheckStatus = "note" if settings.backend == "auto" else "fail"
    try:
        async with _apart(settings) as (backends, box):
            status, script, seconds = "fail", Script(code=_TRIAL).model_dump(), min(20, settings.run_seconds)
            ran = Outcome.model_validate(await box.ask("run", script=script, seconds=seconds))
    except SandboxError as error:
        yield status, str(error)
        return
    if ran.stdout.strip() == "42":
        yield "ok", f"A program ran, and wrote to its workspace. {backends.describe()}"
    else:
        said = last_words(ran.stderr.encode()) if ran.stderr.strip() else ""
        yield (
            "fail",
            f"The sandbox starts, but a small program failed. {ending(ran, settings)} {said}".strip(),
        )


@contextlib.asynccontextmanager
async def _apart(settings: SandboxSettings) -> AsyncIterator[tuple[Backends, Box]]:
    with tempfile.TemporaryDirectory() as name:
        backends = Backends(settings, Path(name), downloads=False)
        box = await backends.start(Workspaces(Path(name), keep=0).open("check"))
        try:
            yield backends, box
        finally:
            await box.close()
