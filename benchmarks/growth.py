"""Homes of 10 and 100 times the paper's deployment, against a new one: `python -m benchmarks.growth`."""

import argparse
import contextlib
import random
import time
from collections import defaultdict
from statistics import median

from benchmarks import rig
from benchmarks.aging import PAPER_CYCLES, age
from benchmarks.harness import heading, row
from tests.support.agents import Served

_TURNS = 35
_WARM_UP = 5


def _start_seconds(served: Served) -> float:
    began = time.perf_counter()
    served.start()
    return time.perf_counter() - began


def _restart_seconds(served: Served) -> float:
    served.process.terminate()
    served.process.wait()
    return _start_seconds(served)


def _search_seconds(served: Served, query: str) -> float:
    """Through the route, less what a route that does nothing takes."""
    began = time.perf_counter()
    served.http.get("/api/cases/search", params={"q": query}).raise_for_status()
    searched = time.perf_counter()
    served.http.get("/api/cases/search", params={"q": "?"})
    return (searched - began) - (time.perf_counter() - searched)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, nargs="+", default=[10, 100])
    scales, rng = [0, *parser.parse_args().times], random.Random(1)
    starts, turns, searches = defaultdict(list), defaultdict(list), defaultdict(list)
    with rig.instant_model(), contextlib.ExitStack() as stack:
        agents = {scale: stack.enter_context(rig.agent()) for scale in scales}
        for scale, served in agents.items():
            age(served.home, PAPER_CYCLES * scale)
            # The first backup of an old home commits all of it.
            served.command("backup").check_returncode()
            served.start()
        for _ in range(3):
            for scale, served in agents.items():
                starts[scale].append(_restart_seconds(served))
                time.sleep(3)  # The embedder loads after the start.
        for _ in range(_TURNS):
            message = rig.words(rng, 12)
            for scale, served in agents.items():
                turns[scale].append(rig.turn(served, message))
                time.sleep(0.7)  # As a person would, which lets the archiving finish.
                searches[scale].append(_search_seconds(served, message))
        turn = {scale: median(times[_WARM_UP:]) for scale, times in turns.items()}
        heading(
            "Times the paper", "Start, s", "Ratio", "Turn, ms", "Ratio", "Case search, ms", "Of a turn", "MB"
        )
        for scale, served in agents.items():
            start, search = median(starts[scale]), median(searches[scale][_WARM_UP:])
            row(
                *(scale, f"{start:.1f}", f"{start / median(starts[0]):.2f}"),
                *(round(turn[scale] * 1e3), f"{turn[scale] / turn[0]:.2f}"),
                *(f"{search * 1e3:.1f}", f"{search / turn[scale]:.2f}", round(rig.megabytes(served))),
            )


if __name__ == "__main__":
    main()
