"""Saying where you are."""

import click

from activities.scheduling.timing import read
from activities.travel.trips import in_words, trip_of
from api.commands.common import current_home, home_option, json_option, say, say_json, wrong_usage
from api.schedule_client import ScheduleClient
from schemas.base import now
from schemas.services.schedule import JobError
from schemas.text import well_formed
from schemas.travel import TripSpec


@click.command()
@click.argument("zone", required=False)
@click.option("--until", metavar="TIME", help='Such as Sunday or "14 March 6pm", by the clock there.')
@click.option("--from", "start", metavar="TIME", help="Likewise. Default: now.")
@home_option
@json_option
def travel(as_json: bool, **fields: str | None) -> None:
    """Move the clock, quiet hours and the jobs that follow you to ZONE, and back when the trip ends.

    ZONE is such as "New York" or Asia/Tokyo. `home` ends every trip. With none, it says where you are.
    """
    given, trip = {key: well_formed(value) for key, value in fields.items() if value is not None}, None
    with wrong_usage(JobError):
        if given:
            trip_of(trip := read(TripSpec, given), now())
    found = ScheduleClient(current_home()).travel(trip)
    if as_json:
        return say_json(found)
    lines = [
        f"The clock is in {found.zone}{', at home' * (found.zone == found.home_zone)}.",
        *(f"Trip: {in_words(each)}" for each in found.trips),
        *(f"Follows you: {title}" for title in found.following),
        *(f"Stays: {title}" for title in found.staying),
    ]
    say("\n".join(lines))
