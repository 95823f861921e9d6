"""The fact store."""

from datetime import datetime, time
from typing import Annotated

from pydantic import Field, StringConstraints

from activities.tools.base import Asking, Effect, ToolContext, ToolError, ToolInput, Wording, tool
from memory.learning import UndoneMeanwhile, forget, learn, twins_of, why_not_pinned
from memory.search.words import query_terms
from schemas.api import FactView
from schemas.facts import SURE, Fact, Scope
from schemas.text import clip, headline
from schemas.typed_times import TimeError
from schemas.typed_times.days import days_of, written

_LISTED_CHARS = 1_000
_CARD_CHARS = 300


class Key(ToolInput):
    key: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class NewFact(Key):
    value: str
    scope: Scope = Field(default="persistent", description="session: a day.")
    confidence: float = Field(default=0.9, ge=0, le=1, description="Under 0.5 for a guess.")
    pinned: bool | None = Field(default=None, description="Keep it in the profile. Use the operator's words.")
    from_date: str | None = None
    until_date: str | None = None


class FactQuery(ToolInput):
    query: str = Field(default="", description="Empty: the latest.")
    limit: int = Field(default=20, ge=1, le=100)


def _write_in_words(arguments: NewFact, context: ToolContext) -> Wording:
    old = context.memory.facts.read(arguments.key, context.now, context.cycle_id)
    was = f" It is now “{headline(old.value, _LISTED_CHARS)}”." if old else ""
    return Wording(f"Remember a fact, as “{arguments.key}”.{was}", ["key"])


def _span(arguments: NewFact, context: ToolContext) -> tuple[datetime | None, datetime | None]:
    """From the first moment of one day to the last of the other. "From March" is the nearest March."""
    zone, start, end = context.memory.zone, None, None
    today = first = context.now.astimezone(zone).date()
    try:
        if arguments.from_date:
            days = (days_of(arguments.from_date, today, ahead=ahead)[0] for ahead in (True, False))
            first = min(days, key=lambda day: abs(day - today))
            start = datetime.combine(first, time.min, zone)
        if arguments.until_date:
            if (last := days_of(arguments.until_date, max(first, today))[1]) < max(first, today):
                raise ToolError(f"Not saved: it would end on {last}, before it holds.")
            end = datetime.combine(last, time(23, 59, 59), zone)
    except TimeError as error:
        raise ToolError(f"Not saved. {error}") from None
    return start, end


def _dated(start: datetime | None, end: datetime | None) -> str:
    return (f" from {written(start.date())}" if start else "") + (
        f" until {written(end.date())}" if end else ""
    )


def _ask_to_pin(arguments: NewFact, context: ToolContext) -> Asking | None:
    """For a wording that is the operator's in part. One that is not, or is long, is not worth their time."""
    memory, message, value = context.memory, context.message, arguments.value
    when, old = _dated(*_span(arguments, context)), memory.facts.read(arguments.key, context.now)
    was_pinned = bool(old and old.pinned)
    if not (message.from_operator and (arguments.pinned or was_pinned) and arguments.scope == "persistent"):
        return None
    doubted = why_not_pinned(memory, message, "" if was_pinned else arguments.key, value, context.tainted)
    words = set(query_terms(value))
    shared = words.intersection(query_terms(message.text))
    sensible = shared and 3 * len(shared) >= len(words) and len(arguments.key + value) <= _CARD_CHARS
    if not (doubted and sensible and arguments.confidence >= SURE) or context.agent:
        return None
    was = f" It is now “{headline(old.value, _LISTED_CHARS)}”." if old else ""
    wording = Wording(
        f"Keep in your profile, as “{arguments.key}”{when}: “{value}”.{was}", list(dict(arguments))
    )
    reason = "These are not quite your own words."
    if source := context.trust.outside_in_words:
        reason += f" I had in view {source}, which others may have written."
    return Asking(reason, wording, old.value if old else "", optional=True)


def _clear_in_words(arguments: Key, context: ToolContext) -> Wording:
    old = context.memory.facts.read(arguments.key, context.now, context.cycle_id)
    was = f", which is “{headline(old.value, _LISTED_CHARS)}”" if old else ""
    return Wording(f"Forget the fact “{arguments.key}”{was}.", ["key"])


