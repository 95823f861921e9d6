"""Recovery from `kill -9`, and a home in its second year against a new one: `python -m benchmarks.runtime`.

The real `serve` runs against a scripted model that answers at once, so the times are the runtime's own.
"""

import argparse
import contextlib
import os
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from api.demo.scripted_api import scripted_api
from memory.home import Home
from memory.stores import Memory
from schemas.base import Record, now
from schemas.cases import Case, Problem
from schemas.cycle_log import CycleFinished, CycleStarted, Message, ModelRequest
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from tests.support.agents import TOKEN, Served, configure, eventually
from tests.support.model import KEY, Model, calls

RESUME_SECONDS = 20
AGED_RATIO = 2
_VOCABULARY = [f"w{number}x" for number in range(8_000)]
_ZIPF = [1 / (rank + 10) for rank in range(len(_VOCABULARY))]


def _words(rng: random.Random, count: int) -> list[str]:
    return rng.choices(_VOCABULARY, _ZIPF, k=count)


def _past_cycle(rng: random.Random, number: int, cycles: int) -> Iterator[Record]:
    cycle_id, words = f"past-{number}", _words(rng, 30)
    text = " ".join(words)
    common = {"cycle_id": cycle_id, "timestamp": now() - timedelta(days=1 + 730 * (1 - number / cycles))}

    def record(kind: type[Record], what: str, **fields: object) -> Record:
        return kind.model_validate({"id": f"{cycle_id}{what}", **common, **fields})

    yield record(Message, "", message_id=cycle_id, source="operator", text=text)
    yield record(CycleStarted, "/started")
    for call in range(6):
        yield record(ModelRequest, f"/{call}", purpose="reply", model="m", prompt="", reserved_tokens=1_000)
    yield record(CycleFinished, "/finished", status="done", reply=text)
    yield record(NarrativeEntry, "", summary=text, keywords=words[:4], thread_id=f"thread-{number // 5}")
    if number % 4 == 0:
        yield record(Case, "/case", problem=Problem(user_input=text, keywords=words[:4]))
        yield record(Fact, "/fact", key=f"fact_{number}", value=" ".join(words[:6]), source="operator")


def _age(home: Home, cycles: int) -> None:
    rng = random.Random(0)
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        for start in range(0, cycles, 500):
            numbers = range(start, min(start + 500, cycles))
            memory.librarian.write_all(record for n in numbers for record in _past_cycle(rng, n, cycles))
        memory.experience.wait_until_indexed()


@contextlib.contextmanager
def _agent(cycles: int) -> Iterator[Served]:
    with tempfile.TemporaryDirectory() as folder:
        home = Home(Path(folder) / "home")
        configure(home, retrieval={"embedder": "wordllama"}, temporal={"port": 0, "ui_port": 0})
        _age(home, cycles)
        with contextlib.closing(Served(home)) as agent:
            yield agent


def _timings(cycles: int) -> tuple[float, float]:
    """Seconds to start, and the median seconds from a message to its reply."""
    rng, replies = random.Random(1), []
    with _agent(cycles) as agent:
        began = time.monotonic()
        agent.start()
        start = time.monotonic() - began
        for _ in range(25):
            time.sleep(0.5)  # As a person would, which lets the Archivist finish.
            began = time.monotonic()
            assert agent.ask(" ".join(_words(rng, 12)))["status"] == "done"
            replies.append(time.monotonic() - began)
    return start, statistics.median(replies[5:])


def _recovery(model: Model) -> float:
    """Seconds from the kill to the reply of the cycle that was in flight."""
    with _agent(0) as agent:
        agent.start()
        before = len(model.seen())
        model.queue(calls(("calculator", {"expression": "1+1"})), model.hang)
        first, *_ = [agent.send(f"message {number}") for number in range(10)]
        eventually(lambda: len(model.seen()) == before + 2)
        agent.kill()
        killed = time.monotonic()
        agent.start()
        assert agent.wait(first)["status"] == "done"
        return time.monotonic() - killed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=20_000, help="past cycles in the aged home")
    cycles, model = parser.parse_args().cycles, Model()
    for name in [name for name in os.environ if name.startswith("TEMPORAL_")]:
        del os.environ[name]
    with scripted_api(model) as url:
        os.environ.update(ANTHROPIC_BASE_URL=url, ANTHROPIC_API_KEY=KEY, SPRINGDRIFT_WEB_TOKEN=TOKEN)
        recovery = max(_recovery(model) for _ in range(3))
        print(f"kill -9 to reply, worst of 3: {recovery:.1f} s, {recovery / RESUME_SECONDS:.2f} of the limit")
        ratios = []
        for name, new, aged in zip(("start", "message to reply"), _timings(0), _timings(cycles), strict=True):
            ratios.append(aged / new)
            print(f"{name}: {new:.2f} s new, {aged:.2f} s after {cycles:,} cycles, ratio {ratios[-1]:.2f}")
    if recovery > RESUME_SECONDS or max(ratios) > AGED_RATIO:
        raise SystemExit(f"Missed: recovery within {RESUME_SECONDS} s, and ratios of at most {AGED_RATIO}.")


if __name__ == "__main__":
    main()
