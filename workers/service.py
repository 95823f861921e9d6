"""Having the system keep an agent running: a systemd user unit on Linux, or a launchd agent on macOS."""

import contextlib
import os
import plistlib
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from memory.home import DEFAULT_HOME, Home
from schemas.errors import OperatorError
from schemas.ids import hashed

_STOP_SECONDS = 45
_BOOTSTRAPS = 20
_PAUSE_SECONDS = 0.5


class Manager(Protocol):
    file: Path
    log: str
    """How to read what the agent prints."""

    def definition(self, command: list[str], environment: Mapping[str, str]) -> bytes: ...

    def start(self) -> str:
        """Starts it now and at each login. Returns what is left for the operator to do, if anything."""

    def stop(self) -> None: ...


class Systemd:
    def __init__(self, name: str) -> None:
        folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        self.file = folder / "systemd" / "user" / f"{name}.service"
        self.log = f"journalctl --user -u {name} -f"

    def definition(self, command: list[str], environment: Mapping[str, str]) -> bytes:
        lines = [
            "[Unit]",
            "Description=Springdrift agent",
            "StartLimitIntervalSec=0",
            "\n[Service]",
            # The colon turns off the expansion of $NAME.
            f"ExecStart={' '.join(map(_quoted, [f':{command[0]}', *command[1:]]))}",
            *(f"Environment={_quoted(f'{name}={value}')}" for name, value in environment.items()),
            "Restart=always",
            "RestartSec=5",
            "# The agent stops its own Temporal server, sandboxes and MCP servers, in order.",
            "KillMode=mixed",
            f"TimeoutStopSec={_STOP_SECONDS}",
            "UMask=0077",
            "# Rootless Podman needs this to limit a container's memory and processes.",
            "Delegate=yes",
            "\n[Install]",
            "WantedBy=default.target\n",
        ]
        return "\n".join(lines).encode()

    def start(self) -> str:
        try:
            _run("systemctl", "--user", "daemon-reload")
        except OperatorError as error:
            advice = "Until systemd answers, run the agent with `springdrift serve`."
            raise OperatorError(f"{error}\n{advice}") from None
        for words in (["enable", self.file.name], ["restart", self.file.name]):
            _run("systemctl", "--user", *words)
        try:
            _run("loginctl", "--no-ask-password", "enable-linger")
        except OperatorError:
            return "It stops when you log out, until you run: sudo loginctl enable-linger $USER"
        return ""

    def stop(self) -> None:
        _run("systemctl", "--user", "disable", "--now", self.file.name)


class Launchd:
    def __init__(self, name: str, home: Home) -> None:
        self._label, self._domain = f"local.{name}", f"gui/{os.getuid()}"
        self._log_file = home.address_file.with_name("service.log")
        self.file = Path.home() / "Library" / "LaunchAgents" / f"{self._label}.plist"
        self.log = f"tail -f {self._log_file}"

    def definition(self, command: list[str], environment: Mapping[str, str]) -> bytes:
        return plistlib.dumps(
            {
                "Label": self._label,
                "ProgramArguments": command,
                "EnvironmentVariables": dict(environment),
                "KeepAlive": True,
                "RunAtLoad": True,
                "ExitTimeOut": _STOP_SECONDS,
                "Umask": 0o077,
                "StandardOutPath": str(self._log_file),
                "StandardErrorPath": str(self._log_file),
            }
        )

    def start(self) -> str:
        self.stop()
        # Even once it is no longer listed, launchd may refuse its label for a moment.
        for _ in range(_BOOTSTRAPS - 1):
            with contextlib.suppress(OperatorError):
                return self._bootstrap()
            time.sleep(_PAUSE_SECONDS)
        return self._bootstrap()

    def stop(self) -> None:
        """Returns once it is gone. `bootout` does not wait for that, and may fail while it is under way."""
        if not self._loaded():
            return
        said, deadline = "", time.monotonic() + _STOP_SECONDS + _BOOTSTRAPS * _PAUSE_SECONDS
        try:
            _run("launchctl", "bootout", f"{self._domain}/{self._label}")
        except OperatorError as error:
            said = str(error)
        while self._loaded():
            if time.monotonic() > deadline:
                raise OperatorError(f"launchd has not stopped {self._label}. Run this again. {said}".strip())
            time.sleep(_PAUSE_SECONDS)

    def _bootstrap(self) -> str:
        _run("launchctl", "bootstrap", self._domain, str(self.file))
        return ""

    def _loaded(self) -> bool:
        try:
            _run("launchctl", "print", f"{self._domain}/{self._label}")
        except OperatorError:
            return False
        return True


def manager(home: Home, platform: str = sys.platform) -> Manager:
    """Each home has a service of its own."""
    usual = home.path == Home(DEFAULT_HOME).path
    name = "springdrift" if usual else f"springdrift-{hashed(bytes(home.path), 8)}"
    return Launchd(name, home) if platform == "darwin" else Systemd(name)


def serve_command(home: Home) -> list[str]:
    # With -P, a folder named like one of our packages in the working directory is not imported.
    return [sys.executable, "-P", "-m", "api.cli", "serve", "--home", str(home.path)]


def _quoted(word: str) -> str:
    for plain, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("%", "%%")):
        word = word.replace(plain, escaped)
    return f'"{word}"'


def _run(program: str, *words: str) -> None:
    if not shutil.which(program):
        raise OperatorError(f"There is no {program} here. Have your own supervisor run `springdrift serve`.")
    try:
        done = subprocess.run([program, *words], capture_output=True, text=True, timeout=2 * _STOP_SECONDS)
    except subprocess.TimeoutExpired:
        raise OperatorError(f"`{program} {' '.join(words)}` did not finish.") from None
    if done.returncode:
        raise OperatorError(f"`{program} {' '.join(words)}` failed: {(done.stderr or done.stdout).strip()}")
