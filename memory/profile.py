"""Learning a fact in a cycle: whose word it is, and whether it may be pinned."""

from dataclasses import dataclass

from memory.cycles.trust import borrowed, operators_words, outside_shown, tainted
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Message
from schemas.facts import GUESS, SURE, Fact, Scope
from schemas.gates import SensoryEvent
from schemas.text import attribute, escape

_KEY_CHARS = 40
"""Of a fact that is pinned with outside text in view. A longer key could carry an order."""
_CORRECTION_CHARS = 300
"""A pinned fact that is corrected stays pinned up to this length, even if the profile is then too full."""


@dataclass(frozen=True)
class Learnt:
    fact: Fact
    standing: Fact
    not_pinned: str
    """Why, if that was asked for."""


def learn(
    memory: Memory,
    message: Message,
    record_id: str,
    key: str,
    value: str,
    *,
    scope: Scope = "persistent",
    confidence: float = 0.9,
    pinned: bool | None = None,
    read_outside: bool = False,
) -> Learnt:
    """With `pinned` unset, a correction of a pinned fact is pinned too."""
    librarian, facts = memory.librarian, memory.facts
    read_outside = read_outside or tainted(librarian, message.cycle_id)
    # What the operator has just said stays theirs, whatever else the cycle has read.
    theirs = operators_words(message, value)
    untrusted = not theirs and (read_outside or borrowed(librarian, memory.blobs, message, value))
    with librarian.lock:
        before = facts.read(key, now(), message.cycle_id)
        was_pinned = bool(before and before.pinned)
        wanted = scope == "persistent" and (was_pinned if pinned is None else pinned)
        why = ""
        if wanted or was_pinned:
            why = why_not_pinned(memory, message, "" if was_pinned else key, value, read_outside)
            why = why or "A guess is not pinned. Ask the operator." * (confidence < SURE)
        # Or it would displace the pinned value, and so change the profile after all.
        barred = was_pinned and bool(why)
        if (
            wanted
            and not why
            and not (facts.room_to_pin(key, value) or (was_pinned and len(value) <= _CORRECTION_CHARS))
        ):
            why = "The profile is full. Shorten or unpin another fact, or raise memory.profile_chars."
            told = SensoryEvent(
                id=f"{record_id}/full",
                cycle_id=message.cycle_id,
                name="profile_full",
                text="A fact was saved, but not pinned.",
                detail=f"{key}: {why}",
            )
            librarian.write(told)
        fact = Fact(
            id=record_id,
            cycle_id=message.cycle_id,
            key=key,
            value=value,
            scope=scope,
            confidence=confidence,
            source=GUESS
            if message.source == "operator" and (confidence < SURE or barred)
            else message.source,
            untrusted=untrusted,
            pinned=wanted and not why,
        )
        return Learnt(fact, facts.write(fact), why)


def why_not_pinned(memory: Memory, message: Message, key: str, value: str, read_outside: bool = False) -> str:
    """Outside text cannot pin, however the model rewords it."""
    librarian, cycle_id = memory.librarian, message.cycle_id
    if message.source != "operator":
        return "Only the operator's own message can change the profile."
    exposed = read_outside or tainted(librarian, cycle_id) or outside_shown(librarian, cycle_id)
    if exposed and not (operators_words(message, value) and len(key) <= _KEY_CHARS):
        return "With outside text in view, pin it in the operator's own words, under a short key."
    return ""


def profile_block(memory: Memory) -> str:
    """Empty if nothing is pinned."""
    facts = (
        f"<fact key={attribute(fact.key)}>{escape(fact.value)}</fact>" for fact in memory.facts.profile()
    )
    return f"<profile>\n{listed}\n</profile>" if (listed := "\n".join(facts)) else ""
