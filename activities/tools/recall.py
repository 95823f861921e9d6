"""Looking back at what happened and what was said."""

from datetime import timedelta

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, as_tool_error, tool
from memory.experience.periods import period_of
from memory.experience.recall import adds_to
from schemas.narrative import RecallHit, TextHit, Thread
from schemas.text import clip
from schemas.typed_times import TimeError

_IN_FULL = 3
"""Hits that come with their further passages."""
_LISTED = 30
"""Episodes in the list of a time, unless a limit is given."""


class Limit(ToolInput):
    limit: int = Field(default=10, ge=1, le=50)


class Period(Limit):
    days: float = Field(default=7, gt=0, le=36_500, description="How far back to look.")


class Search(Limit):
    query: str = ""
    when: str = Field(default="", max_length=100, description='Like "last Tuesday", "May", "since 3 June".')


class Episode(ToolInput):
    episode_id: str = Field(min_length=1, max_length=200, description="The id of a hit, or of a cycle.")
    reason: str = Field(default="", max_length=2_000)
    restore: bool = Field(default=False, description="Bring it back instead.")


@tool(Effect.READS, on_request=True)
def recall_recent(arguments: Period, context: ToolContext) -> dict[str, object]:
    """The latest entries of your narrative, and your summaries of past days, oldest first."""
    narrative, since = context.memory.experience.narrative, context.now - timedelta(days=arguments.days)
    days = context.shown(narrative.summaries(arguments.limit, since))
    entries = context.shown(narrative.recent(arguments.limit, since))
    told = {"id", "timestamp", "source", "channel", "domain", "status", "untrusted"}
    return {
        "days": [day.model_dump(include={"id", "summary", "untrusted"}) for day in days],
        "entries": [
            entry.model_dump(include=told) | {"summary": clip(entry.summary, 1_000)} for entry in entries
        ],
    }


@tool(Effect.READS)
def recall_search(arguments: Search, context: ToolContext) -> list[dict[str, object]] | str:
    """Search all that was ever said, and stored files and texts. With only `when`, list that time."""
    recall, zone = context.memory.experience.recall, context.memory.zone
    if not (arguments.query.strip() or arguments.when.strip()):
        raise ToolError("Give a query, a time in `when`, or both.")
    with as_tool_error(TimeError):
        period = period_of(arguments.when, context.now.astimezone(zone)) if arguments.when.strip() else None
    listing = not arguments.query.strip()
    limit = _LISTED if listing and "limit" not in arguments.model_fields_set else arguments.limit
    found = recall.search(arguments.query, limit + listing, period=period)
    episodes = [_brief(hit, rank < _IN_FULL, listing) for rank, hit in enumerate(found[:limit])]
    texts = recall.texts(arguments.query, min(_IN_FULL, arguments.limit), period=period)
    hits: list[RecallHit | TextHit] = [*episodes[:_IN_FULL], *texts, *episodes[_IN_FULL:]]
    if period and not hits:
        return f"Nothing was found for {period}."
    told: list[dict[str, object]] = [
        hit.model_dump(exclude_defaults=True, exclude={"score"})
        | {"timestamp": hit.timestamp.astimezone(zone).isoformat(timespec="minutes")}
        for hit in context.shown(hits)
    ]
    if found[limit:]:
        told.append({"more": f"These are only {limit} of that time. Give a query, or a shorter time."})
    return told


def _brief(hit: RecallHit, in_full: bool, listing: bool) -> RecallHit:
    excerpt = hit.excerpt.removeprefix(hit.summary).strip()
    summary = hit.summary if listing or adds_to(hit.summary, excerpt) else ""
    return hit.model_copy(
        update={
            "summary": clip(summary, 300 if listing else 600),
            "excerpt": clip(excerpt, 200) if listing else excerpt,
            "further": hit.further * in_full,
        }
    )


@tool(Effect.READS, unlisted=True)
def recall_threads(arguments: Limit, context: ToolContext) -> list[Thread]:
    """Your continuing lines of work, the most recently active first."""
    return context.shown(context.memory.experience.narrative.threads(arguments.limit))


@tool(Effect.WRITES, on_request=True)
def suppress_episode(arguments: Episode, context: ToolContext) -> str:
    """Forget a past exchange that the operator wants forgotten: it is no longer recalled or shown to you."""
    if not context.message.from_operator:
        raise ToolError("Only the operator can have an episode suppressed or restored.")
    episodes, ids = context.memory.experience.episodes, (context.record_id, context.cycle_id)
    with as_tool_error(LookupError):
        if arguments.restore:
            return f"{episodes.restore(*ids, arguments.episode_id)} can be recalled again."
        found = episodes.suppress(*ids, arguments.episode_id, arguments.reason)
        # Asking to forget a thing names it.
        episodes.suppress(*ids, context.cycle_id, "It asked for another to be suppressed.")
    return (
        f"{found} is suppressed, and so is this exchange. Facts saved from it stand until you clear them. "
        "The journal still holds it: only the operator's `springdrift erase` removes that."
    )
