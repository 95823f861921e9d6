"""What a cycle read that a stranger wrote, as against outside text that the agent itself had a hand in."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal, NamedTuple
from xml.sax.saxutils import unescape

from memory.blobs import BlobError
from memory.cycles.addresses import values
from memory.stores import Memory
from schemas.cycle_log import Message, ToolCall, ToolResult
from schemas.files import FileRead, StoredFile
from schemas.folders import AGENTS_FILE

Kind = Literal["search", "page", "stored"]


class Reading(NamedTuple):
    kind: Kind
    """`stored` comes from a place where something that the agent wrote earlier could be waiting."""
    text: str
    at: datetime
    asked: str = ""
    """What the agent wrote in order to get it."""
    step: str = ""


def enclosures(memory: Memory, message: Message) -> Iterator[tuple[str, str]]:
    """The outside text that came with a message, each piece with its name."""
    if message.quoted:
        yield "what the message forwards", message.quoted
    for file in filter(None, (memory.librarian.get(StoredFile, file_id) for file_id in message.files)):
        if text := file_text(memory, file.id):
            yield f"the file {file.name}", text


def file_text(memory: Memory, file_id: str) -> str:
    read = memory.librarian.get(FileRead, f"{file_id}/read")
    return _artifact(memory, read.artifact_id) if read and read.artifact_id else ""


def readings(memory: Memory, cycle_id: str) -> Iterator[Reading]:
    """Never a specialist's report, the sandbox's output, a note or an error: a model can word those."""
    if not (message := memory.librarian.get(Message, cycle_id)):
        return
    if message.source in ("email", "external"):
        yield Reading("stored", message.text, message.timestamp)
    for _, text in enclosures(memory, message):
        yield Reading("stored", text, message.timestamp)
    for result in memory.librarian.of_cycle(ToolResult, cycle_id):
        if not (result.success and result.untrusted and (kind := _kind(result))):
            continue
        call = memory.librarian.require(ToolCall, str(result.parent_id))
        text = _artifact(memory, result.artifact_id) if result.artifact_id else unwrapped(result)
        if kind == "search":
            # Only each hit's own address, which is its second line. Titles and snippets repeat the query.
            text = "\n".join(line for hit in text.split("\n\n") for line in hit.split("\n")[1:2])
        asked = str(call.input["query"]) if kind == "search" else "\n".join(values(call.input))
        step = call.id.removeprefix(f"{cycle_id}/").removesuffix("/call")
        yield Reading(kind, text, result.timestamp, asked, step)


def unwrapped(result: ToolResult) -> str:
    if not result.untrusted:
        return result.content
    return unescape(result.content.replace("<untrusted>", "").replace("</untrusted>", ""))


def _kind(result: ToolResult) -> Kind | None:
    if result.name in ("web_search", "fetch_url"):
        return "search" if result.name == "web_search" else "page"
    if result.name == "read_file":
        return None if any(item.value.endswith(AGENTS_FILE) for item in result.evidence) else "stored"
    return "stored" if result.name == "read_message" or result.name.startswith("mcp_") else None


def _artifact(memory: Memory, artifact_id: str) -> str:
    try:
        return memory.artifacts.read(artifact_id)[1]
    except (LookupError, BlobError):
        return ""
