"""Sandboxes made of namespaces, with the host's own programs, read-only."""

import re
import shutil
from pathlib import Path

from activities.sandbox.box import STEWARD, Launch, SandboxError
from activities.sandbox.commands import output_of
from activities.sandbox.confinement import (
    NOBODY,
    as_root,
    counts_by_namespace,
    process_ceiling,
    scratch_bytes,
)
from schemas.services.sandbox import SandboxSettings

_PATH = "/usr/local/bin:/usr/bin:/bin"
_SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64")
_HARMLESS = ("/etc/alternatives", "/etc/ld.so.cache", "/etc/fonts", "/etc/mime.types", "/etc/localtime")
_PRIVATE = ("/usr/src", "/usr/local/src", "/usr/local/etc", "/usr/local/var")
_WITH_FILES = """exec "$@" 3<<END 4<<END
127.0.0.1 localhost sandbox
::1 localhost
END
sandbox:x:1000:1000::/workspace:/bin/sh
END"""
# The workspace lies in the home, where nobody but root may go. This mount is the sandbox's alone.
_AS_NOBODY = f'mount --bind "$0" /tmp && exec setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups "$@"'


class Bubblewrap:
    name = "bubblewrap"
    program = "bwrap"
    network = False
    """It can only share the host's, loopback and all, so it never has one."""

    def __init__(self, settings: SandboxSettings, home: Path) -> None:
        self._settings = settings
        self._home = home

    async def prepare(self) -> None:
        if not shutil.which("python3", path=_PATH):
            raise SandboxError("it needs the system package python3")
        version = await output_of([self.program, "--version"])
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < (0, 8):
            raise SandboxError(f"it must be version 0.8 or later, and is {version.strip()}")

    def launch(self, workspace: Path) -> Launch:
        scratch = str(scratch_bytes(self._settings))
        command = [
            *(
                shutil.which(self.program) or self.program,
                "--unshare-all",
                "--unshare-user",
                "--disable-userns",
            ),
            *("--die-with-parent", "--new-session", "--as-pid-1", "--cap-drop", "ALL"),
            *("--uid", "1000", "--gid", "1000", "--hostname", "sandbox"),
            *self._system(),
            # Debian has no `python`, and a coder would spend a turn on finding that out.
            *("--symlink", shutil.which("python3", path=_PATH) or "python3", "/opt/bin/python"),
            *("--setenv", "PATH", f"{_PATH}:/opt/bin"),
            *("--ro-bind-data", "3", "/etc/hosts", "--ro-bind-data", "4", "/etc/passwd"),
            *("--proc", "/proc", "--dev", "/dev"),
            *("--size", scratch, "--tmpfs", "/tmp", "--size", scratch, "--tmpfs", "/dev/shm"),
            *("--bind", "/tmp" if as_root() else str(workspace), "/workspace", "--chdir", "/"),
            *("--remount-ro", "/dev", "--remount-ro", "/"),
            *("python3", *STEWARD),
        ]
        if as_root():
            command = ["unshare", "--mount", "sh", "-c", _AS_NOBODY, str(workspace), *command]
        return Launch(
            command=["/bin/sh", "-c", _WITH_FILES, "sandbox", *command],
            environment={"PATH": _PATH},
            process_ceiling=process_ceiling(self._settings) if counts_by_namespace() else 0,
        )

    def _system(self) -> list[str]:
        mounts = []
        for path in map(Path, _SYSTEM):
            link = path.is_symlink()
            mounts += ["--symlink", str(path.readlink())] if link else ["--ro-bind-try", str(path)]
            mounts.append(str(path))
        for name in _HARMLESS:
            mounts += ["--ro-bind-try", name, name]
        hidden: list[Path] = []
        for path in sorted({self._home, Path.home().resolve(), *map(Path, _PRIVATE)}):
            shown = any(map(path.is_relative_to, _SYSTEM)) and not any(map(path.is_relative_to, hidden))
            if shown and path.is_dir() and not path.is_symlink():
                hidden.append(path)
                mounts += ["--tmpfs", str(path), "--remount-ro", str(path)]
        return mounts
