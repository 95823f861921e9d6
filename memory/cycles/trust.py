"""How far a cycle is trusted: who began it, and what it has in view. All from typed records."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from memory import catalogue
from memory.search.words import query_terms, terms
from memory.stores import Memory
from schemas import ids
from schemas.agency.delegation import DelegationStarted
from schemas.containment import Exposure
from schemas.cycle_log import ContextAssembled, CycleFinished, Message, Node, ToolResult
from schemas.lanes import Heard
from schemas.released.adapters.tool_sources import read_its_own_mail

_EXCHANGES = 5
_SENSED = ("schedule", "tasks", "endeavours", "threads")
"""Stores from which the sensorium shows something to every cycle."""
_LETTER_MEETS_DIGIT = re.compile(r"(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)")
_COMPARED_CHARS = 20_000
_EVERYDAY = frozenset(
    query_terms(
        "today tomorrow tonight yesterday morning afternoon evening day daily week weekly month time"
        " remind reminder calendar event schedule briefing summary operator"
    )
)
"""Words that any two texts about one's day share."""

R = TypeVar("R", bound=Node)


@dataclass(frozen=True)
class Trust:
    """Each question is put to the journal as it stands. A specialist shares its cycle's answers.

    Three are about outside text, from the narrowest to the widest: `read_outside`, `outside_in_prompt`
    and, as containment asks it, `exposures`.
    """

    _memory: Memory
    message: Message
    """The one that began the cycle. Ask it whether it is `from_operator`, or `from_stranger`."""

    @classmethod
    def of(cls, memory: Memory, cycle_id: str) -> "Trust":
        return cls(memory, memory.librarian.require(Message, cycle_id))

    @property
    def read_outside(self) -> bool:
        """It has itself read mail or the web, so what it writes is marked as untrusted."""
        return any(self._ways_read().values()) or any(heard.forwards for heard in self._records(Heard))

    @property
    def outside_in_prompt(self) -> bool:
        """That, or else its conversation, its recalled memory or the work beside it holds such text."""
        return self.read_outside or bool(self.outside_blobs)

    @property
    def outside_in_words(self) -> str:
        """For a card: where the outside text in its prompt is from. Empty if there is none."""
        if not self.outside_in_prompt:
            return ""
        if self._ways_read()["message"]:
            return "what came with your message"
        if self.read_outside:
            return "something that I have just read"
        heard = any(each.untrusted for each in self._records(Heard))
        if not heard and all(context.only_calendar for context in self._records(ContextAssembled)):
            return "the events in your calendar"
        return "something that I read earlier"

    @property
    def exposures(self) -> list[Exposure]:
        """Each way in which outside text may be steering it, even one that has left no mark."""
        ways: dict[Exposure, bool] = {
            **self._ways_read(),
            "conversation": any(past.untrusted for past in exchanges_before(self._memory, self.message)),
            "memory": bool(self.outside_blobs),
        }
        if found := [way for way, holds in ways.items() if holds]:
            return found
        # An order that is paraphrased into a fact, a job or a reply loses its mark, and is an order still.
        return ["notes"] if self._memory.addresses.ever_exposed() and self.saw_private else []

    @property
    def outside_blobs(self) -> list[str]:
        """The outside texts that it was shown without asking for them."""
        shown: list[ContextAssembled | Heard] = [*self._records(ContextAssembled), *self._records(Heard)]
        return list(dict.fromkeys(digest for record in shown for digest in record.untrusted))

    @property
    def saw_private(self) -> bool:
        """It has seen more than a stranger's own mail and the public web."""
        memory, librarian, message = self._memory, self._memory.librarian, self.message
        context = librarian.get(ContextAssembled, ids.context(message.cycle_id))
        if message.source != "email" or context is None or context.with_conversation:
            return True
        own_thread = [it for it in context.recalled if it.kind == "thread" and memory.comms.get(it.id)]
        # A calendar's events are among the untrusted texts.
        if max(len(context.recalled), len(context.untrusted)) > len(own_thread):
            return True
        if not all(catalogue.is_empty(librarian, store) for store in _SENSED):
            return True
        results = self._records(ToolResult)
        return not all("impersonal" in it.traits or read_its_own_mail(memory, message, it) for it in results)

    def operator_said(self, text: str) -> bool:
        """Whether every word of `text` that matters is in what the operator has just said."""
        words = _words(text) or set(terms(text))
        said = set(terms(_LETTER_MEETS_DIGIT.sub(" ", self.message.text)))
        return self.message.from_operator and bool(words) and words <= said

    def borrowed(self, text: str) -> bool:
        """Whether `text` repeats an untrusted memory that was in the cycle's prompt.

        Merely having one in view cannot count: there nearly always is one, and the mark would mean nothing.
        """
        if not (digests := self.outside_blobs):
            return False
        blobs, asked = self._memory.blobs, _words(self.message.text)
        ours = _words(text) - asked
        for digest in digests:
            theirs = _words("" if blobs.problem(digest) else blobs.get(digest)) - asked
            shared = (ours & theirs) - _EVERYDAY
            a_number = any(word.isdigit() and len(word) > 4 for word in shared)
            if shared and (a_number or 2 * len(shared) >= min(len(ours), len(theirs))):
                return True
        return False

    def _ways_read(self) -> dict[Exposure, bool]:
        return {
            "message": bool(self.message.untrusted or self.message.quoted or self.message.files),
            "result": any(result.untrusted for result in self._records(ToolResult)),
            "instruction": any(started.untrusted for started in self._records(DelegationStarted)),
        }

    def _records(self, kind: type[R]) -> list[R]:
        return self._memory.librarian.of_cycle(kind, self.message.cycle_id)


def exchanges_before(memory: Memory, message: Message, most: int = _EXCHANGES) -> list[CycleFinished]:
    """The last few of the conversation that one of the operator's messages belongs to, oldest first.

    If reminders and reports have pushed out all of the operator's own, the latest of those comes before them.
    """
    if not message.from_operator:
        return []
    # While a cycle waits for the operator, later ones finish.
    context = memory.librarian.get(ContextAssembled, ids.context(message.cycle_id))
    found = filter(None, map(memory.inbox.finished, memory.inbox.leading_to(message, 4 * _EXCHANGES)))
    earlier = [past for past in found if not context or past.timestamp <= context.timestamp]
    theirs = (past for past in reversed(earlier) if memory.inbox.message(past.cycle_id).from_operator)
    return [past for past in islice(theirs, 1) if past not in earlier[-most:]] + earlier[-most:]


def _words(text: str) -> set[str]:
    return set(query_terms(_LETTER_MEETS_DIGIT.sub(" ", text[:_COMPARED_CHARS])))
