"""What the agent has cost, and its own manual."""

from datetime import datetime, time, timedelta

from pydantic import Field

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, as_tool_error, tool
from memory import manual
from memory.cycles.spend import Cost
from schemas.money import at_least, dollars
from schemas.typed_times import TimeError, days_of

_MOST_DAYS, _MOST_JOBS = 62, 20


class Period(ToolInput):
    since: str = Field(default="", description='A day, or "last month". Empty: this month.')
    until: str = Field(default="", description="The last day. Empty: today, or the end of a period.")


class Lookup(ToolInput):
    query: str = Field(default="", max_length=500, description="English words. Empty: the contents.")


@tool(Effect.READS, on_request=True)
def costs(arguments: Period, context: ToolContext) -> dict[str, object]:
    """What you have cost in dollars, by day, job and model, and how much of the budget is spent."""
    memory, zone = context.memory, context.memory.home_zone
    today = context.now.astimezone(zone).date()
    with as_tool_error(TimeError):
        first, last = (
            days_of(arguments.since, today, ahead=False) if arguments.since else (today.replace(day=1), today)
        )
        if arguments.until:
            last = days_of(arguments.until, today, ahead=False)[1]
    last = today if first == last and not arguments.until else min(last, today)
    if not timedelta() <= last - first <= timedelta(days=3_660):
        raise ToolError(f"That is {first} to {last}. Give a period that has begun, of ten years at most.")
    start, end = (datetime.combine(day, time(), zone) for day in (first, last + timedelta(days=1)))
    days, jobs = memory.spend.by_day(start, end), memory.schedule.costs(start, end)[:_MOST_JOBS]
    context.untrusted = any(untrusted for _, untrusted, _ in jobs)
    by_month = len(days) > _MOST_DAYS
    periods: dict[str, Cost] = {}
    for day, cost in days.items():
        name = f"{day:%Y-%m}" if by_month else str(day)
        periods[name] = periods.get(name, Cost()) + cost
    return {
        "period": f"{first} to {last}",
        "total": _told(sum(days.values(), Cost())),
        "by_month" if by_month else "by_day": {name: _told(cost) for name, cost in periods.items()},
        "by_model": {name: _told(cost) for name, cost in memory.spend.by_model(start, end).items()},
        "by_job": [f"{name}: {_told(cost)}" for name, _, cost in jobs],
        "budgets_now": {
            f"limits.{it.key}": f"{at_least(it.spent - it.held, it.unpriced_calls)} of "
            + ("no cap" if it.cap is None else dollars(it.cap))
            for it in memory.spend.budgets(context.now)
        },
    }


@tool(Effect.READS, on_request=True, traits=["impersonal"])
def read_manual(arguments: Lookup, context: ToolContext) -> str:
    """Search your own manual: what you can do, and how the operator connects, sets up or mends something."""
    if found := manual.search(arguments.query):
        return "\n\n".join(f"[{section.place}]\n{section.text}" for section in found)
    missed = "Nothing in the manual has those words. " * bool(arguments.query.strip())
    return f"{missed}Its contents:\n{manual.contents()}"


def _told(cost: Cost) -> str:
    return at_least(cost.dollars, cost.unpriced_calls)
