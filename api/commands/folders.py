"""What the agent wrote in the operator's folders."""

import sys

import click

from api.commands.common import current_home, home_option, json_option, say, say_json


@click.command()
@click.argument("path", default="")
@click.option(
    "--before", type=click.IntRange(1), metavar="N", help="Print PATH as it was before its Nth last write."
)
@home_option
@json_option
def folders(path: str, before: int | None, as_json: bool) -> None:
    """List the agent's writes in your folders, newest first, or get back what one replaced.

    PATH is NAME/…, as the list shows it.
    """
    from memory.audit.reader import read_home
    from memory.blobs import BlobError
    from memory.folders.versions import writes_to
    from schemas.folders import FolderWrite

    if before and not path:
        raise click.UsageError("--before needs a PATH.")
    try:
        with read_home(current_home()) as memory:
            librarian, zone = memory.librarian, memory.zone
            writes = writes_to(librarian, path) if path else librarian.recent(FolderWrite, 50)[::-1]
            replaced = writes[before - 1].earlier if before and before <= len(writes) else None
            text = memory.blobs.get(replaced) if replaced else None
    except BlobError as error:
        raise click.ClickException(str(error)) from None
    if before and text is None:
        raise click.ClickException(
            f"There is no such earlier version. `springdrift folders {path}` lists them."
        )
    if as_json:
        return say_json({"text": text} if before else writes)
    if text is not None:
        # A file gets it exactly, and a terminal without its control characters.
        return say(text) if sys.stdout.isatty() else click.echo(text.encode(), nl=False)
    lines = (
        f"{number:>3}  {write.timestamp.astimezone(zone):%Y-%m-%d %H:%M}"
        f"  {'changed' if write.earlier else 'created'}  {write.path}"[0 if path else 5 :]
        for number, write in enumerate(writes, start=1)
    )
    say("\n".join(lines) or "The agent has written nothing there.")
