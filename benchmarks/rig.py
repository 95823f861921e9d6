"""What the runtime benchmarks share: the real `serve`, an instant scripted model, and old homes."""

import contextlib
import os
import random
import time
from collections import deque
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import accumulate

import psutil

from api.demo.scripted_api import Answer, Request, calls, forecasts, scripted_api, text
from benchmarks.harness import scratch
from memory.home import Home
from memory.stores import Memory
from schemas.base import Record, now
from schemas.cases import Case, Problem, Solution
from schemas.cycle_log import CycleFinished, CycleStarted, Message, ModelRequest, ModelResponse, Usage
from schemas.cycle_log import ToolCall as Call
from schemas.cycle_log import ToolResult as Result
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from tests.support.agents import TOKEN, Served, configure
from tests.support.model import KEY, archive

PAPER_CYCLES, PAPER_CASES = 494, 483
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
def agent(times_the_paper: int = 0, *, fresh: bool = False) -> Iterator[Served]:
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
            _age(home, PAPER_CYCLES * times_the_paper)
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


def _age(home: Home, cycles: int) -> None:
    rng = random.Random(0)
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        blob = memory.blobs.put("")
        for start in range(0, cycles, 100):
            memory.librarian.write_all(
                record
                for number in range(start, min(start + 100, cycles))
                for record in _past_cycle(rng, number, now() - timedelta(hours=cycles - number), blob)
            )
        memory.experience.wait_until_indexed()


def _past_cycle(rng: random.Random, number: int, when: datetime, blob: str) -> Iterator[Record]:
    """One an hour, with the paper's 49 log records, and nearly always a case."""
    cycle_id, said = f"past-{number}", words(rng, 30)
    keywords = said.split()[:4]

    def record(kind: type[Record], what: str, **fields: object) -> Record:
        return kind.model_validate({"id": cycle_id + what, "cycle_id": cycle_id, "timestamp": when, **fields})

    yield record(Message, "", message_id=cycle_id, source="operator", text=said)
    yield record(CycleStarted, "/started")
    for step in range(15):
        call = {"purpose": "reply", "model": "m"}
        yield record(ModelRequest, f"/{step}/request", **call, prompt=blob, reserved_tokens=1_000)
        answer = {
            "stop_reason": "end_turn",
            "usage": Usage(input_tokens=900),
            "elapsed_ms": 1,
            "content": blob,
        }
        yield record(
            ModelResponse, f"/{step}/response", **call, **answer, parent_id=f"{cycle_id}/{step}/request"
        )
    for step in range(8):
        use = {"tool_use_id": "t", "name": "calculator"}
        yield record(Call, f"/{step}/call", **use, input={"expression": "6*7"})
        yield record(Result, f"/{step}/result", **use, success=True, content=words(rng, 20))
    yield record(CycleFinished, "/finished", status="done", reply=words(rng, 40))
    yield record(NarrativeEntry, "", summary=said, keywords=keywords, thread_id=f"thread-{number // 5}")
    if number % PAPER_CYCLES < PAPER_CASES:
        problem = Problem(user_input=said, keywords=keywords)
        yield record(Case, "/case", problem=problem, solution=Solution(approach=words(rng, 20)))
    if number % 4 == 0:
        yield record(Fact, "/fact", key=f"fact_{number}", value=words(rng, 6), source="operator")
