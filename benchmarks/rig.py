"""What the runtime benchmarks share: the real `serve` and an instant scripted model."""

import asyncio
import contextlib
import os
import random
import time
from collections import deque
from collections.abc import Iterator
from itertools import accumulate

import psutil
from temporalio.testing import WorkflowEnvironment

from api.demo.scripted_api import Answer, Request, calls, forecasts, scripted_api, text
from benchmarks.harness import scratch
from memory.home import Home
from memory.stores import Memory
from schemas.settings import TemporalSettings
from tests.support.agents import TOKEN, Served, configure
from tests.support.model import KEY, archive
from workers.temporal_binary import temporal_binary

_VOCABULARY = [f"w{number}x" for number in range(8_000)]
_ZIPF = list(accumulate(1 / (rank + 10) for rank in range(len(_VOCABULARY))))
_UNCAPPED = {"day_tokens": 10**12, "month_tokens": 10**12}
_NO_BUDGET = {"day_dollars": 10**6, "month_dollars": 10**6}


def words(rng: random.Random, count: int) -> str:
    return " ".join(rng.choices(_VOCABULARY, cum_weights=_ZIPF, k=count))


class Instant:
    """Each message gets one call of the calculator, then a reply, and is archived as a case."""

    def __init__(self) -> None:
        self.requests: deque[Request] = deque(maxlen=500)
        self.count = 0
        self._rng = random.Random(0)

    def __call__(self, request: Request) -> Answer:
        self.requests.append(request)
        self.count += 1
        if request.purpose == "reply":
            return (
                text(words(self._rng, 40))
                if request.results
                else calls(("calculator", {"expression": "6*7"}))
            )
        if request.purpose == "archive:curate":
            said = words(self._rng, 20)
            return archive(said, keywords=said.split()[:4], approach=words(self._rng, 20))
        return forecasts(request) if request.purpose.startswith("gate:") else text("simple")


@contextlib.contextmanager
def instant_model() -> Iterator[Instant]:
    model = Instant()
    for name in [name for name in os.environ if name.startswith("TEMPORAL_")]:
        del os.environ[name]
    with scripted_api(model) as url:
        os.environ.update(ANTHROPIC_BASE_URL=url, ANTHROPIC_API_KEY=KEY, SPRINGDRIFT_WEB_TOKEN=TOKEN)
        yield model


@contextlib.contextmanager
def stock_server(*flags: str) -> Iterator[str]:
    """The address of a Temporal server without our tuning."""
    with asyncio.Runner() as runner:
        start = WorkflowEnvironment.start_local(
            dev_server_existing_path=temporal_binary(TemporalSettings()),
            dev_server_log_level="never",
            dev_server_extra_args=flags,
        )
        server = runner.run(start)
        try:
            yield server.client.service_client.config.target_host
        finally:
            runner.run(server.shutdown())


@contextlib.contextmanager
def agent(*, fresh: bool = False) -> Iterator[Served]:
    """Not yet started. All is at its default, but for the embedder, the ports and the caps.

    A `fresh` one has its usual caps, and is left for its first start to make.
    """
    with scratch() as folder:
        home = Home(folder / "home")
        configure(
            home,
            retrieval={"embedder": "wordllama"},
            temporal={"port": 0, "ui_port": 0},
            limits={} if fresh else _UNCAPPED | _NO_BUDGET,
            backup={"enabled": True},
        )
        if not fresh:
            with home.claim():
                Memory(home, home.settings()).close()
        with contextlib.closing(Served(home, cold=True)) as served:
            yield served


def turn(served: Served, message: str) -> float:
    """Seconds from the POST to the reply."""
    began = time.perf_counter()
    state = served.ask(message)
    assert state["status"] == "done", state
    return time.perf_counter() - began


def megabytes(served: Served) -> float:
    return psutil.Process(served.process.pid).memory_info().rss / 1e6


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
