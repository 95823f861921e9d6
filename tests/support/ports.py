"""Ports for servers that must be told theirs beforehand."""

import contextlib
import itertools
import os
import random
import socket

_APART, _EACH = 50, 2_800
# Below those that the system hands out, since any connection may take one of them before the server starts.
_FIRST = 10_000 + _EACH * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw7")[2:]) % 8)
_turns = itertools.count(random.SystemRandom().randrange(_EACH))


def free_port():
    """Neither it nor the next few dozen go to another test process, or to this one again soon."""
    for turn in itertools.islice(_turns, _EACH // _APART):
        with (
            contextlib.suppress(OSError),
            socket.create_server(("127.0.0.1", _FIRST + turn * _APART % _EACH)) as probe,
        ):
            return probe.getsockname()[1]
    raise OSError("No port is free.")
