"""The agent's view of its own cycles."""

from collections import Counter
from datetime import datetime, time, timedelta

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, as_tool_error, tool
from character import affect
from memory.cycles import patterns
from memory.cycles.cases import cases_shown
from memory.cycles.review import CycleReview, recent_reviews, review, story
from memory.cycles.trust import Trust
from schemas.affect import AffectSnapshot
from schemas.cycle_log import ContextAssembled, CycleFinished, Message, ToolResult
from schemas.narrative import NarrativeEntry
from schemas.text import headline
from schemas.typed_times import TimeError, days_of

_MOST_A_DAY = 5_000


class Count(ToolInput):
    limit: int = Field(default=20, ge=1, le=50)


class Day(ToolInput):
    day: str | None = Field(default=None, description="Unset: today.")


class Cycle(ToolInput):
    cycle_id: str = Field(min_length=6, description="The id, or its first characters.")


class Days(ToolInput):
    days: float = Field(default=1, gt=0, le=365, description="How far back to look.")


@tool(Effect.READS, unlisted=True)
def reflect(arguments: Day, context: ToolContext) -> dict[str, object]:
    """Totals for one day: cycles, outcomes, tokens, tool calls, gate decisions and models."""
    librarian, zone = context.memory.librarian, context.memory.zone
    with as_tool_error(TimeError):
        day, last = days_of(arguments.day or "today", context.now.astimezone(zone).date(), ahead=False)
    if day != last:
        raise ToolError(f"That is {day} to {last}. Give one day.")
    start = datetime.combine(day, time(), zone)
    finished = librarian.recent(CycleFinished, _MOST_A_DAY, start, start + timedelta(days=1))
    cycles = [review(librarian, cycle) for cycle in finished]
    entries = librarian.recent(NarrativeEntry, _MOST_A_DAY, start, start + timedelta(days=1))
    # An imported cycle has its entry's figures, and none of the detail.
    imported = [entry.metrics for entry in entries if entry.origin == "import"]
    return {
        "day": day,
        "imported_cycles": len(imported),
        "cycles": Counter(cycle.status for cycle in cycles),
        "narrative_outcomes": Counter(entry.status for entry in entries),
        "tokens": sum(cycle.tokens for cycle in cycles)
        + sum(past.input_tokens + past.output_tokens for past in imported),
        "tool_calls": sum(len(cycle.tools) for cycle in cycles) + sum(past.tool_calls for past in imported),
        "tool_failures": sum(not use.success for cycle in cycles for use in cycle.tools),
        "gates": Counter(decision for cycle in cycles for decision in cycle.gates),
        "models": Counter(model for cycle in cycles for model in cycle.models),
    }


@tool(Effect.READS, on_request=True)
def introspect(arguments: ToolInput, context: ToolContext) -> dict[str, object]:
    """How you are set up now: models, limits, tokens spent, tools, authority, interventions and memory."""
    memory, settings = context.memory, context.settings
    return {
        "cycle_id": context.cycle_id,
        "models": settings.models,
        "turn_limit": settings.limits.turns,
        "token_caps": memory.spend.allowances(context.cycle_id, context.now),
        "tools": {name: known.effect.value for name, known in context.tools.items()},
        "authority": settings.authority,
        "interventions": memory.oversight.standing(context.now),
        "unanswered_messages": Counter(memory.inbox.unanswered().values()),
        "narrative_entries": memory.librarian.count(NarrativeEntry),
        "facts": memory.facts.count(),
        "cases": memory.experience.cases.count(),
        "embedder": memory.experience.embedder_status(),
    }


@tool(Effect.READS, unlisted=True)
def list_recent_cycles(arguments: Count, context: ToolContext) -> list[dict[str, object]]:
    """The latest finished cycles, oldest first: id, time, source, status and tokens."""
    cycles = recent_reviews(context.memory.librarian, arguments.limit)
    return [cycle.model_dump(include={"cycle_id", "at", "source", "status", "tokens"}) for cycle in cycles]


@tool(Effect.READS, on_request=True)
def inspect_cycle(arguments: Cycle, context: ToolContext) -> str:
    """One cycle, step by step: the memories that it was shown, its verdicts, calls and ending."""
    librarian = context.memory.librarian
    found = librarian.cycle_ids(arguments.cycle_id, limit=2)
    if not found or (len(found) > 1 and found[0] != arguments.cycle_id):
        raise ToolError(f"{'More than one' if found else 'No'} cycle has an id that begins so.")
    context.untrusted = (
        librarian.has(Message.store, found[0]) and Trust.of(context.memory, found[0]).read_outside
    )
    context.shown(librarian.of_cycle(CycleFinished, found[0]))
    recalled = (each for given in librarian.of_cycle(ContextAssembled, found[0]) for each in given.recalled)
    shown = dict.fromkeys(f"{each.kind} {headline(each.id)}" for each in context.shown(list(recalled)))
    shown |= dict.fromkeys(f"case {case_id}" for case_id in cases_shown(librarian, found[0]))
    memories = f"memories shown: {', '.join(shown) or 'none'}"
    return "\n".join([f"cycle {found[0]}", memories, *story(librarian, found[0])])


@tool(Effect.READS, unlisted=True)
def query_tool_activity(arguments: Days, context: ToolContext) -> dict[str, object]:
    """For each tool that you have used lately: calls, failures, mean time and the last error. Imported
    cycles are left out."""
    since = context.now - timedelta(days=arguments.days)
    by_name: dict[str, list[ToolResult]] = {}
    for result in context.memory.librarian.recent(ToolResult, _MOST_A_DAY, since):
        by_name.setdefault(result.name, []).append(result)
    activity: dict[str, object] = {}
    for name, results in by_name.items():
        failures = [result for result in results if not result.success]
        activity[name] = {
            "calls": len(results),
            "failures": len(failures),
            "mean_ms": sum(result.elapsed_ms for result in results) // len(results),
            "last_error": next((headline(last.content, 200) for last in context.shown(failures[-1:])), None),
        }
    return activity


@tool(Effect.READS, unlisted=True)
def review_recent(arguments: Count, context: ToolContext) -> list[CycleReview]:
    """The latest cycles side by side: outcome, intent, domain, models, tools, gate decisions and cost."""
    return context.shown(recent_reviews(context.memory.librarian, arguments.limit))


@tool(Effect.READS, unlisted=True)
def detect_patterns(arguments: Count, context: ToolContext) -> list[patterns.Pattern] | str:
    """Look across the latest cycles for repeated failures, failing tools, frequent use of the larger
    model, cost outliers and missing cases."""
    cycles = recent_reviews(context.memory.librarian, arguments.limit)
    context.shown([cycle for cycle in cycles if cycle.failed])
    return patterns.detect(cycles, context.settings.models.simple) or f"No pattern in {len(cycles)} cycles."


@tool(Effect.READS, unlisted=True)
def list_affect_history(arguments: Count, context: ToolContext) -> str:
    """Your affect readings after each of the latest cycles, oldest first."""
    snapshots = context.memory.librarian.recent(AffectSnapshot, arguments.limit)
    zone = context.memory.zone
    lines = (f"{past.timestamp.astimezone(zone):%Y-%m-%d %H:%M} {affect.line(past)}" for past in snapshots)
    return "\n".join(lines) or "There are no readings yet."
