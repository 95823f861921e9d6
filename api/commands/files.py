"""The files that the agent has been given, and those that it has made."""

from pathlib import Path

import click

from api.commands.common import current_home, home_option, json_option, on_your_clock, say, say_json


@click.group(invoke_without_command=True)
@home_option
@json_option
@click.pass_context
def files(context: click.Context, as_json: bool) -> None:
    """List the files that came in or went out, and save one. It needs no running agent."""
    if context.invoked_subcommand is None:
        context.invoke(list_files, words=(), as_json=as_json)


@files.command("list")
@click.argument("words", nargs=-1)
@home_option
@json_option
def list_files(words: tuple[str, ...], as_json: bool) -> None:
    """List the newest 100 files whose names hold WORDS."""
    from memory.audit.reader import read_home
    from memory.files import FileStore
    from schemas.files import size_in_words

    with read_home(current_home()) as memory:
        found = FileStore(memory.librarian, memory.blobs).named(" ".join(words), 100)
    if as_json:
        return say_json(found)
    lines = (
        f"{file.id}  {on_your_clock(file.timestamp)}  {size_in_words(file.size):>9}"
        f"  {file.origin:<9} {file.name}"
        for file in found
    )
    say("\n".join(lines) or "There are no such files.")


@files.command()
@click.argument("name")
@click.argument("folder", default=".", type=click.Path(path_type=Path, file_okay=False))
@home_option
def save(name: str, folder: Path) -> None:
    """Save the file with this id, or the newest of this NAME, in FOLDER. Nothing there is overwritten."""
    from api.terminal.attachments import write_new
    from memory.audit.reader import read_home
    from memory.blobs import BlobError
    from memory.files import FileStore

    with read_home(current_home()) as memory:
        store = FileStore(memory.librarian, memory.blobs)
        if not (found := store.called(name)):
            raise click.ClickException(f"There is no file {name}. `springdrift files` lists them.")
        try:
            data = store.data(found[0].id)
        except BlobError as error:
            raise click.ClickException(f"{found[0].name} is damaged: {error}.") from None
    say(f"Saved {write_new(folder, found[0].name, data)}")
