"""Bringing in another agent's home, or the memory of an original Springdrift."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click
from pydantic import TypeAdapter

from api.client import AgentClient
from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.importing import ImportEvent, ImportProblem, ImportProgress

if TYPE_CHECKING:
    from memory.home import Home


@click.command("import")
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--yes", is_flag=True, help="For OpenClaw or Hermes: bring it in without asking.")
@click.option("--persona", is_flag=True, help="Take its persona too.")
@click.option("--keys", is_flag=True, help="Copy the keys that its MCP servers need.")
@home_option
@json_option
def import_records(folder: Path, as_json: bool, yes: bool, persona: bool, keys: bool) -> None:
    """Import an OpenClaw or Hermes home, an original Springdrift home, or a folder with some of its stores.

    For the first two, it shows what will come and what cannot, and then asks. It only reads that folder.
    """
    from memory.peers import is_peer

    if is_peer(folder):
        from api.moving_in import move_in

        report = move_in(current_home(), folder.resolve(), yes=yes, persona=persona, keys=keys, quiet=as_json)
        return say_json(report) if as_json else None
    problems, shown = [], None
    for event in _events(current_home(), folder.resolve()):
        if isinstance(event, ImportProgress):
            if (mark := (event.stage, 4 * event.done // max(event.total, 1))) != shown:
                say(f"{event.stage}: {event.done / max(event.total, 1):.0%}", err=True)
                shown = mark
        elif isinstance(event, ImportProblem):
            problems.append(event.model_dump(exclude={"kind"}))
            say(f"Skipped {event}", err=True)
        elif as_json:
            say_json({**event.model_dump(exclude={"kind"}), "problems": problems})
        else:
            for store, added in event.added.items():
                say(f"{store}: {added:,} added, {event.already_present.get(store, 0):,} already there")
            say(f"Lines skipped: {event.problems:,}. Everything imported can be searched now.")


def _events(home: "Home", folder: Path) -> Iterator[ImportEvent]:
    """A home has one writer: this command if no agent runs, else the agent."""
    from memory.home import HomeBusy

    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(home.claim())
        except HomeBusy:
            lines = AgentClient(home).lines("/import", {"folder": str(folder)})
            yield from map(TypeAdapter[ImportEvent](ImportEvent).validate_json, lines)
            return
        from memory.importer import import_folder
        from memory.stores import Memory

        memory = stack.enter_context(contextlib.closing(Memory(home, home.settings())))
        yield from import_folder(folder, memory.librarian, memory.experience)
