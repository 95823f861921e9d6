"""The `springdrift` command in a process of its own, forked from one that has done the slow imports.

That saves three seconds a start. It offers the part of `subprocess.Popen` that the tests use.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_PRELOADED = ["tests.support.preloaded"]
_FORKS.set_forkserver_preload(_PRELOADED)
_POLLING = threading.Lock()
"""An exit code can be read once. A second thread, which may only be starting a process, would make it 255."""


def preload(*modules):
    """More imports to do once. It has no effect after the first process."""
    _FORKS.set_forkserver_preload([*modules, *_PRELOADED])


class Forked:
    def __init__(self, command, *, stdout, stderr, env):
        """`stdout` and `stderr` are paths, which are appended to."""
        self._process = _FORKS.Process(target=_run, args=(list(map(str, command)), stdout, stderr, dict(env)))
        with _POLLING:
            self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        with _POLLING:
            return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while self.returncode is None and time.monotonic() < deadline:
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(command, stdout, stderr, environment):
    from api.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, stdout), (2, stderr)):
        with Path(path).open("ab") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv = command
    main()
