"""The operator's folders. What is in them is outside text: it may be a clipping or a download."""

from pydantic import Field

from activities.files.cabinet import Files
from activities.files.decoding import decode_text
from activities.folders.folders import Folders
from activities.folders.writing import WRITABLE, Change
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, as_tool_error, tool
from memory.cycles.readings import judged
from memory.folders.grants import FolderError
from schemas.charsets import is_text
from schemas.containment import Exit
from schemas.files import StoredFile, size_in_words
from schemas.settings import Settings
from schemas.text import clip


class FolderListing(ToolInput):
    path: str = Field(default="", max_length=2_000, description="Empty lists the folders.")
    recent: bool = Field(default=False, description="All beneath it, newest first.")
    page: int = Field(default=1, ge=1)


class FileQuery(ToolInput):
    query: str = Field(min_length=1, max_length=1_000)
    path: str = Field(default="", max_length=2_000, description="Only beneath this.")


class FilePath(ToolInput):
    path: str = Field(max_length=2_000)
    earlier: bool = Field(default=False, description="As it was before your last write.")


class FileChange(ToolInput):
    path: str = Field(max_length=2_000)
    text: str = Field(max_length=1_000_000)
    append: bool = False
    old: str = Field(default="", description="Replace only this passage.")
    version: str = Field(default="", description="From read_file, to replace a whole file.")


class FileCopy(ToolInput):
    source: str = Field(description="Its file-… id.")
    path: str = Field(max_length=2_000, description="FOLDER/… with a new name, or a folder to keep its own.")


def _no_folders(settings: Settings) -> str:
    return "" if settings.files.folders else "Notes on disk: set folders under [files]."


def _none_writable(settings: Settings) -> str:
    return _no_folders(settings) or ("" if settings.files.writable else "Writing notes: set files.writable.")


@tool(Effect.READS, lacks=_no_folders)
def list_files(arguments: FolderListing, context: ToolContext, folders: Folders) -> str:
    """List one of the operator's folders."""
    context.untrusted = bool(arguments.path.strip("/. "))
    with as_tool_error(FolderError):
        return folders.listing(arguments.path, arguments.page, arguments.recent)


@tool(Effect.READS, lacks=_no_folders)
async def search_files(arguments: FileQuery, context: ToolContext, folders: Folders) -> str:
    """Search the operator's notes and documents by word and name."""
    context.untrusted = True
    with as_tool_error(FolderError):
        return await folders.search(arguments.query, arguments.path)


@tool(Effect.READS, lacks=_no_folders)
async def read_file(arguments: FilePath, context: ToolContext, folders: Folders) -> str:
    """Read the operator's note or document. A path is FOLDER/…"""
    context.untrusted = True
    with as_tool_error(FolderError):
        path, text = (
            folders.earlier(arguments.path) if arguments.earlier else await folders.read(arguments.path)
        )
    context.read(path, by_agent=(ours := bool(folders.writes(path))))
    context.note("sources", f"{clip(path, 400)} (which the agent has written in)" if ours else path)
    return text


def _into_the_folder(arguments: FileChange, context: ToolContext, folders: Folders) -> Exit:
    """An editor may load the images that a note links to. A change in mid-line can alter such a link."""
    with as_tool_error(FolderError):
        grant, _ = folders.writable(arguments.path)
        return Exit(
            way="own",
            to=[f"The folder {grant.name}"],
            links=folders.new_links(arguments.path, _change(arguments)),
        )


@tool(
    Effect.OUTSIDE,
    unattended=True,
    sends=_into_the_folder,
    lacks=_none_writable,
    act="Write the file {path}.",
    closes=True,
)
def write_file(arguments: FileChange, context: ToolContext, folders: Folders) -> str:
    """Create or change a note in the operator's folders. The earlier text is kept."""
    seen = [place.to for place in judged(context.memory, context.cycle_id, context.step)]
    with as_tool_error(FolderError):
        done = folders.write(arguments.path, _change(arguments), context.cycle_id, context.record_id, seen)
    context.note("files", arguments.path)
    context.receipt(f"Wrote {arguments.path}")
    return done


def _save_in_words(arguments: FileCopy, context: ToolContext, files: Files) -> Wording:
    file = _kept(files, arguments.source)
    return Wording(
        f"Save “{file.name}” ({size_in_words(file.size)}) at {arguments.path}.", ["source", "path"]
    )


def _saved_in_the_folder(arguments: FileCopy, context: ToolContext, files: Files, folders: Folders) -> Exit:
    """A kept text can hold links just as a written one can."""
    file = _kept(files, arguments.source)
    with as_tool_error(FolderError):
        grant, parts = folders.place_for(file, arguments.path)
    data = files.data(file.id)
    as_note = is_text(data) or parts[-1].lower().endswith(WRITABLE)
    return Exit(way="own", to=[f"The folder {grant.name}"], text=decode_text(data).text if as_note else "")


@tool(
    Effect.OUTSIDE,
    unattended=True,
    repeatable=True,
    on_request=True,
    follows="write_file",
    in_words=_save_in_words,
    sends=_saved_in_the_folder,
    lacks=_none_writable,
)
def save_file(arguments: FileCopy, context: ToolContext, files: Files, folders: Folders) -> str:
    """Save a file that you made or were sent into one of the operator's folders. It replaces nothing."""
    file = _kept(files, arguments.source)
    with as_tool_error(FolderError):
        path = folders.save(file, files.data(file.id), arguments.path, context.cycle_id, context.record_id)
    context.note("files", path)
    context.receipt(f"Saved {path}")
    # Not its name, which a stranger may have chosen.
    return f"Saved {file.id} at {arguments.path}."


def _kept(files: Files, name: str) -> StoredFile:
    if not (file := files.get(name)):
        raise ToolError(f"There is no file {name}. Give its file-… id.")
    return file


def _change(arguments: FileChange) -> Change:
    return Change(arguments.text, arguments.append, arguments.old, arguments.version)
