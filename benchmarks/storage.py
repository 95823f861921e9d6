"""What one more cycle adds to the disk, deep in a conversation: `python -m benchmarks.storage`."""

import argparse
import random
import time
from pathlib import Path

from benchmarks import rig
from benchmarks.harness import heading, row
from tests.support.agents import Served


def on_disk(folder: Path) -> int:
    """As `du` counts it: in whole blocks, folders included."""
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))


def _settled(served: Served) -> dict[str, int]:
    """A clean stop archives the last histories, and commits."""
    time.sleep(2)
    served.process.terminate()
    served.process.wait()
    home = served.home
    sizes = {name: on_disk(home.path / name) for name in ("memory", ".git", "temporal")}
    return sizes | {"files": sum(path.is_file() for path in home.memory.rglob("*"))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--depth", type=int, default=300, help="Cycles before the measured ones.")
    parser.add_argument("--cycles", type=int, default=100)
    arguments, rng = parser.parse_args(), random.Random(1)
    with rig.instant_model(), rig.agent() as served:
        served.start()
        for _ in range(arguments.depth):
            rig.turn(served, rig.words(rng, 12))
        before = _settled(served)
        served.start()
        for _ in range(arguments.cycles):
            rig.turn(served, rig.words(rng, 12))
            # The dearest case, and the usual one: each cycle has a commit of its own.
            served.http.post("/api/backup").raise_for_status()
        each = {name: (size - before[name]) / arguments.cycles for name, size in _settled(served).items()}
    heading("memory/, kB", ".git/, kB", "Together, kB", "Files", "temporal/ until it expires, kB")
    kilobytes = [each["memory"], each[".git"], each["memory"] + each[".git"]]
    row(*(f"{size / 1e3:.1f}" for size in kilobytes), f"{each['files']:.2f}", f"{each['temporal'] / 1e3:.0f}")


if __name__ == "__main__":
    main()
