"""Opening a kept file, and giving one to the operator."""

import asyncio
import errno
from pathlib import Path

from pydantic import Field

from activities.files import workspace
from activities.files.cabinet import Files, Unreadable
from activities.folders.folders import Folders
from activities.sandbox.manager import Sandbox
from activities.secrets import Secrets
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool
from activities.tools.sandbox import WorkspacePath
from memory.files import safe_name
from memory.folders.grants import FolderError
from schemas.cycle_log import ToolResult
from schemas.files import MOST_FILES, FileRefused, StoredFile


class Attachment(ToolInput):
    source: str = Field(default="", description="A file-… or art-… id.")
    text: str = ""
    name: str = Field(default="", max_length=200)


class FileName(ToolInput):
    file: str = Field(description="Its file-… id, or its name.")


class Words(ToolInput):
    words: str = Field(default="", description="In the file's name. Empty: the newest.")


class Source(ToolInput):
    source: str = Field(description="A file-… or art-… id.")


class Granted(ToolInput):
    path: str = Field(description="NAME/…")
    attach: bool = Field(default=True, description="False only gives its id.")


class Made(ToolInput):
    path: WorkspacePath
    attach: bool = Field(default=True, description="False only keeps it, as for a mail's attachment.")


@tool(Effect.WRITES)
def attach_file(arguments: Attachment, context: ToolContext, files: Files, secrets: Secrets) -> str:
    """Send the operator a file with your reply: a kept one, or a new one of this text and name."""
    if bool(arguments.source) == bool(arguments.text):
        raise ToolError("Give either `source` or `text`.")
    if kept := next(iter(files.called(arguments.source)), None):
        name = arguments.name or kept.name
        return _attach(
            kept if name == kept.name else _keep(files, name, files.data(kept.id), context), context
        )
    if not arguments.name:
        raise ToolError("Give the file a name with its ending, such as notes.md.")
    text = secrets.clean(arguments.text) or _artifact(arguments.source, context)
    # Without the mark, Excel reads a CSV file in the machine's old code page.
    encoding = "utf-8-sig" if arguments.name.lower().endswith(".csv") and not text.isascii() else "utf-8"
    return _attach(_keep(files, arguments.name, text.encode(encoding), context), context)


@tool(Effect.READS, on_request=True)
def find_attachments(arguments: Words, context: ToolContext, files: Files) -> str:
    """List the files that were sent to you or by you, the newest first. Recall searches inside them."""
    found = files.named(arguments.words, 30)
    context.untrusted = bool(found)  # Whoever sent a file chose its name.
    day = "%Y-%m-%d"
    lines = (
        f"{f.id} {f.timestamp.astimezone(context.memory.zone):{day}} from {f.origin}: {f.label}"
        for f in found
    )
    return "\n".join(lines) or "No file has such a name."


@tool(Effect.READS, on_request=True)
async def open_attachment(arguments: FileName, context: ToolContext, files: Files) -> str:
    """Read the text of a file that was sent to you or by you."""
    file = _find(files, arguments.file)
    context.untrusted = True
    context.note("sources", f"{file.id} {file.name}")
    try:
        reading = await files.read(file.id, context.cycle_id)
    except Unreadable as error:
        raise ToolError(f"{file.name} was not read. {error}") from None
    unseen = "Its pictures can be seen only if the operator sends it again." if reading.images else ""
    text = await asyncio.to_thread(files.text, reading)
    return "\n".join(filter(None, [file.label, *reading.notes, unseen, text]))


@tool(Effect.WRITES, on_request=True)
def attach_from_folder(arguments: Granted, context: ToolContext, files: Files, folders: Folders) -> str:
    """Send the operator a file from one of their folders, or get an id for it, to mail it or give it to the
    coder."""
    try:
        path, data = folders.data(arguments.path)
    except FolderError as error:
        raise ToolError(str(error)) from None
    file = _keep(files, path, data, context)
    return _attach(file, context) if arguments.attach else f"It is kept as {file.id}."


