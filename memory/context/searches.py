"""Searching memory for a message. For the operator's, this begins while Temporal is starting the cycle."""

import contextlib
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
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
    in_view: frozenset[str]
    facts: list[Fact]
    episodes: list[RecallHit]
    cases: list[CaseHit]


class Searches:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._ahead: tuple[str, float, Future[Found | None]] | None = None

    def begin(self, message: Message, in_view: Callable[[], Collection[str]]) -> None:
        """Returns at once. Behind another message it does nothing, since that cycle will add to memory."""
        result: Future[Found | None] = Future()

        def search() -> None:
            found = None
            # The cycle then searches for itself, and reports what is wrong.
            with contextlib.suppress(Exception):
                if [*self._memory.inbox.unanswered()] == [message.cycle_id]:
                    found = self._search(message, in_view(), now())
            result.set_result(found)

        self._ahead = message.cycle_id, time.monotonic() + _FRESH_SECONDS, result
        threading.Thread(target=search, daemon=True).start()

    def about(self, message: Message, in_view: Collection[str], moment: datetime) -> Found:
        if ahead := self._ahead:
            cycle_id, fresh_until, result = ahead
            found = (
                result.result() if cycle_id == message.cycle_id and time.monotonic() < fresh_until else None
            )
            if found and found.in_view == set(in_view):
                return found
        return self._search(message, in_view, moment)

    def _search(self, message: Message, in_view: Collection[str], moment: datetime) -> Found:
        query, experience = f"{message.text} {message.quoted}"[:_QUERY_CHARS], self._memory.experience
        return Found(
            frozenset(in_view),
            [fact for fact in self._memory.facts.search(query, 8, moment) if not fact.pinned],
            experience.recall.search(query, 5, unasked=True, without=in_view),
            experience.cases.search(query),
        )
