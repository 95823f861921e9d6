"""Promises, deadlines and awaited answers."""

import uuid
from typing import TYPE_CHECKING

import click

from activities.loose_ends.listing import correct, due_in_words, due_of, listed
from activities.runtime.secrets import Secrets
from activities.scheduling.timing import read
from api.client import segment
from api.commands.common import current_home, home_option, json_option, say, say_json, wrong_usage
from api.writer import on_memory
from schemas.base import now
from schemas.loose_ends import LooseEnd, LooseEndChange
from schemas.services.schedule import JobError
from schemas.text import well_formed

if TYPE_CHECKING:
    from memory.stores import Memory


@click.group("loose-ends", invoke_without_command=True)
@click.option("--all", "closed", is_flag=True, help="Also the latest that were closed.")
@home_option
@json_option
@click.pass_context
def loose_ends(context: click.Context, closed: bool, as_json: bool) -> None:
    """List what the agent has noticed is owed: your promises, deadlines, and answers that you await."""
    if context.invoked_subcommand:
        return
    home = current_home()
    ends = on_memory(home, list[LooseEnd], lambda it: listed(it, closed), "GET", "/loose-ends", closed=closed)
    if as_json:
        return say_json(ends)
    say("\n".join(map(_told, ends)) or "There are no loose ends.")
    if not home.settings().scheduler.loose_ends:
        say("None is noticed or raised, since scheduler.loose_ends is off.", err=True)


@loose_ends.command()
@click.argument("end_id", metavar="ID")
@click.option("--text", help="What is owed.")
@click.option("--due", metavar="TIME", help='Such as Friday, "14 March 5pm" or never.')
@home_option
@json_option
def edit(end_id: str, as_json: bool, **fields: str | None) -> None:
    """Correct one."""
    if not (given := {key: well_formed(value) for key, value in fields.items() if value is not None}):
        raise click.UsageError("Nothing to change: give --text or --due.")
    _change(end_id, given, as_json)


def _add_action(name: str, state: str, explanation: str) -> None:
    @loose_ends.command(name, help=explanation)
    @click.argument("end_id", metavar="ID")
    @home_option
    @json_option
    def command(end_id: str, as_json: bool) -> None:
        _change(end_id, {"state": state}, as_json)


_add_action("close", "settled", "Mark one as settled.")
_add_action("dismiss", "dismissed", "Never hear of one again.")
_add_action("reopen", "open", "Put one back on the list.")


def _change(end_id: str, fields: dict[str, str], as_json: bool) -> None:
    home, end_id = current_home(), well_formed(end_id)
    with wrong_usage(JobError):
        change = read(LooseEndChange, fields)
        if change.due:
            due_of(change.due, home.zone(), now())

    def here(memory: "Memory") -> LooseEnd:
        return correct(
            memory, end_id, change, Secrets(home.web_token()).clean, f"operator:{uuid.uuid4()}", now()
        )

    end = on_memory(home, LooseEnd, here, "PATCH", f"/loose-ends/{segment(end_id)}", change.model_dump())
    say_json(end) if as_json else say(_told(end))


def _told(end: LooseEnd) -> str:
    about = [
        end.kind,
        end.state * (end.state != "open"),
        end.due and f"due {due_in_words(end, current_home().zone())}",
        f"from {end.origin}",
        "untrusted" * end.untrusted,
    ]
    return (
        f"{end.end_id}  {end.text}\n{' ' * len(end.end_id)}  {', '.join(str(part) for part in about if part)}"
    )
