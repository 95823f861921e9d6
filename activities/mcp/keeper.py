"""Stands between the agent and a stdio server: `keeper.py AGENT_PID COMMAND...`. It imports nothing of ours.

It ends the server and all that the server started, even when the agent was killed and could not. It also
bounds a message's size, which the SDK does not.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from typing import IO

LARGEST_MESSAGE = 16_000_000
_GRACE_SECONDS = 2


def main(agent: int, command: list[str]) -> None:
    if os.getpgrp() != os.getpid():
        os.setsid()
    # A handler, since the server would inherit SIG_IGN.
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        server = subprocess.Popen(command, stdout=subprocess.PIPE)
    except OSError as error:
        sys.exit(f"{command[0]} cannot be run: {error.strerror}.")
    relay = threading.Thread(target=_relay, args=(server.stdout,), daemon=True)
    relay.start()
    threading.Thread(target=_watch, args=(agent,), daemon=True).start()
    _say(f"The server exited with status {server.wait()}.")
    os.killpg(0, signal.SIGTERM)
    relay.join(_GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


def _relay(output: IO[bytes]) -> None:
    with contextlib.suppress(OSError):
        while line := output.readline(LARGEST_MESSAGE + 1):
            if len(line) > LARGEST_MESSAGE:
                _say(f"The server sent a message of over {LARGEST_MESSAGE:,} bytes.")
                _end_all()
            # Banners and stray prints are not the protocol.
            stream = sys.stdout if line.lstrip().startswith(b"{") else sys.stderr
            stream.buffer.write(line)
            stream.buffer.flush()


def _watch(agent: int) -> None:
    while os.getppid() == agent:
        time.sleep(1)
    _end_all()


def _end_all() -> None:
    os.killpg(0, signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


def _say(text: str) -> None:
    with contextlib.suppress(OSError):
        os.write(2, f"\n{text}\n".encode())


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
