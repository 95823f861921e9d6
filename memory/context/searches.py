"""Searching memory for a message. For the operator's, this begins while Temporal is starting the cycle."""

import contextlib
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime

from memory.stores import Memory
from schemas.base import now
from schemas.cases import CaseHit
from schemas.cycle_log import Message
from schemas.facts import Fact
from schemas.narrative import RecallHit

_QUERY_CHARS = 4_000
_FRESH_SECONDS = 0.5
"""A cycle that starts later than this searches again, since memory may have changed."""


@dataclass(frozen=True)
class Found:
    facts: list[Fact]
    episodes: list[RecallHit]
    cases: list[CaseHit]


@dataclass(frozen=True)
class _Early:
    found: Found
    in_view: set[str]
    facts_version: tuple[int, int]


@dataclass(frozen=True)
class _Ahead:
    cycle_id: str
    fresh_until: float
    result: Future[_Early]


class Searches:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        # One, since more would only take turns with each other and with the cycle.
        self._thread = ThreadPoolExecutor(1, "search")
        self._ahead: _Ahead | None = None

    def begin(self, message: Message, in_view: Callable[[], Collection[str]]) -> None:
        """Returns at once. Behind another message it does nothing, since that cycle will add to memory."""

        def search() -> _Early:
            # Its queries do not hold the Librarian's lock, which the cycle needs in order to start.
            with self._memory.librarian.aside():
                shown = set(in_view())
                found = self._search(message, shown, now())
                return _Early(found, shown, self._memory.facts.version())

        if message.fixed_reply is not None or [*self._memory.inbox.unanswered()] != [message.cycle_id]:
            return
        with contextlib.suppress(RuntimeError):  # No thread can be started.
            fresh_until = time.monotonic() + _FRESH_SECONDS
            self._ahead = _Ahead(message.cycle_id, fresh_until, self._thread.submit(search))

    def about(self, message: Message, in_view: Collection[str], moment: datetime) -> Found:
        ahead = self._ahead
        fresh = ahead and ahead.cycle_id == message.cycle_id and time.monotonic() < ahead.fresh_until
        # After a failure the cycle searches for itself, and reports what is wrong.
        if ahead and fresh and not ahead.result.exception():
            early = ahead.result.result()
            if (early.in_view, early.facts_version) == (set(in_view), self._memory.facts.version()):
                return early.found
        return self._search(message, in_view, moment)

    def _search(self, message: Message, in_view: Collection[str], moment: datetime) -> Found:
        query, experience = f"{message.text} {message.quoted}"[:_QUERY_CHARS], self._memory.experience
        return Found(
            [fact for fact in self._memory.facts.search(query, 8, moment) if not fact.pinned],
            experience.recall.search(query, 5, unasked=True, without=in_view),
            experience.cases.search(query),
        )
