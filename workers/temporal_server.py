"""The embedded Temporal server: started with the agent, restarted if it dies or hangs, stopped with it."""

import asyncio
import contextlib
import logging
import os
import re
import socket
import sqlite3
import subprocess
import time
from collections.abc import Callable
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import psutil
from temporalio.api.namespace.v1 import NamespaceConfig
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest, UpdateNamespaceRequest
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.service import GrpcCompression, RPCError

from memory.disk import make_folder, write_failure
from schemas.base import now
from schemas.errors import OperatorError
from schemas.settings import TemporalSettings
from workers.retention import before, delete_workflows, shrink
from workers.temporal_binary import takes, temporal_binary
from workflows.search import KEYS

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_NO_NEWS = "--ui-disable-news-fetch"
_DATABASE = "temporal.sqlite"
_START_SECONDS = 60
_ASK_SECONDS = 10
_SWEEP_SECONDS = 86_400
_UNANSWERED = 6
"""Questions running, after which the server counts as hung."""
_LOG_BYTES = 5_000_000
_INHERITED = re.compile(
    r"PATH|HOME|USER|TMPDIR|TZ|LD_LIBRARY_PATH|XDG_\w+|GO(DEBUG|GC|MAXPROCS|MEMLIMIT)|(?i:\w+_proxy)"
)
"""What a Go program needs of the environment, which leaves out every key."""
_SIGNS_OF_DAMAGE = re.compile(rb"malformed|not a database|SQL logic error|corrupt", re.IGNORECASE)
# With these and WAL, an activity costs about a quarter of what it does on the stock server.
_TUNING = (
    "history.transferProcessorMaxPollRPS=1000",
    "history.timerProcessorMaxPollRPS=1000",
    "system.enableActivityEagerExecution=true",
    # It would read the namespace from its database at each use of a search attribute.
    "system.forceSearchAttributesCacheRefreshOnRead=false",
)
# Its caches are sized for a cluster, and would grow by 90 MB for each thousand cycles.
_CACHES = ("history.hostLevelCacheMaxSize=500", "history.eventsHostLevelCacheMaxSizeBytes=1000000")


def _log(name: str, text: str, detail: str) -> None:
    log.warning("%s %s", text, detail)


