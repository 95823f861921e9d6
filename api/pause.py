"""Having the home to oneself for a while: the agent stops, waits, and then starts afresh by itself."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Iterator

import click
import filelock
import psutil

from api.client import AgentClient, NotRunning
from memory.disk import make_folder
from memory.home import Home, HomeBusy

_PATIENCE_SECONDS = 180


@contextlib.contextmanager
def agent_paused(home: Home) -> Iterator[bool]:
    """Holds `home.claim()`. Gives whether an agent was running."""
    make_folder(home.lock_file.parent)
    asked, deadline = False, time.monotonic() + _PATIENCE_SECONDS
    with _pause(home), contextlib.ExitStack() as stack:
        while True:
            with contextlib.suppress(HomeBusy):
                stack.enter_context(home.claim())
                break
            if time.monotonic() > deadline:
                raise click.ClickException(f"{home.path} is still in use. Stop the agent, and try again.")
            asked = asked or _ask_to_stop(home)
            time.sleep(0.1)
        yield asked


@contextlib.contextmanager
def claimed_to_serve(home: Home) -> Iterator[None]:
    """`home.claim()` for `serve`. After a pause it is a new process, with nothing of the old in memory."""
    with home.claim():
        yield
        with contextlib.suppress(filelock.Timeout), _pause(home).acquire(blocking=False):
            return
    click.echo("Paused while a command has the home. The agent starts again when that is done.")
    with _pause(home):
        os.execv(sys.executable, [sys.executable, "-P", "-m", "api.cli", *sys.argv[1:]])


def _pause(home: Home) -> filelock.BaseFileLock:
    return filelock.FileLock(home.lock_file.with_name("pause.lock"))


def _ask_to_stop(home: Home) -> bool:
    with contextlib.suppress(NotRunning, psutil.Error):
        agent = psutil.Process(AgentClient(home).address().pid)
        # A pid that is stale, or is from another container, could be anyone's.
        if agent.pid != os.getpid() and any(file.path == str(home.lock_file) for file in agent.open_files()):
            agent.send_signal(signal.SIGTERM)
            return True
    return False
