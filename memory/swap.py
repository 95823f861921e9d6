"""Replacing several parts of a home as one step.

All that is new is made aside. Writing the plan is the step: before that a crash leaves the old home, and
after it whoever opens the home next finishes the moves, which need no room on the disk.
"""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from memory.disk import make_folder, remove, sync_folder, write_whole


class Swap:
    def __init__(self, root: Path, folder: Path) -> None:
        self._root, self._folder = root, folder
        self.new = folder / "new"
        self._old, self._plan = folder / "old", folder / "plan.json"

    @property
    def decided(self) -> bool:
        return self._plan.exists()

    def decide(self, replaced: Sequence[str], removed: Sequence[str]) -> None:
        """Paths in the home. Each of `replaced` is ready at the same path in `new`."""
        make_folder(self._old)
        for folder, _, names in os.walk(self.new):
            sync_folder(Path(folder))
            for path in (Path(folder, name) for name in names):
                if not path.is_symlink() and path.stat().st_nlink == 1:
                    sync_folder(path)
        write_whole(self._plan, json.dumps({"replaced": replaced, "removed": removed}).encode())

    def finish(self) -> None:
        """Carry out what was decided, or clear away what was not. Hold the home's lock."""
        if self.decided:
            plan = json.loads(self._plan.read_bytes())
            for number, name in enumerate(plan["replaced"]):
                if (new := self.new / name).exists():
                    if new.is_dir() and (self._root / name).exists():
                        (self._root / name).rename(self._old / str(number))
                    shutil.move(new, self._root / name)
                sync_folder((self._root / name).parent)
            for path in [*map(self._root.joinpath, plan["removed"]), self._old]:
                remove(path)
                if path.parent.is_dir():
                    sync_folder(path.parent)
            self._plan.unlink()
            sync_folder(self._folder)
        remove(self._folder)
