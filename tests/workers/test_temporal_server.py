"""The embedded server calls nobody, and is found again wherever its home has gone."""

import asyncio
import contextlib
import re
import shutil
import socket
import socketserver
import threading
import time
from urllib.parse import urlsplit

import psutil
import pytest

from schemas.settings import TemporalSettings
from workers.temporal_server import TemporalServer, end_leftovers

LOOKUPS = """
import socket, sys

def note(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        with open({path!r}, "a") as file:
            print(arguments[0], file=file)

sys.addaudithook(note)
socket.getaddrinfo("127.0.0.1", 0)  # So that a hook which hears nothing fails the test.
"""


@pytest.fixture
def asked(no_live_service, monkeypatch):
    """The first line of each request that is meant for beyond this machine. None is passed on."""
    lines = []

    class Note(socketserver.StreamRequestHandler):
        def handle(self):
            lines.append(self.rfile.readline().decode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Note) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        for name in ("HTTP_PROXY", "HTTPS_PROXY"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.server_address[1]}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield lines
        proxy.shutdown()


@contextlib.contextmanager
def running(folder):
    server = TemporalServer(folder, TemporalSettings(port=0, ui_port=0))
    try:
        asyncio.run(server.start())
        yield psutil.Process(server._process.pid)
    finally:
        asyncio.run(server.stop())


@pytest.mark.long
def test_an_agent_with_a_local_model_looks_up_no_name(asked, served, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(LOOKUPS.format(path=str(lookups := tmp_path / "lookups")))
    served.cold = True
    # The server's version check heeds no proxy, but Go can log each name that it looks up.
    served.start(PYTHONPATH=str(tmp_path), GODEBUG="netdns=go+2")
    served.archived(served.ask("Hello"))
    for page in ("/", "/api/v1/settings", "/api/v1/cluster-info"):
        served.http.get(served.address["temporal_ui"] + page)
    time.sleep(2)
    assert asked == [] and set(lookups.read_text().split()) == {"127.0.0.1"}
    said = (served.home.temporal / "server.log").read_text()
    assert set(re.findall(r"LookupOrder\((.*?)\)", said)) <= {"localhost"}


def test_a_leftover_is_known_by_the_database_that_it_holds(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    with running(old) as server:
        old.rename(new)
        shutil.copytree(new, old)
        end_leftovers(old)
        assert server.status() != psutil.STATUS_ZOMBIE
        end_leftovers(new)
        assert server.status() == psutil.STATUS_ZOMBIE


def test_it_is_given_no_key(tmp_path, monkeypatch):
    for name in ("OPENAI_API_KEY", "GOOGLE_API_KEY", "HOME_CALENDAR_PASSWORD"):
        monkeypatch.setenv(name, "Pelican-7731")
    with running(tmp_path) as server:
        assert "PATH" in server.environ() and "Pelican-7731" not in server.environ().values()


def test_it_comes_back_though_the_port_of_its_web_ui_was_taken(tmp_path):
    async def crash_and_return():
        server = TemporalServer(tmp_path, TemporalSettings(port=0, ui_port=0))
        client, watching = await server.start(), None
        try:
            await server.stop()
            with socket.create_server(("127.0.0.1", urlsplit(taken := server.ui).port)):
                watching = asyncio.create_task(server.keep_alive())
                async with asyncio.timeout(60):
                    while not await server._answers():
                        await asyncio.sleep(0.1)
            assert server.ui != taken and await client.service_client.check_health()
        finally:
            watching and watching.cancel()
            await server.stop()

    asyncio.run(crash_and_return())
