"""A large vault of notes: the time of a search, and what its index costs start-up and a turn."""

import argparse
import asyncio
import contextlib
import random
import statistics
import time
from pathlib import Path

from activities.folders.folders import Folders
from activities.folders.keeper import START_SECONDS
from benchmarks import rig
from benchmarks.harness import heading, row, scratch
from memory.home import Home
from memory.stores import Memory
from schemas.files import FileSettings
from tests.support.agents import configure


def fill(vault: Path, notes: int, rng: random.Random) -> None:
    """Notes of 50 to 500 words, in folders of a hundred."""
    for number in range(notes):
        folder = vault / f"topic {number // 100}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{rig.words(rng, 2)} {number}.md").write_text(rig.words(rng, rng.randint(50, 500)))


def searches(vault: Path, rng: random.Random) -> None:
    with scratch() as folder:
        configure(home := Home(folder / "home"))
        with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
            folders = Folders(home, memory, FileSettings(folders={"notes": str(vault)}))
            for name in ("Filling the index", "Looking for changes"):
                began = time.perf_counter()
                folders.catalogue.doubt_all()
                while folders.catalogue.behind:
                    folders.catalogue.step()
                row(name, f"{time.perf_counter() - began:.1f} s", "")

            async def timed(query: str) -> float:
                began = time.perf_counter()
                await folders.search(query)
                return time.perf_counter() - began

            times = sorted(asyncio.run(timed(rig.words(rng, rng.randint(1, 6)))) for _ in range(200))
            shown = f"median {statistics.median(times) * 1e3:.0f} ms, slowest {times[-1] * 1e3:.0f} ms"
            row("200 searches of 1 to 6 words", shown, f"under 100 ms: {rig.verdict(times[-1] < 0.1)}")
            folders.catalogue.close()


def turns(vault: Path, count: int, rng: random.Random) -> None:
    """Two agents take turns, so that both meet the same noise. The second is filling its index."""
    with rig.instant_model(), rig.agent() as bare, rig.agent() as granted:
        with granted.home.config.open("a") as config:
            config.write(f'files.folders = {{ notes = "{vault}" }}\n')
        starts, times = [], list[list[float]]([[], []])
        for served in (bare, granted):
            began = time.perf_counter()
            served.start()
            starts.append(time.perf_counter() - began)
            rig.turn(served, "hello")
        time.sleep(START_SECONDS + 1)
        for _ in range(count):
            for served, taken in zip((bare, granted), times, strict=True):
                time.sleep(0.5)
                taken.append(rig.turn(served, rig.words(rng, 8)))
    without, within = map(statistics.median, times)
    row("Start-up, without and with", f"{starts[0]:.2f} s, {starts[1]:.2f} s", "")
    shown = f"{without * 1e3:.0f} ms, {within * 1e3:.0f} ms ({within / without:.2f} times)"
    row("A turn, without and with", shown, f"at most 1.2 times: {rig.verdict(within <= 1.2 * without)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notes", type=int, default=20_000)
    parser.add_argument("--turns", type=int, default=15)
    arguments, rng = parser.parse_args(), random.Random(0)
    with scratch() as folder:
        fill(folder / "vault", arguments.notes, rng)
        heading(f"{arguments.notes:,} notes", "Measured", "Target")
        searches(folder / "vault", rng)
        if arguments.turns:
            turns(folder / "vault", arguments.turns, rng)


if __name__ == "__main__":
    main()