class TemporalServer:
    def __init__(
        self, folder: Path, settings: TemporalSettings, tell: Callable[[str, str, str], None] = _log
    ) -> None:
        self._settings = settings
        self._binary = temporal_binary(settings, folder / "binary-checked")
        self._database = folder / _DATABASE
        self._log = folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None
        self._client: Client | None = None
        self._suspect = False
        self._port = self._ui_port = self._log_read = 0
        self._tell = tell

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self._port}"

    @property
    def ui(self) -> str:
        return f"http://{LOOPBACK}:{self._ui_port}"

    async def start(self) -> Client:
        make_folder(self._database.parent)
        await asyncio.to_thread(end_leftovers, self._database.parent)
        await asyncio.to_thread(shrink, self._database)
        self._log.write_bytes(b"")
        # Another program can take a port between our look and the server's start.
        for port, ui_port in ((self._settings.port, self._settings.ui_port), (0, 0), (0, 0)):
            self._port, self._ui_port = _free_port(port), _free_port(ui_port)
            if client := await self._launch():
                return client
            await self._set_damage_aside()
        if failure := write_failure(self._database.parent):
            raise failure
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise OperatorError(
            f"The Temporal server did not start: {last_words[:500]}\nSee {self._log}. If its database is"
            f" damaged, delete {self._database.parent}: the agent recovers from its journal."
        )

    async def keep_alive(self) -> None:
        await asyncio.gather(self._restart_on_failure(), self._forget_the_old())

    async def _forget_the_old(self) -> None:
        """Temporal keeps a workflow for the time that was set when it closed, which was once a year."""
        while True:
            assert self._client
            old = before("CloseTime", now() - timedelta(days=self._settings.retention_days))
            await delete_workflows(self._client, old)
            await asyncio.sleep(_SWEEP_SECONDS)

    async def _restart_on_failure(self) -> None:
        while True:
            log.warning("The Temporal server %s. Starting it again.", await self._failure())
            await self.stop()
            while not await self._relaunch():
                await asyncio.sleep(5)

    async def stop(self) -> None:
        if process := self._process:
            process.terminate()
            try:
                await asyncio.to_thread(process.wait, 5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    async def _failure(self) -> str:
        """Returns once the server needs a restart."""
        unanswered = 0
        while unanswered < _UNANSWERED:
            for _ in range(2 * _ASK_SECONDS):
                await asyncio.sleep(0.5)
                if self._process and self._process.poll() is not None:
                    return "stopped"
            if self._complains_of_damage():
                return "reports a damaged database"
            unanswered = 0 if await self._answers() else unanswered + 1
        return "does not answer"

    async def _answers(self) -> bool:
        assert self._client
        request = DescribeNamespaceRequest(namespace=self._client.namespace)
        try:
            await self._client.workflow_service.describe_namespace(request, timeout=timedelta(seconds=5))
        except RPCError:
            return False
        return True

    def _complains_of_damage(self) -> bool:
        """In what it has logged since the last look. This also keeps the log from filling the disk."""
        try:
            with self._log.open("r+b") as file:
                file.seek(self._log_read)
                said, self._log_read = file.read(), file.tell()
                if self._log_read > _LOG_BYTES:
                    self._log_read = file.truncate(0)
        except OSError:
            return False
        self._suspect = self._suspect or bool(_SIGNS_OF_DAMAGE.search(said))
        return self._suspect

    async def _relaunch(self) -> bool:
        try:
            await self._set_damage_aside()
            # If its port was taken meanwhile, links to the web UI go stale. That beats having no server.
            self._ui_port = _free_port(self._ui_port)
            return await self._launch() is not None
        except OSError:  # The disk is full.
            return False

    async def _set_damage_aside(self) -> None:
        """Only while no server runs. The agent needs nothing of the database: it has its journal."""
        folder, suspect, self._suspect = self._database.parent, self._complains_of_damage(), False
        if not suspect or write_failure(folder):
            return
        if not (damage := await asyncio.to_thread(_damage_of, self._database)):
            return
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                (folder / f"{_DATABASE}{suffix}").replace(folder / f"damaged.sqlite{suffix}")
        self._tell(
            "temporal_replaced",
            "Temporal's database was damaged, and a new one is begun. Work goes on from the journal.",
            f"The old one ({damage[:200]}) is {folder / 'damaged.sqlite'}, which you can delete.",
        )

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
        command += ["--port", str(self._port), "--ui-port", str(self._ui_port)]
        # A build from before its web UI fetched news has no flag against that.
        command += [_NO_NEWS] * await asyncio.to_thread(takes, self._binary, _NO_NEWS)
        command += ["--log-level", "error", "--sqlite-pragma", "journal_mode=WAL"]
        command += [part for value in _TUNING + _CACHES for part in ("--dynamic-config-value", value)]
        # A new database then has them at once. Added later, they take two seconds to be known.
        command += [part for key in KEYS for part in ("--search-attribute", f"{key.name}=Keyword")]
        environment = {name: value for name, value in os.environ.items() if _INHERITED.fullmatch(name)}
        environment["TEMPORAL_VERSION_CHECK_DISABLED"] = "1"  # Or it calls its makers at each start.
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
        client = await Client.connect(
            self.address, data_converter=pydantic_data_converter, grpc_compression=GrpcCompression.NONE
        )
        config = NamespaceConfig()
        config.workflow_execution_retention_ttl.FromTimedelta(timedelta(days=self._settings.retention_days))
        request = UpdateNamespaceRequest(namespace=client.namespace, config=config)
        await client.workflow_service.update_namespace(request, timeout=timedelta(seconds=10))
        self._client = client
        return client


def _damage_of(database: Path) -> str | None:
    try:
        with contextlib.closing(sqlite3.connect(database)) as db:
            found = db.execute("PRAGMA quick_check(1)").fetchone()[0]
            # Missing if the very first start was killed while it made the tables.
            db.execute("SELECT 1 FROM namespaces, executions_visibility LIMIT 1")
    except sqlite3.DatabaseError as error:
        return str(error)
    return None if found == "ok" else " ".join(found.split())


def end_leftovers(folder: Path) -> None:
    """A server outlives `kill -9` of its agent. Call this only when no agent runs on `folder`."""
    for process in psutil.process_iter(["cmdline"]):
        if _serves(process, folder / _DATABASE):
            log.info("Ending the Temporal server left by an earlier run (pid %d).", process.pid)
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
                # Nobody may be there to reap it, so a zombie counts as gone.
                while process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
                    time.sleep(0.02)


def _serves(process: psutil.Process, database: Path) -> bool:
    """By the file that it has open, since the home may have been moved, and another made in its place."""
    words = process.info["cmdline"] or []
    if ("start-dev", "--db-filename") not in pairwise(words):
        return False
    named = Path(words[words.index("--db-filename") + 1])
    try:
        held = [Path(file.path) for file in process.open_files() if Path(file.path).name == _DATABASE]
    except psutil.Error:
        return False
    if held:
        return database.resolve() in held
    # It has yet to open it, or the file is deleted, as after a move to another disk.
    return named == database


def _free_port(preferred: int) -> int:
    try:
        with socket.create_server((LOOPBACK, preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return _free_port(0)
