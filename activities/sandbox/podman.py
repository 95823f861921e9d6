"""Sandboxes that are Podman containers."""

import asyncio
import contextlib
import json
import os
import re
import shlex
import shutil
import uuid
from pathlib import Path

from activities.sandbox.box import STEWARD, Launch, SandboxError
from activities.sandbox.commands import environment, output_of
from activities.sandbox.confinement import (
    NOBODY,
    as_root,
    counts_by_namespace,
    process_ceiling,
    scratch_bytes,
)
from schemas.ids import hashed
from schemas.services.sandbox import SandboxSettings

LEAST_VERSION = (4, 0)
_SLIRP = "slirp4netns:allow_host_loopback=false"
_PULL_SECONDS = 180
_STEWARD_BYTES = 64 << 20


def network_mode(version: tuple[int, ...], rootless: bool) -> str:
    """One that keeps the host's loopback out of reach. Podman 6 has dropped slirp4netns."""
    has_slirp, has_pasta = version < (6, 0), rootless and version >= (4, 4)
    if has_slirp and shutil.which("slirp4netns"):
        return _SLIRP
    if has_pasta and shutil.which("pasta"):
        return "pasta"  # Podman starts it with no way to the host's loopback, unless it is asked for one.
    if not (has_slirp or rootless):
        return "bridge"
    needed = " or ".join(["slirp4netns"] * has_slirp + ["passt"] * has_pasta)
    raise SandboxError(f"sandbox.network needs {needed}, which keeps the host's loopback out of reach")


class Podman:
    name = "Podman"
    program = "podman"

    def __init__(self, settings: SandboxSettings, home: Path, *, downloads: bool = True) -> None:
        self.network = settings.network
        # By path, since a copy of a home has the same agent id, and the home's lock goes by path too.
        self.label = f"springdrift.home={hashed(os.fsencode(home), 32)}"
        self._settings = settings
        self._downloads = downloads
        self._command = [self.program, *settings.podman_args]
        self._controllers: list[str] = []
        self._network_mode = _SLIRP if self.network else "none"

    async def prepare(self) -> None:
        image = self._settings.image
        if not await self._has_image():
            pull = shlex.join([*self._command, "pull", image])
            if not self._settings.pull:
                raise SandboxError(
                    f"it lacks its image. Run `{pull}`, or set sandbox.pull = true, and restart the agent"
                )
            if not self._downloads:
                raise SandboxError(f"it lacks its image until code is first run, or you run `{pull}`")
            try:
                await output_of([*self._command, "pull", "--quiet", image], _PULL_SECONDS)
            except SandboxError as error:
                raise SandboxError(f"it could not pull {image}: {error}") from None
        info = json.loads(await self._podman("info", "--format", "json"))
        host, named = info["host"], str(info.get("version", {}).get("Version", ""))
        version = tuple(map(int, re.findall(r"\d+", named)[:2])) or LEAST_VERSION
        if version < LEAST_VERSION:
            raise SandboxError(f"it must be version {LEAST_VERSION[0]} or later, and is {named}")
        if self.network:
            self._network_mode = network_mode(version, bool(host.get("security", {}).get("rootless")))
        delegated = host.get("cgroupVersion") == "v2" or not host.get("security", {}).get("rootless")
        self._controllers = (host.get("cgroupControllers") or []) if delegated else []

    async def sweep(self) -> None:
        """Removes every container of this home's, and of no other."""
        await asyncio.to_thread(self._end_stale_clients)
        if stale := (await self._podman("ps", "--all", "--quiet", f"--filter=label={self.label}")).split():
            await self._remove(*stale)

    def launch(self, workspace: Path) -> Launch:
        settings, name = self._settings, f"springdrift-{uuid.uuid4().hex[:12]}"
        scratch, ceiling, cgroups = scratch_bytes(settings), process_ceiling(settings), []
        if "memory" in self._controllers:
            memory = (settings.memory_mb << 20) + 2 * scratch + _STEWARD_BYTES
            cgroups += [f"--memory={memory}", f"--memory-swap={memory}"]
        if "pids" in self._controllers:
            cgroups, ceiling = [*cgroups, f"--pids-limit={ceiling}"], 0
        command = [
            *(*self._command, "run", "--rm", "--interactive", "--pull=never", "--log-driver=none"),
            "--sig-proxy=false",
            *(f"--name={name}", f"--label={self.label}", "--hostname=sandbox", "--http-proxy=false"),
            f"--network={self._network_mode}",
            # Without root, the container's root is the operator.
            f"--user={NOBODY}:{NOBODY}" if as_root() else "--user=0:0",
            *("--cap-drop=all", "--security-opt=no-new-privileges", "--pid=private", "--init=false"),
            *("--read-only", "--read-only-tmpfs=false", "--image-volume=ignore", "--no-healthcheck"),
            f"--tmpfs=/tmp:rw,exec,mode=1777,size={scratch}",
            # Since 4.7, Podman's own /dev/shm is read-only here, and `multiprocessing` needs it.
            f"--tmpfs=/dev/shm:rw,mode=1777,size={scratch}",
            *(f"--volume={workspace}:/workspace:Z", "--workdir=/", "--entrypoint=python3"),
            *cgroups,
            *settings.podman_run_args,
            *(settings.image, *STEWARD),
        ]
        # One user's containers are counted together.
        shared_ceiling = ceiling * settings.pool if counts_by_namespace() else 0
        return Launch(command, environment(), shared_ceiling, lambda: self._remove(name))

    def _end_stale_clients(self) -> None:
        """A `podman run` whose container is removed under it can hang, holding one of Podman's locks."""
        import psutil

        for process in psutil.process_iter(["name", "cmdline"]):
            if process.info["name"] == self.program and f"--label={self.label}" in (
                process.info["cmdline"] or []
            ):
                with contextlib.suppress(psutil.Error):
                    process.kill()

    async def _has_image(self) -> bool:
        try:
            await self._podman("image", "inspect", "--format={{.Id}}", self._settings.image)
        except SandboxError as error:
            if "image not known" in str(error) or "no such image" in str(error).lower():
                return False
            raise
        return True

    async def _remove(self, *containers: str) -> None:
        await self._podman("rm", "--force", "--ignore", "--time=0", *containers)

    async def _podman(self, *words: str) -> str:
        return await output_of([*self._command, *words])