@tool(
    Effect.WRITES,
    in_words=_write_in_words,
    asks=_ask_to_pin,
    traits=["writes_fact"],
    act="Remember a fact, as “{key}”.",
    closes=True,
)
def memory_write(arguments: NewFact, context: ToolContext) -> str:
    """Remember a fact under a short key. Reuse the key to correct it."""
    memory, (start, end) = context.memory, _span(arguments, context)
    try:
        learnt = learn(
            memory,
            context.message,
            context.record_id,
            **arguments.model_dump(exclude={"from_date", "until_date"}),
            read_outside=context.tainted,
            holds_from=start,
            holds_until=end,
            vouched=context.consented,
        )
    except UndoneMeanwhile:
        raise ToolError("Not saved: the operator has since had that forgotten or corrected.") from None
    fact, standing = learnt.fact, learnt.standing
    if standing.id == fact.id:
        keys = [] if standing.supersedes or standing.days else memory.facts.twins(fact.key)
        alike = context.shown([twin for key in keys if (twin := memory.facts.read(key, context.now))])
        # Only the values tell `sister_name` from `name`, and a model that cannot see them overwrites one.
        twins = ", ".join(f"{twin.key} ({headline(twin.value, 80)})" for twin in alike)
        said = [
            f"Saved {standing.key}{_dated(start, end)}{', pinned' * standing.pinned}.",
            learnt.not_pinned and f"Not pinned. {learnt.not_pinned}",
            twins and f"It looks like the twin of {twins}. Only if that is the same fact, keep one key.",
        ]
        context.receipt(f"{'Pinned' if standing.pinned else 'Remembered'} {standing.key}{_dated(start, end)}")
        context.warned = bool(learnt.not_pinned or twins)
        return " ".join(str(part) for part in said if part)
    context.shown([standing])
    why = learnt.not_pinned or (
        "Your value may have come from outside. If the operator gave it, write it in their own words."
        if fact.untrusted and not standing.untrusted
        else "That is the better founded value."
    )
    return (
        f"Recorded, but {fact.key} still reads as {clip(standing.value, _LISTED_CHARS)!r}. {why}"
        " Tell the operator if that looks wrong."
    )


@tool(Effect.READS, on_request=True)
def memory_read(arguments: Key, context: ToolContext) -> FactView | list[FactView] | str:
    """The fact under a key, with where it came from and its confidence today."""
    facts = context.memory.facts
    found = [
        facts.read(arguments.key, context.now, context.cycle_id),
        *facts.ahead(arguments.key, context.now),
    ]
    if views := context.shown([facts.view(fact, context.now) for fact in found if fact]):
        return views if views[1:] else views[0]
    return f"Nothing is stored under {arguments.key}. memory_query_facts searches by words."


@tool(Effect.READS)
def memory_query_facts(arguments: FactQuery, context: ToolContext) -> list[FactView]:
    """Search the facts."""
    facts, where = context.memory.facts, (arguments.limit, context.now, context.cycle_id)
    found = facts.search(arguments.query, *where) if arguments.query.strip() else facts.latest(*where)
    return context.shown([facts.view(_brief(fact), context.now) for fact in found])


@tool(Effect.READS, unlisted=True)
def memory_trace_fact(arguments: Key, context: ToolContext) -> list[Fact]:
    """The writes, corrections and clears of a key, oldest first, each with the cycle that made it."""
    return context.shown([_brief(fact) for fact in context.memory.facts.trace(arguments.key, 50)])


@tool(
    Effect.WRITES,
    in_words=_clear_in_words,
    traits=["writes_fact"],
    act="Stop using the fact “{key}”.",
    closes=True,
)
def memory_clear_key(arguments: Key, context: ToolContext) -> str:
    """Forget a fact, and mask it in all that you see later. Not for corrections."""
    memory, message, others = context.memory, context.message, []
    if not memory.librarian.has(Fact.store, context.record_id):
        fact = memory.facts.read(arguments.key, context.now, context.cycle_id)
        if (fact := fact or next(iter(memory.facts.ahead(arguments.key, context.now)), None)) is None:
            raise ToolError(f"Nothing is stored under {arguments.key}.")
        named = message.from_operator and set(query_terms(f"{fact.key} {fact.value[:200]}")) & set(
            query_terms(message.text)
        )
        if fact.pinned and not message.from_operator:
            raise ToolError("Only the operator's own message can change the profile.")
        pinned = any(it.pinned for it in (fact, *twins_of(memory, fact)))
        exposed = context.tainted or (pinned and context.trust.outside_in_prompt)
        if exposed and not fact.untrusted and not named:
            raise ToolError(
                "After reading text from outside, you can clear only a fact that the operator names."
            )
        others = forget(memory, context.record_id, fact, message.source, context.cycle_id)
    context.receipt(f"Forgot {', '.join([arguments.key, *others])}")
    return f"Cleared {arguments.key}." + f" So is its value under {', '.join(others)}." * bool(others)


def _brief(fact: Fact) -> Fact:
    return fact.model_copy(update={"value": clip(fact.value, _LISTED_CHARS)})
