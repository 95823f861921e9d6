"""Giving a home a past of a hundred cycles a day, each with its prompts, answers and history."""

import contextlib
import gzip
import json
import random
import re
import uuid
from collections import deque
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

from benchmarks import rig
from memory.home import Home
from memory.shelf import Shelf
from memory.stores import Memory
from schemas.base import Record, now
from schemas.cases import Case, Problem, Solution
from schemas.cycle_log import CycleFinished, CycleStarted, Message, ModelRequest, ModelResponse, Usage
from schemas.cycle_log import ToolCall as Call
from schemas.cycle_log import ToolResult as Result
from schemas.facts import Fact
from schemas.forensics.histories import HistoryArchived
from schemas.narrative import NarrativeEntry, ThreadStarted
from schemas.transcript import Prompt, Turn

PAPER_CYCLES, _PAPER_CASES = 494, 483
_A_DAY = 100
_CONVERSATION = 400
"""Messages in each prompt."""
_HISTORIES = Path(__file__).parent.parent / "tests/released/0.2.0/histories.json.gz"
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def age(home: Home, cycles: int) -> None:
    with home.claim(), contextlib.closing(Memory(home, home.settings())) as memory:
        past = _Past(memory)
        for start in range(0, cycles, _A_DAY):
            day = now() - timedelta(days=1 + (cycles - start) // _A_DAY)
            with (
                mock.patch("memory.journal.now", lambda it=day: it),
                mock.patch("memory.shelf.now", lambda it=day: it),
            ):
                numbers = range(start, min(start + _A_DAY, cycles))
                moments = {number: day + timedelta(minutes=number - start) for number in numbers}
                records = [record for each in moments.items() for record in past.cycle(*each)]
                memory.librarian.write_all(records)
        memory.experience.wait_until_indexed()


class _Past:
    def __init__(self, memory: Memory) -> None:
        self._save, self._rng = memory.transcripts.save, random.Random(0)
        self._blobs = memory.blobs
        self._system = rig.words(self._rng, 1_500)
        self._conversation: deque[str] = deque(maxlen=_CONVERSATION)
        self._histories = Shelf(memory.librarian.journal.folder / HistoryArchived.store)
        runs = json.loads(gzip.decompress(_HISTORIES.read_bytes()))
        self._history = json.dumps(next(run for run in runs if run["id"].startswith("cycle")))

    def cycle(self, number: int, when: datetime) -> Iterator[Record]:
        """Of the paper's fifteen model calls, three carry the conversation."""
        system, calls = self._blobs.put(self._system), 0
        for record in _past_cycle(self._rng, number, when, system):
            if isinstance(record, ModelRequest):
                asked, calls = self._turn("user", 60), calls + 1
                if calls <= 3:
                    self._conversation.append(asked)
                messages = [*self._conversation] if calls <= 3 else [asked]
                prompt = Prompt(model="m", max_tokens=1_000, system=system, messages=messages)
                record = record.model_copy(update={"prompt": self._save(prompt)})
            elif isinstance(record, ModelResponse):
                record = record.model_copy(update={"content": self._turn("assistant", 30)})
            elif isinstance(record, NarrativeEntry):
                yield ThreadStarted(id=str(record.thread_id), timestamp=when, name=record.keywords[0])
            elif isinstance(record, Fact):
                record = record.model_copy(update={"id": f"fact-{number}"})  # No tool call wrote it.
            yield record
        fresh = {old: str(uuid.UUID(int=self._rng.getrandbits(128))) for old in _UUID.findall(self._history)}
        digest, pack = self._histories.put(_UUID.sub(lambda old: fresh[old[0]], self._history).encode())
        cycle_id, file = f"past-{number}", f"{HistoryArchived.store}/{pack}"
        yield HistoryArchived(
            id=f"{cycle_id}/run", cycle_id=cycle_id, timestamp=when, file=file, sha256=digest
        )

    def _turn(self, role: str, words: int) -> str:
        text = rig.words(self._rng, words)
        return self._save(Turn(role=role, content=[{"type": "text", "text": text}]))


def _past_cycle(rng: random.Random, number: int, when: datetime, blob: str) -> Iterator[Record]:
    """The paper's 49 log records, and nearly always a case."""
    cycle_id, said = f"past-{number}", rig.words(rng, 30)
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
        yield record(Result, f"/{step}/result", **use, success=True, content=rig.words(rng, 20))
    yield record(CycleFinished, "/finished", status="done", reply=rig.words(rng, 40))
    yield record(NarrativeEntry, "", summary=said, keywords=keywords, thread_id=f"thread-{number // 5}")
    if number % PAPER_CYCLES < _PAPER_CASES:
        problem = Problem(user_input=said, keywords=keywords)
        yield record(Case, "/case", problem=problem, solution=Solution(approach=rig.words(rng, 20)))
    if number % 4 == 0:
        yield record(Fact, "/fact", key=f"fact_{number}", value=rig.words(rng, 6), source="operator")
