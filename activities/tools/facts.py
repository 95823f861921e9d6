"""The fact store."""

from typing import Annotated

from pydantic import Field, StringConstraints

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool
from memory.cycles.trust import borrowed, operators_words
from memory.search.words import query_terms
from schemas.api import FactView
from schemas.facts import Fact, Scope
from schemas.text import clip

_LISTED_CHARS = 1_000


class Key(ToolInput):
    key: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class NewFact(Key):
    value: str
    scope: Scope = Field(
        default="persistent", description="session: a working note, for about a day. ephemeral: this cycle."
    )
    confidence: float = Field(default=0.9, ge=0, le=1)


class FactQuery(ToolInput):
    query: str = Field(default="", description="Words in the key or value. Empty lists the latest facts.")
    limit: int = Field(default=20, ge=1, le=100)


@tool(Effect.WRITES)
def memory_write(arguments: NewFact, context: ToolContext) -> str:
    """Remember a fact under a short, descriptive key. Write the same key again to correct it."""
    memory, message = context.memory, context.message
    outside = context.tainted or borrowed(memory.librarian, memory.blobs, message, arguments.value)
    # What the operator has just said stays theirs, whatever else the cycle has read.
    theirs = operators_words(message, arguments.value)
    fact = Fact(
        id=context.record_id,
        cycle_id=context.cycle_id,
        source=message.source,
        untrusted=outside and not theirs,
        **dict(arguments),
    )
    standing = memory.facts.write(fact)
    if standing.id == fact.id:
        return f"Saved {fact.key}."
    context.shown([standing])
    why = (
        "Your value may have come from outside. If the operator gave it, write it in their own words."
        if fact.untrusted and not standing.untrusted
        else "That is the better founded value."
    )
    return (
        f"Recorded, but {fact.key} still reads as {clip(standing.value, _LISTED_CHARS)!r}. {why}"
        " Tell the operator if that looks wrong."
    )


@tool(Effect.READS)
def memory_read(arguments: Key, context: ToolContext) -> FactView | str:
    """The fact under a key, with where it came from and its confidence today."""
    facts = context.memory.facts
    if fact := facts.read(arguments.key, context.now, context.cycle_id):
        return context.shown([facts.view(fact, context.now)])[0]
    return f"Nothing is stored under {arguments.key}. memory_query_facts searches by words."


@tool(Effect.READS)
def memory_query_facts(arguments: FactQuery, context: ToolContext) -> list[FactView]:
    """Search the facts."""
    facts, where = context.memory.facts, (arguments.limit, context.now, context.cycle_id)
    found = facts.search(arguments.query, *where) if arguments.query.strip() else facts.latest(*where)
    return context.shown([facts.view(_brief(fact), context.now) for fact in found])


@tool(Effect.READS)
def memory_trace_fact(arguments: Key, context: ToolContext) -> list[Fact]:
    """The writes, corrections and clears of a key, oldest first, each with the cycle that made it."""
    return context.shown([_brief(fact) for fact in context.memory.facts.trace(arguments.key, 50)])


@tool(Effect.WRITES)
def memory_clear_key(arguments: Key, context: ToolContext) -> str:
    """Stop using a fact. Its history stays in the journal."""
    memory, message = context.memory, context.message
    if not memory.librarian.has(Fact.store, context.record_id):
        fact = memory.facts.read(arguments.key, context.now, context.cycle_id)
        if fact is None:
            raise ToolError(f"Nothing is stored under {arguments.key}.")
        named = message.source == "operator" and set(query_terms(fact.key)) & set(query_terms(message.text))
        if context.tainted and not fact.untrusted and not named:
            raise ToolError(
                "After reading text from outside, you can clear only a fact that the operator names."
            )
        memory.librarian.write(
            Fact(
                id=context.record_id,
                cycle_id=context.cycle_id,
                operation="clear",
                key=fact.key,
                source=message.source,
            )
        )
    return f"Cleared {arguments.key}."


def _brief(fact: Fact) -> Fact:
    return fact.model_copy(update={"value": clip(fact.value, _LISTED_CHARS)})