@tool(Effect.WRITES, specialist_only=True)
async def copy_file_in(arguments: Source, context: ToolContext, files: Files, sandbox: Sandbox) -> str:
    """Copy a file or a stored text into /workspace. A document or a spreadsheet comes with its text, in
    UTF-8, for when you lack a library to open it."""
    if arguments.source.startswith("art-"):
        copies = {f"{safe_name(arguments.source)}.txt": _artifact(arguments.source, context).encode()}
    else:
        file = _find(files, arguments.source)
        context.untrusted = True
        context.note("sources", f"{file.id} {file.name}")
        copies = {file.name: await asyncio.to_thread(files.data, file.id)}
        if (text := await _text_of(file, files, context)) and text != copies[file.name].strip(b"\n"):
            copies[f"{file.name}.txt"] = text
    name, folder = await asyncio.to_thread(_workspace, sandbox, context)
    if context.untrusted:
        sandbox.pool.workspaces.mark_untrusted(name, context.cycle_id)
    try:
        for path, data in copies.items():
            await asyncio.to_thread(workspace.place, folder, path, data)
    except OSError as error:
        raise ToolError(f"It cannot be copied in: {error.strerror}.") from None
    return "Copied to " + ", and its text to ".join(f"/workspace/{path}" for path in copies)


@tool(Effect.WRITES, specialist_only=True)
def deliver_file(arguments: Made, context: ToolContext, files: Files, sandbox: Sandbox) -> str:
    """Keep a file of your workspace for good, and attach it to the reply. A PNG or JPEG shows in the chat."""
    _, folder = _workspace(sandbox, context)
    try:
        data = workspace.take(folder, arguments.path, files.settings.max_bytes + 1)
    except OSError as error:
        why = "It is a link" if error.errno == errno.ELOOP else error.strerror
        raise ToolError(f"{arguments.path} cannot be delivered: {why}.") from None
    file = _keep(files, arguments.path, data, context)
    return _attach(file, context) if arguments.attach else f"{file.label} is kept as {file.id}."


def _attach(file: StoredFile, context: ToolContext) -> str:
    results = context.memory.librarian.of_cycle(ToolResult, context.cycle_id)
    attached = {item.value for result in results for item in result.evidence if item.kind == "attachments"}
    if len(attached | {file.id}) > MOST_FILES:
        raise ToolError(f"A reply may have at most {MOST_FILES} files.")
    context.note("attachments", file.id)
    # Not its name, which a stranger may have chosen.
    return f"Attached as {file.id}. The operator gets it with the reply, so write no link to it."


def _keep(files: Files, name: str, data: bytes, context: ToolContext) -> StoredFile:
    try:
        return files.keep(name, data, context.agent or "agent", context.cycle_id)
    except FileRefused as error:
        raise ToolError(str(error)) from None


def _find(files: Files, name: str) -> StoredFile:
    if not (found := files.called(name)):
        raise ToolError(f"There is no file {name}.")
    return found[0]


def _artifact(artifact_id: str, context: ToolContext) -> str:
    try:
        artifact, text = context.memory.artifacts.read(artifact_id)
    except LookupError:
        raise ToolError(f"There is no file or artifact {artifact_id}.") from None
    context.shown([artifact])
    return text


async def _text_of(file: StoredFile, files: Files, context: ToolContext) -> bytes:
    if file.media_type.startswith(("image/", "audio/")):
        return b""
    try:
        return (await asyncio.to_thread(files.text, await files.read(file.id, context.cycle_id))).encode()
    except Unreadable:
        return b""


def _workspace(sandbox: Sandbox, context: ToolContext) -> tuple[str, Path]:
    name = sandbox.workspace_of(context.cycle_id, context.step.rpartition("/")[0])
    return name, sandbox.pool.workspaces.open(name)
