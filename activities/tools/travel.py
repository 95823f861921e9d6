"""The operator's travels."""

from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, as_tool_error, tool
from activities.travel.trips import in_words, set_trip, trip_of
from schemas.services.schedule import JobError
from schemas.travel import TravelView, Trip, TripSpec


class Journey(ToolInput, TripSpec):
    pass


def _trip(arguments: Journey, context: ToolContext) -> Trip | None:
    if not context.message.from_operator:
        raise ToolError("Only the operator can say where they are. Ask them.")
    with as_tool_error(JobError):
        return trip_of(arguments, context.asked)


def _in_words(arguments: Journey, context: ToolContext) -> Wording:
    trip = _trip(arguments, context)
    return Wording(f"Move your clock to {in_words(trip) if trip else 'home'}.", list(Journey.model_fields))


@tool(Effect.WRITES, on_request=True, check=_trip, in_words=_in_words)
def set_travel_zone(arguments: Journey, context: ToolContext) -> TravelView:
    """For when the operator is or will be in another time zone, on a trip. It moves your clock, their quiet
    hours and the jobs that follow them, and moves them back. Tell them which jobs follow. To tie one to a
    place, give it a zone with update_job."""
    with as_tool_error(JobError):
        view = set_trip(context.memory, arguments, context.record_id, context.asked, context.cycle_id)
    trip = _trip(arguments, context)
    context.receipt(f"Clock set to {in_words(trip) if trip else view.home_zone}")
    context.warned = bool(view.following or view.staying)
    return view
