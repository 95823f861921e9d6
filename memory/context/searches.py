"""Searching memory for a message. For the operator's, this begins while Temporal is starting the cycle."""

import contextlib
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

from memory.stores import Memory
from schemas.cases import CaseHit
from schemas.cycle_log import Message
from schemas.facts import Fact
from schemas.narrative import RecallHit

T = TypeVar("T")

_QUERY_CHARS = 4_000
_FRESH_SECONDS = 0.5
"""A cycle that starts later than this searches again, since memory may have changed."""


@dataclass(frozen=True)
class Found:
    facts: list[Fact]
    episodes: list[RecallHit]
    cases: list[CaseHit]


@dataclass(frozen=True)
class _Ahead:
    cycle_id: str
    fresh_until: float
    recalled: Future[tuple[set[str], list[RecallHit]]]
    """With the cycles that were left out as being in view."""
    cases: Future[list[CaseHit]]


class Searches:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._threads = ThreadPoolExecutor(2, "search")
        self._ahead: _Ahead | None = None

    def begin(self, message: Message, in_view: Callable[[], Collection[str]]) -> None:
        """Returns at once. Behind another message it does nothing, since that cycle will add to memory."""

        def recall() -> tuple[set[str], list[RecallHit]]:
            shown = set(in_view())
            return shown, self._episodes(message, shown)

        if message.fixed_reply is not None or [*self._memory.inbox.unanswered()] != [message.cycle_id]:
            return
        with contextlib.suppress(RuntimeError):  # No thread can be started.
            self._ahead = _Ahead(
                message.cycle_id,
                time.monotonic() + _FRESH_SECONDS,
                self._aside(recall),
                self._aside(lambda: self._cases(message)),
            )

    def about(self, message: Message, in_view: Collection[str], moment: datetime) -> Found:
        ahead = self._ahead
        fresh = ahead and ahead.cycle_id == message.cycle_id and time.monotonic() < ahead.fresh_until
        facts = self._facts(message, moment)
        # After a failure the cycle searches for itself, and reports what is wrong.
        if ahead and fresh and not (ahead.recalled.exception() or ahead.cases.exception()):
            shown, episodes = ahead.recalled.result()
            if shown == set(in_view):
                return Found(facts, episodes, ahead.cases.result())
        return Found(facts, self._episodes(message, in_view), self._cases(message))

    def _aside(self, search: Callable[[], T]) -> Future[T]:
        """Its queries do not hold the Librarian's lock, which the cycle needs in order to start."""

        def run() -> T:
            with self._memory.librarian.aside():
                return search()

        return self._threads.submit(run)

    def _episodes(self, message: Message, in_view: Collection[str]) -> list[RecallHit]:
        return self._memory.experience.recall.search(_query(message), 5, unasked=True, without=in_view)

    def _facts(self, message: Message, moment: datetime) -> list[Fact]:
        return [fact for fact in self._memory.facts.search(_query(message), 8, moment) if not fact.pinned]

    def _cases(self, message: Message) -> list[CaseHit]:
        return self._memory.experience.cases.search(_query(message))


def _query(message: Message) -> str:
    return f"{message.text} {message.quoted}"[:_QUERY_CHARS]
