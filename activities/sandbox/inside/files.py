"""The workspace, seen from inside, where a link can lead nowhere that the code could not go itself."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from pathlib import Path
from typing import Any

WORKSPACE = "/workspace"
MOST_ENTRIES = 100_000
_LISTED = 300


class Survey:
    """Everything in the workspace at one moment, by relative path."""

    def __init__(self, most: int = 2 * MOST_ENTRIES) -> None:
        self.entries: dict[str, os.stat_result] = {}
        self.too_deep = False
        folders = [WORKSPACE]
        while folders and len(self.entries) < most:
            try:
                self._read(folders.pop(), folders, most)
            except OSError as error:
                self.too_deep |= error.errno == errno.ENAMETOOLONG
        self.bytes = sum({found.st_ino: size(found) for found in self.entries.values()}.values())

    def _read(self, folder: str, folders: list[str], most: int) -> None:
        # What cannot be read could not be counted.
        if not os.access(folder, os.R_OK | os.X_OK):
            Path(folder).chmod(0o700)
        with os.scandir(folder) as entries:
            for entry in entries:
                if len(self.entries) >= most:
                    return
                with contextlib.suppress(FileNotFoundError):
                    self.entries[entry.path[len(WORKSPACE) + 1 :]] = entry.stat(follow_symlinks=False)
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(entry.path)

    def changed_since(self, before: Survey) -> list[str]:
        """The shallowest first, so that an installed package does not crowd out the work."""
        changed = (
            name
            for name, found in self.entries.items()
            if not stat.S_ISDIR(found.st_mode) and _version(found) != _version(before.entries.get(name))
        )
        return sorted(changed, key=lambda name: (name.count("/"), name))

    def discard_new(self, before: Survey, allowed_bytes: int) -> int:
        """Deletes files made since `before`, the largest first, until the rest fit."""
        new = [name for name in self.entries if name not in before.entries]
        used, discarded = self.bytes, 0
        for name in sorted(new, key=lambda name: -size(self.entries[name])):
            if used <= allowed_bytes and len(self.entries) - discarded <= MOST_ENTRIES:
                break
            with contextlib.suppress(OSError):
                Path(WORKSPACE, name).unlink()
                used, discarded = used - size(self.entries[name]), discarded + 1
        return discarded

    def listing(self, path: str) -> dict[str, Any]:
        if path != "." and path not in self.entries:
            raise LookupError(f"There is no {path} in the workspace.")
        names = [name for name in self.entries if path in (".", name) or name.startswith(f"{path}/")]
        shown = sorted(sorted(names, key=lambda name: (name.count("/"), name))[:_LISTED])
        lines = [_line(printable(name), self.entries[name]) for name in shown]
        return {"lines": lines, "entries": len(names), "used_bytes": self.bytes}


def size(found: os.stat_result) -> int:
    return found.st_blocks * 512


def printable(name: str) -> str:
    return "".join(char if char.isprintable() else "\ufffd" for char in name[:300])


def _version(found: os.stat_result | None) -> tuple[int, int, int] | None:
    return (found.st_ino, found.st_size, found.st_mtime_ns) if found else None


def _line(name: str, found: os.stat_result) -> str:
    if stat.S_ISDIR(found.st_mode):
        return f"{name}/"
    if stat.S_ISREG(found.st_mode):
        return f"{name} ({found.st_size:,} bytes)"
    return f"{name} ({'link' if stat.S_ISLNK(found.st_mode) else 'special file'})"
