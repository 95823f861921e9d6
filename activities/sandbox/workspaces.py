"""A folder for each delegation. The agent makes and deletes them, and never looks inside."""

import hashlib
import os
import subprocess
from collections.abc import Collection
from pathlib import Path

from activities.sandbox.confinement import NOBODY, as_root


def workspace_name(cycle_id: str, delegation_step: str) -> str:
    return hashlib.sha256(f"{cycle_id}/{delegation_step}".encode()).hexdigest()[:12]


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

    def prune(self, in_use: Collection[str]) -> None:
        finished = [path for path in self.root.glob("[!.]*") if path.name not in in_use]
        for path in sorted(finished, key=lambda path: -path.lstat().st_mtime)[self._keep :]:
            # These follow no link, and unlike shutil they cope with locked folders and any depth.
            for command in (["chmod", "-R", "u+rwX"], ["rm", "-rf"]):
                subprocess.run([*command, path], capture_output=True, check=False)
