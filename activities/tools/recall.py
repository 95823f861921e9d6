"""Looking back at what happened and what was said."""

from datetime import timedelta

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolInput, tool
from schemas.narrative import NarrativeEntry, NarrativeSummary, RecallHit, Thread
from schemas.text import clip


class Limit(ToolInput):
    limit: int = Field(default=10, ge=1, le=50)


class Period(Limit):
    days: float = Field(default=7, gt=0, le=36_500, description="How far back to look.")


class Search(Limit):
    query: str


@tool(Effect.READS)
def recall_recent(arguments: Period, context: ToolContext) -> dict[str, object]:
    """The latest entries of your narrative, and your summaries of past days, oldest first."""
    librarian, since = context.memory.librarian, context.now - timedelta(days=arguments.days)
    days = context.shown(librarian.recent(NarrativeSummary, arguments.limit, since))
    entries = context.shown(librarian.recent(NarrativeEntry, arguments.limit, since))
    told = {"id", "timestamp", "source", "channel", "domain", "status", "untrusted"}
    return {
        "days": [day.model_dump(include={"id", "summary", "untrusted"}) for day in days],
        "entries": [
            entry.model_dump(include=told) | {"summary": clip(entry.summary, 1_000)} for entry in entries
        ],
    }


@tool(Effect.READS)
def recall_search(arguments: Search, context: ToolContext) -> list[RecallHit]:
    """Search your narrative and everything that was said, on every channel and at any time."""
    hits = context.memory.experience.recall.search(arguments.query, arguments.limit)
    return context.shown([hit.model_copy(update={"summary": clip(hit.summary, 600)}) for hit in hits])


@tool(Effect.READS)
def recall_threads(arguments: Limit, context: ToolContext) -> list[Thread]:
    """Your continuing lines of work, the most recently active first."""
    return context.shown(context.memory.experience.narrative.threads(arguments.limit))
