import asyncio
import gc
import os
import re
import shutil
import socket

import pytest
import trustme

from api.demo.scripted_api import scripted_api
from memory.home import Home
from schemas.settings import TemporalSettings
from tests.support.agents import TOKEN, InProcess, Served, configure
from tests.support.model import KEY, Model
from workers.temporal_server import TemporalServer


def pytest_configure():
    """Flushing to a disk, and collecting garbage here and in Temporal, take a third of the suite's time."""
    gc.set_threshold(100_000)
    os.environ.update(GOGC="400", GOMAXPROCS="1", OPENBLAS_NUM_THREADS="1")
    if os.access(IN_MEMORY, os.W_OK) and shutil.disk_usage(IN_MEMORY).free > 4 * 2**30:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", IN_MEMORY)


def pytest_collection_finish():
    gc.freeze()


IN_MEMORY = "/dev/shm"


def pytest_addoption(parser):
    parser.addoption("--record", metavar="NAME", help="save histories and a home under tests/released/NAME")
    parser.addoption("--require-packages", action="store_true", help="fail for want of a package or a model")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    lacking = report.skipped and re.search("needs the (system package|model)", str(report.longrepr))
    if lacking and item.config.getoption("--require-packages"):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report


@pytest.fixture(scope="session")
def unused_authority(tmp_path_factory):
    trustme.CA().cert_pem.write_to_path(path := tmp_path_factory.mktemp("authority") / "ca.pem")
    return str(path)


@pytest.fixture(autouse=True)
def no_live_service(monkeypatch, tmp_path, unused_authority):
    """Neither a test nor a process that it starts has a real key, home or address to use."""
    # It also spares each new client the reading of the system's certificates.
    monkeypatch.setenv("SSL_CERT_FILE", unused_authority)
    for name in list(os.environ):
        if (
            name.upper().startswith(
                (
                    "ANTHROPIC_",
                    "TEMPORAL_",
                    "SPRINGDRIFT_",
                    "QDRANT_",
                    "BRAVE_",
                    "AGENTMAIL_",
                    "TELEGRAM_",
                    "SLACK_",
                    "DISCORD_",
                    "OPENAI_",
                )
            )
            or "PROXY" in name.upper()
        ):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    for peer in ("HERMES_HOME", "OPENCLAW_STATE_DIR"):
        monkeypatch.setenv(peer, str(tmp_path / "no-peer"))
    monkeypatch.setenv("SPRINGDRIFT_HOME", str(tmp_path / "default-home"))
    monkeypatch.setenv("TEMPORAL_CONFIG_FILE", str(tmp_path / "no-temporal.toml"))
    connect = socket.socket.connect

    def loopback_only(self, address):
        local = self.family == socket.AF_UNIX or address[0] in ("127.0.0.1", "::1", "localhost")
        assert local, f"a test tried to reach {address}"
        connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", loopback_only)


@pytest.fixture(scope="session")
def temporal(tmp_path_factory):
    server = TemporalServer(tmp_path_factory.mktemp("temporal"), TemporalSettings(port=0, ui_port=0))
    try:
        asyncio.run(server.start())
        yield server.address
    finally:
        asyncio.run(server.stop())


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path / "home")
    configure(home)
    return home


@pytest.fixture
def model(no_live_service, monkeypatch):
    model = Model()
    with scripted_api(model) as url:
        monkeypatch.setenv("ANTHROPIC_BASE_URL", url)
        monkeypatch.setenv("ANTHROPIC_API_KEY", KEY)
        monkeypatch.setenv("SPRINGDRIFT_WEB_TOKEN", TOKEN)
        yield model
        model.release.set()
    assert not model.violations


@pytest.fixture
def start(temporal, model, home, monkeypatch):
    """Starts an agent in this process, with the given sections of config.toml and any extra tools."""
    monkeypatch.setenv("TEMPORAL_ADDRESS", temporal)
    started = []

    def start(tools=(), **sections):
        configure(home, **sections)
        started.append(InProcess(home).start(tools))
        return started[-1]

    yield start
    for agent in started:
        agent.stop()


@pytest.fixture
def agent(start):
    return start()


@pytest.fixture
def served(model, home):
    """`springdrift serve`, with its own embedded Temporal server. Not yet started."""
    configure(home, temporal={"port": 0, "ui_port": 0})
    served = Served(home)
    yield served
    served.close()
