"""Ports for servers that must be told theirs beforehand."""

import contextlib
import itertools
import os
import random
import socket

_APART, _EACH = 50, 2_400
_SANDBOX_POOL = 400
"""Ports that a sandbox may use above the one that it is given."""
# Below those that the system hands out, since any connection may take one of them before the server starts.
_FIRST = 10_000 + (_EACH + _SANDBOX_POOL) * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw7")[2:]) % 8)
_turns = itertools.count(random.SystemRandom().randrange(_EACH))


def free_port():
    """Each test process has a range of its own, and goes round it."""
    for turn in itertools.islice(_turns, _EACH // _APART):
        port = _FIRST + turn * _APART % _EACH
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("No port is free.")
