"""2,000 cycles in one run, and then a rest: `python -m benchmarks.endurance`."""

import argparse
import random
import time

import psutil

from benchmarks import rig
from benchmarks.harness import heading, row

_REST_SECONDS = 120


def _cpu_seconds(process: psutil.Process) -> float:
    """Without its children: the backup's git may still have to commit these cycles."""
    return sum(process.cpu_times()[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=2_000)
    cycles, rng, sizes = parser.parse_args().cycles, random.Random(1), []
    with rig.instant_model() as model, rig.agent() as served:
        worker = psutil.Process(served.start().process.pid)
        (server,) = [child for child in worker.children() if "start-dev" in child.cmdline()]
        heading("Cycles", "Python, MB", "Temporal, MB", "Threads", "Open files")
        for number in range(1, cycles + 1):
            rig.turn(served, rig.words(rng, 12))
            if number % (cycles // 10) == 0:
                both = [round(process.memory_info().rss / 1e6) for process in (worker, server)]
                sizes.append(sum(both))
                row(number, *both, worker.num_threads(), worker.num_fds())
        print(f"\nBoth together at the end, against halfway: {sizes[-1] / sizes[4]:.2f}")
        time.sleep(30)
        calls, before = model.count, [_cpu_seconds(process) for process in (worker, server)]
        time.sleep(_REST_SECONDS)
        ours, theirs = (
            (_cpu_seconds(process) - used) / _REST_SECONDS
            for process, used in zip((worker, server), before, strict=True)
        )
        print(
            f"Idle: {model.count - calls} model calls; of one core, Python {ours:.1%}, Temporal {theirs:.1%}"
        )
        heading("Folder", "Bytes a cycle")
        for name in ("memory", ".git", "cache", "temporal"):
            files = (path for path in (served.home.path / name).rglob("*") if path.is_file())
            row(name, f"{sum(path.stat().st_size for path in files) // cycles:,}")


if __name__ == "__main__":
    main()
