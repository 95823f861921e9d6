"""Learning, correcting and forgetting a fact: whose word it is, and which other keys it reaches."""

from dataclasses import dataclass
from datetime import datetime

from memory import catalogue
from memory.cycles.trust import Trust
from memory.facts import plain_key, written_after
from memory.forgetting.likeness import restates, same_subject, same_value
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Message
from schemas.facts import GUESS, SURE, Fact, Scope
from schemas.gates import SensoryEvent
from schemas.text import attribute, attributes, escape

_KEY_CHARS = 40
"""Of a fact that is pinned with outside text in view. A longer key could carry an order."""
_CORRECTION_CHARS = 300
"""A pinned fact that is corrected stays pinned up to this length, even if the profile is then too full."""


class UndoneMeanwhile(Exception):
    """The value was forgotten or corrected after the message that it comes from."""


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
    by_archivist: bool = False,
    holds_from: datetime | None = None,
    holds_until: datetime | None = None,
    vouched: bool = False,
) -> Learnt:
    """With `pinned` unset, a correction of a pinned fact is pinned too. Raises `UndoneMeanwhile`.

    If the operator has `vouched` for it on a card, it counts as their own words.
    """
    librarian, facts = memory.librarian, memory.facts
    trust = Trust(memory, message)
    read_outside = read_outside or trust.read_outside
    # What the operator has just said stays theirs, whatever else the cycle has read.
    theirs = vouched or trust.operator_said(value)
    untrusted = not theirs and (read_outside or trust.borrowed(value))
    with librarian.lock:
        draft = Fact(
            id=record_id,
            cycle_id=message.cycle_id,
            key=key,
            value=value,
            scope=scope,
            confidence=confidence,
            source=message.source,
            untrusted=untrusted,
            by_archivist=by_archivist,
            holds_from=holds_from,
            holds_until=holds_until,
        )
        if not librarian.has(Fact.store, record_id) and _undone_since(memory, message, draft):
            raise UndoneMeanwhile
        before = facts.read(key, now(), message.cycle_id)
        twins = _restatements(memory, before, draft)
        was_pinned = any(fact and fact.pinned for fact in (before, *twins))
        wanted = scope == "persistent" and (was_pinned if pinned is None else pinned)
        why = ""
        if wanted or was_pinned:
            new_key = "" if before and before.pinned else key
            why = "" if vouched else why_not_pinned(memory, message, new_key, value, read_outside)
            why = why or "A guess is not pinned. Ask the operator." * (confidence < SURE)
        # What may not be pinned counts as a guess, so that it cannot displace the pinned value either.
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
        guess = message.from_operator and (confidence < SURE or barred)
        fact = draft.model_copy(
            update={"source": GUESS if guess else message.source, "pinned": wanted and not why}
        )
        return Learnt(fact, _write_over(memory, fact, twins), why)


def correct(memory: Memory, fact: Fact) -> Fact:
    """Write the operator's own value, given outside any cycle. Returns the fact that then stands."""
    with memory.librarian.lock:
        twins = _restatements(memory, memory.facts.read(fact.key, now()), fact)
        pinned = fact.pinned or any(twin.pinned for twin in twins)
        return _write_over(memory, fact.model_copy(update={"pinned": pinned}), twins)


def forget(memory: Memory, record_id: str, fact: Fact, source: str, cycle_id: str | None = None) -> list[str]:
    """Clear it. If the operator asks, its value goes under any other key too. Returns those keys."""
    facts = memory.facts
    with memory.librarian.lock:
        keys = []
        # The others first: a retry knows by `record_id` that all is done.
        for twin in twins_of(memory, fact) if source == "operator" else ():
            if (standing := facts.read(twin.key, now(), twin.cycle_id)) and standing.id == twin.id:
                facts.clear(f"{record_id}/{twin.id}", twin.key, source, cycle_id)
                keys.append(twin.key)
        facts.clear(record_id, fact.key, source, cycle_id)
    memory.forgetting.get_ready()
    return keys


def twins_of(memory: Memory, fact: Fact) -> list[Fact]:
    """The facts under other keys that the operator's forgetting of it takes too."""
    return [
        other
        for other in memory.facts.sharing_words(fact.value)
        # Otherwise a mail could write a copy of any fact, and have the real one cleared with it.
        if other.untrusted or not fact.untrusted
        if plain_key(other.key) != plain_key(fact.key) and same_value(fact, other)
    ]


def _restatements(memory: Memory, old: Fact | None, new: Fact) -> list[Fact]:
    """The facts under other keys that say what `new` corrects."""
    for_good = new.scope == "persistent" and not (new.is_ahead(now()) or new.holds_until)
    if not (old and for_good) or old.value == new.value:
        return []
    others = (it for it in memory.facts.sharing_words(old.value) if plain_key(it.key) != plain_key(old.key))
    return [other for other in others if restates(old, other) and other.value != new.value]


def _write_over(memory: Memory, fact: Fact, twins: list[Fact]) -> Fact:
    if (standing := memory.facts.write(fact)).id == fact.id:
        memory.facts.outdate(twins, standing)
    return standing


def _undone_since(memory: Memory, message: Message, new: Fact) -> bool:
    librarian, position = memory.librarian, 2**62
    sql = "SELECT rank, id, by_id, cleared FROM fact_endings WHERE rank < ? ORDER BY rank DESC LIMIT 1"
    while rows := librarian.query(sql, [position]):
        position, old_id, operation_id, cleared = rows[0]
        old, by = librarian.require(Fact, old_id), librarian.require(Fact, operation_id)
        if not written_after(librarian, by, message):
            break
        if not by.from_operator or (not new.by_archivist and by.cycle_id == message.cycle_id):
            continue
        if _asked_earlier(memory, by.cycle_id, message):
            continue
        if (standing := memory.facts.read(old.key, now())) and restates(standing, new):
            continue
        reworded = new.by_archivist and old.cycle_id == new.cycle_id and same_subject(old, new)
        if reworded or (same_value if cleared else restates)(old, new):
            return True
    return False


def _asked_earlier(memory: Memory, cycle_id: str | None, message: Message) -> bool:
    """A message that waited behind the one that asked to forget is the operator's later word."""
    asked, said = (
        catalogue.position(memory.librarian, message.store, each) for each in (cycle_id, message.id)
    )
    return 0 < asked < said


def why_not_pinned(memory: Memory, message: Message, key: str, value: str, read_outside: bool = False) -> str:
    """Outside text cannot pin, however the model rewords it."""
    trust = Trust(memory, message)
    if not message.from_operator:
        return "Only the operator's own message can change the profile."
    exposed = read_outside or trust.outside_in_prompt
    if exposed and not (trust.operator_said(value) and len(key) <= _KEY_CHARS):
        return "With outside text in view, pin it in the operator's own words, under a short key."
    return ""


def profile_block(memory: Memory) -> str:
    """Empty if nothing is pinned."""
    pinned = sorted([*memory.facts.profile(), *memory.facts.pinned_ahead()], key=lambda fact: fact.key)
    facts = (f"<fact key={attribute(it.key)}{attributes(it.days)}>{escape(it.value)}</fact>" for it in pinned)
    return f"<profile>\n{listed}\n</profile>" if (listed := "\n".join(facts)) else ""
