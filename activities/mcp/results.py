"""What a server sends back: its list of tools made readable, and a call's result as text and files."""

import base64
import json
from collections.abc import Callable
from mimetypes import guess_extension
from typing import Any
from urllib.parse import unquote

from mcp import types
from mcp_types.methods import validate_server_result
from pydantic import ValidationError

from schemas.files import StoredFile

Keep = Callable[[str, bytes], StoredFile]
"""From a name and the bytes. It raises `FileRefused`."""


def mended_listing(listing: dict[str, Any], version: str) -> tuple[dict[str, Any], list[str]]:
    """The SDK refuses a whole list for one tool's fault. Returns the list, and the names past mending."""
    tools, broken = [], []
    for theirs in (tool for tool in listing.get("tools") or [] if isinstance(tool, dict)):
        # The rest, such as hints and the shape of the output, is never used.
        tool = {
            key: theirs[key] for key in ("name", "title", "description") if isinstance(theirs.get(key), str)
        }
        schema = theirs.get("inputSchema") or {}
        if isinstance(schema, dict):
            unset = {key for key in ("type", "properties", "required") if not schema.get(key)}
            schema = {"type": "object"} | {key: value for key, value in schema.items() if key not in unset}
        tool["inputSchema"] = schema
        try:
            validate_server_result("tools/list", version, listing | {"tools": [tool]})
            tools.append(tool)
        except ValidationError:
            broken.append(str(theirs.get("name")))
    return listing | {"tools": tools}, broken


def as_text(result: types.CallToolResult, keep: Keep | None = None) -> str:
    parts = [_block(block, keep) for block in result.content]
    texts = [block.text for block in result.content if isinstance(block, types.TextContent)]
    if result.structured_content is not None and not _repeats(result.structured_content, texts):
        parts.append(json.dumps(result.structured_content, ensure_ascii=False))
    return "\n\n".join(parts)


def _repeats(structured: Any, texts: list[str]) -> bool:
    """Many send it as text too. The Python SDK wraps a plain value, and writes a list item by item."""
    values = list(map(_parsed, texts))
    wrapped = isinstance(structured, dict) and list(structured) == ["result"]
    forms = [structured, structured["result"]] if wrapped else [structured]
    return bool(texts) and any(form in (*values, *texts, values, texts) for form in forms)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _block(block: types.ContentBlock, keep: Keep | None) -> str:
    if isinstance(block, types.TextContent):
        return block.text
    if isinstance(block, types.ResourceLink):
        return f"[A link to {block.name}: {block.uri}]"
    if not isinstance(block, types.EmbeddedResource):
        return _kept(f"Content of type {block.mime_type}", block.type, block.mime_type, block.data, keep)
    resource, uri = block.resource, str(block.resource.uri)
    name = unquote(uri.partition("?")[0].rstrip("/").rpartition("/")[2]) or "resource"
    if isinstance(resource, types.BlobResourceContents):
        return _kept(uri, name, resource.mime_type, resource.blob, keep)
    data = resource.text.encode(errors="replace")
    heading = _kept(uri, name, resource.mime_type, data, keep) if keep and data else f"[{uri}]"
    return f"{heading}\n{resource.text}"


def _kept(what: str, name: str, kind: str | None, content: str | bytes, keep: Keep | None) -> str:
    """`content` is in base64 if it is a string."""
    if keep is None:
        return f"[{what} is left out: only text can be shown.]"
    ending = "" if "." in name else guess_extension(kind or "") or ""
    try:
        data = content if isinstance(content, bytes) else base64.b64decode(content.rpartition(",")[2] + "==")
        file = keep(name + ending, data)
    except ValueError as error:
        return f"[{what} was not kept as a file: {error}]"
    return f"[{what} is kept as {file.id}: {file.label}]"
