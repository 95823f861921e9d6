"""The embedded Temporal server: started with the agent, restarted if it dies, stopped with it."""

import asyncio
import contextlib
import logging
import os
import socket
import subprocess
import time
from datetime import timedelta
from pathlib import Path

import psutil
from temporalio.api.namespace.v1 import NamespaceConfig
from temporalio.api.workflowservice.v1 import UpdateNamespaceRequest
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.service import RPCError

from activities.secrets import SECRET_VARIABLES
from character.files import ConfigError
from memory.disk import make_folder
from schemas.settings import TemporalSettings
from workers.temporal_binary import temporal_binary

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_DATABASE = "temporal.sqlite"
_START_SECONDS = 60
# With these and WAL, an activity costs about a quarter of what it does on the stock server.
_TUNING = (
    "history.transferProcessorMaxPollRPS=1000",
    "history.timerProcessorMaxPollRPS=1000",
    "system.enableActivityEagerExecution=true",
)


class TemporalServer:
    def __init__(self, folder: Path, settings: TemporalSettings) -> None:
        self._settings = settings
        self._binary = temporal_binary(settings)
        self._database = folder / _DATABASE
        self._log = folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None
        self._port = self._ui_port = 0

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self._port}"

    @property
    def ui(self) -> str:
        return f"http://{LOOPBACK}:{self._ui_port}"

    async def start(self) -> Client:
        make_folder(self._database.parent)
        await asyncio.to_thread(end_leftovers, self._database.parent)
        self._log.write_bytes(b"")
        # Another program can take a port between our look and the server's start.
        for port, ui_port in ((self._settings.port, self._settings.ui_port), (0, 0), (0, 0)):
            self._port, self._ui_port = _free_port(port), _free_port(ui_port)
            if client := await self._launch():
                return client
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise ConfigError(
            f"The Temporal server did not start: {last_words[:500]}\nSee {self._log}. If its database is"
            f" damaged, delete {self._database.parent}: the agent recovers from its journal."
        )

    async def keep_alive(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            if self._process and self._process.poll() is not None:
                log.warning("The Temporal server stopped. Starting it again.")
                if not await self._launch():
                    await asyncio.sleep(5)

    async def stop(self) -> None:
        if process := self._process:
            process.terminate()
            try:
                await asyncio.to_thread(process.wait, 5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    async def _launch(self) -> Client | None:
        command = [
            self._binary,
            "server",
            "start-dev",
            "--db-filename",
            str(self._database),
            "--ip",
            LOOPBACK,
        ]
        command += ["--port", str(self._port), "--ui-port", str(self._ui_port), "--ui-disable-news-fetch"]
        command += ["--log-level", "error", "--sqlite-pragma", "journal_mode=WAL"]
        command += [part for value in _TUNING for part in ("--dynamic-config-value", value)]
        environment = {
            name: value
            for name, value in os.environ.items()
            if name not in SECRET_VARIABLES and not name.startswith("TEMPORAL_")
        }
        with self._log.open("ab") as output:
            # A session of its own: Ctrl-C must reach the worker first, and the server only after it.
            self._process = process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            with contextlib.suppress(RuntimeError, RPCError, psutil.Error):
                # Not just any server on these ports will do: it could be another agent's.
                ports = {link.laddr.port for link in psutil.Process(process.pid).net_connections("tcp")}
                if {self._port, self._ui_port} <= ports:
                    return await self._connect()
        await self.stop()
        return None

    async def _connect(self) -> Client:
        client = await Client.connect(self.address, data_converter=pydantic_data_converter)
        config = NamespaceConfig()
        config.workflow_execution_retention_ttl.FromTimedelta(timedelta(days=self._settings.retention_days))
        request = UpdateNamespaceRequest(namespace=client.namespace, config=config)
        await client.workflow_service.update_namespace(request, timeout=timedelta(seconds=10))
        return client


def end_leftovers(folder: Path) -> None:
    """A server outlives `kill -9` of its agent. Call this only when no agent runs on `folder`."""
    ours = ["start-dev", "--db-filename", str(folder / _DATABASE)]
    for process in psutil.process_iter(["cmdline"]):
        words = process.info["cmdline"] or []
        if any(words[start : start + 3] == ours for start in range(len(words))):
            log.info("Ending the Temporal server left by an earlier run (pid %d).", process.pid)
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
                # Nobody may be there to reap it, so a zombie counts as gone.
                while process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
                    time.sleep(0.02)


def _free_port(preferred: int) -> int:
    try:
        with socket.create_server((LOOPBACK, preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return _free_port(0)
