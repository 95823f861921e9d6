"""A one-tool turn beside other runtimes, and what it asks of the model: `python -m benchmarks.turn`."""

import argparse
import asyncio
import contextlib
import json
import os
import random
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from temporalio.testing import WorkflowEnvironment

from api.demo.scripted_api import Request
from benchmarks import rig
from benchmarks.harness import heading, row
from schemas.settings import TemporalSettings
from tests.support.agents import Served
from tests.support.prompts import cached_shares
from workers.temporal_binary import temporal_binary

OURS = "Springdrift, POST to reply"
_WARM_UP = 5
_BURST = 5


@contextlib.contextmanager
def _stock_server() -> Iterator[str]:
    binary = temporal_binary(TemporalSettings())
    with asyncio.Runner() as runner:
        start = WorkflowEnvironment.start_local(dev_server_existing_path=binary, dev_server_log_level="never")
        server = runner.run(start)
        try:
            yield server.client.service_client.config.target_host
        finally:
            runner.run(server.shutdown())


def _race(served: Served, python: str, rounds: int, pause: float) -> dict[str, list[float]]:
    """Each takes its turns in short runs, so that a change in the machine's load falls on all."""
    rng, seconds = random.Random(1), defaultdict(list)
    with _stock_server() as stock:
        command = [python, str(Path(__file__).with_name("rivals.py")), stock, served.temporal]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, **pipes) as rivals:
            names = rivals.stdout.readline().strip().split("|")
            for _ in range((_WARM_UP + rounds) // _BURST):
                for _ in range(_BURST):
                    began = time.perf_counter()
                    state = served.ask(rig.words(rng, 12))
                    seconds[OURS].append(time.perf_counter() - began)
                    served.archived(state)
                    time.sleep(0.3)  # As a person would, which lets the archiving finish.
                for name in (name for name in names for _ in range(_BURST)):
                    print(name, file=rivals.stdin, flush=True)
                    seconds[name].append(float(rivals.stdout.readline()))
                    time.sleep(pause)
    return {name: times[_WARM_UP:] for name, times in seconds.items()}


def _report_calls(requests: list[Request], turns: int) -> None:
    counts = Counter(request.purpose for request in requests)
    heading("Purpose", "Calls a turn", "Input tokens a turn, at four characters each")
    for purpose, count in counts.items():
        size = sum(len(json.dumps(request.body)) for request in requests if request.purpose == purpose)
        row(purpose, f"{count / turns:.1f}", f"{size // 4 // turns:,}")
    shares = cached_shares([request for request in requests if request.purpose == "reply"])[2:]
    print(f"\nUnchanged, cache-marked prefix of a reply request: median {median(shares):.0%},", end=" ")
    print(f"least {min(shares):.0%} ({rig.verdict(min(shares) >= 0.8)}: 80%)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals-python", default=sys.executable, help="one with the other runtimes")
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--pause", type=float, default=0, help="seconds between the other runtimes' turns")
    arguments = parser.parse_args()
    with rig.instant_model() as model, rig.agent() as served:
        seconds = _race(served.start(), arguments.rivals_python, arguments.rounds, arguments.pause)
    bare = median(list(seconds.values())[1])
    heading("Turn", "Median, ms", "Nine in ten within, ms", "Against three bare activities")
    for name, times in seconds.items():
        slow = sorted(times)[len(times) * 9 // 10]
        row(name, round(median(times) * 1e3), round(slow * 1e3), f"{median(times) / bare:.2f}")
    print(f"\nNo slower than three bare activities: {rig.verdict(median(seconds[OURS]) <= bare)}")
    _report_calls(list(model.requests), len(seconds[OURS]) + _WARM_UP)


if __name__ == "__main__":
    main()
