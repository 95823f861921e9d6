"""A command on a real pseudo-terminal."""

import contextlib
import os
import re
import select
import subprocess
import termios
import time

from schemas.api import Address
from tests.support.agents import COMMAND, TOKEN

_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")


def announce(agent):
    """Lets commands find an agent that runs in this process."""
    address = Address(pid=os.getpid(), url=agent.url, token=TOKEN, temporal=agent.temporal, temporal_ui=None)
    agent.home.address_file.write_text(address.model_dump_json())
    return agent


class Terminal:
    def __init__(self, home, *words, term="xterm-256color"):
        self._keys, far_end = os.openpty()
        termios.tcsetwinsize(far_end, (40, 100))
        self.raw, self._read_to = b"", 0
        self.process = subprocess.Popen(
            [COMMAND, "--home", home.path, *words],
            **dict.fromkeys(("stdin", "stdout", "stderr"), far_end),
            env=os.environ | {"TERM": term, "PYTHONUTF8": "1"},
            start_new_session=True,
        )
        os.close(far_end)

    @property
    def text(self):
        """All that was ever drawn. The cursor is moved over spaces, so they are left out."""
        return "".join(_ESCAPE.sub("", self.raw.decode(errors="ignore")).split())

    def type(self, keys):
        os.write(self._keys, keys.encode())

    def expect(self, *parts):
        """Waits for each in turn, after whatever was expected before."""
        deadline = time.monotonic() + 60
        for part in ("".join(part.split()) for part in parts):
            while (found := self.text.find(part, self._read_to)) < 0:
                assert time.monotonic() < deadline and self._read(), f"no {part!r} in: {self.text[-2_000:]}"
            self._read_to = found + len(part)

    def wait(self):
        while self._read():
            pass
        return self.process.wait()

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self._keys)

    def _read(self):
        if not select.select([self._keys], [], [], 1)[0]:
            return True
        data = b""
        with contextlib.suppress(OSError):  # How Linux says that the other end has closed.
            data = os.read(self._keys, 65_536)
        self.raw += data
        return bool(data)
