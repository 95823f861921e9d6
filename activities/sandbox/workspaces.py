"""The folders that code works in. The agent makes and deletes them, and never looks inside."""

import contextlib
import os
import re
import subprocess
from collections.abc import Collection
from pathlib import Path

from activities.sandbox.confinement import NOBODY, as_root
from schemas.ids import hashed

_NAME = re.compile(r"\bws-[0-9a-f]{12}\b")


def workspace_name(cycle_id: str, delegation_step: str, instruction: str = "") -> str:
    """The first that the instruction names, or else a new one."""
    if named := _NAME.search(instruction.lower()):
        return named[0]
    return "ws-" + hashed(f"{cycle_id}/{delegation_step}", 12)


class Workspaces:
    def __init__(self, root: Path, keep: int) -> None:
        self.root = root
        self._keep = keep

    def open(self, name: str) -> Path:
        path = self.root / name
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Git must stay out even if the home's own .gitignore was changed.
        (self.root / ".gitignore").write_text("*\n")
        path.mkdir(exist_ok=True)
        path.chmod(0o700)
        if as_root():
            os.chown(path, NOBODY, NOBODY)
        os.utime(path)
        return path

    def mark_untrusted(self, name: str, cycle_id: str) -> None:
        """Its files may hold text from outside, from this cycle on."""
        with contextlib.suppress(FileExistsError), self._mark(name).open("x") as mark:
            mark.write(cycle_id)

    def untrusted_before(self, name: str, cycle_id: str) -> bool:
        """The cycle that brought such text in knows of it already. Any other must be told."""
        try:
            return self._mark(name).read_text() != cycle_id
        except FileNotFoundError:
            return False

    def prune(self, in_use: Collection[str]) -> None:
        finished = [path for path in self.root.glob("[!.]*") if path.name not in in_use]
        # A calculation that left no file must not push out a workspace that has some.
        for path in finished:
            with contextlib.suppress(OSError):
                path.rmdir()
        filled = sorted(filter(os.path.lexists, finished), key=lambda path: -path.lstat().st_mtime)
        for path in filled[self._keep :]:
            # These follow no link, and unlike shutil they cope with locked folders and any depth.
            for command in (["chmod", "-R", "u+rwX"], ["rm", "-rf"]):
                subprocess.run([*command, path], capture_output=True, check=False)
        for path in finished:
            if not os.path.lexists(path):
                self._mark(path.name).unlink(missing_ok=True)

    def _mark(self, name: str) -> Path:
        """Beside the workspace, where its code cannot reach."""
        return self.root / f".{name}.untrusted"
