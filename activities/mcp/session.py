"""One connection to one server, from the handshake until it is lost."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Any, NoReturn

import anyio
from mcp import Client, types
from mcp.shared.exceptions import MCPError, RequestTimeoutError

from activities.mcp.transports import over_http, over_stdio
from activities.tools.base import ToolError
from schemas.services.mcp import McpServer

MOST_TOOLS = 2_000
_MOST_PAGES = 200
_CALM_SECONDS = 0.5
"""Between listings, however often the server says that its tools have changed."""

# The SDK logs what a server sends, uncleaned and at each retry. What matters is reported once, as an event.
for _logger in ("mcp", "client"):
    logging.getLogger(_logger).setLevel(logging.CRITICAL)


class Lost(Exception):
    """The connection ended, or cannot be used."""


class Session:
    def __init__(self, server: McpServer, check_seconds: float) -> None:
        self.stderr = bytearray()
        self._server = server
        self._check_seconds = check_seconds
        self._client: Client | None = None
        self._wake = asyncio.Event()
        self._exited = False
        self._calls = 0

    async def hold(self, listed: Callable[[list[types.Tool]], Awaitable[None]]) -> NoReturn:
        """Lists the tools at once and then at each check. It ends only by raising."""
        server = self._server
        client = Client(
            over_http(server) if server.url else over_stdio(server, self.stderr, self._on_exit),
            client_info=types.Implementation(name="springdrift", version=version("springdrift-temporal")),
            message_handler=self._on_message,
            cache=None,
            # A call that has had its effect must not read as failed for the shape of its answer.
            validate_tool_results=False,
        )
        # The SDK's clean-up is shielded from anyio's cancellation, and not from asyncio's.
        with anyio.move_on_after(server.connect_seconds) as patience:
            try:
                async with client:
                    self._client = client
                    while True:
                        tools = await self._list(client)
                        patience.deadline = float("inf")
                        await listed(tools)
                        await self._until_next_check()
                        patience.deadline = anyio.current_time() + server.connect_seconds
            finally:
                self._client = None
        raise Lost(f"It did not answer in {server.connect_seconds:g} seconds (connect_seconds).")

    async def call(self, name: str, arguments: dict[str, Any]) -> str:
        if self._client is None or self._exited:
            raise ToolError("Not run: its server is not connected.")
        self._calls += 1
        try:
            async with asyncio.timeout(self._server.call_seconds):
                result = await self._client.call_tool(name, arguments)
        except Exception as error:
            self._wake.set()
            raise ToolError(f"{self._explain(error)} The call may or may not have had its effect.") from None
        finally:
            self._calls -= 1
        if result.is_error:
            raise ToolError(as_text(result) or "The server reported an error, and gave no reason.")
        return as_text(result)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, TimeoutError | RequestTimeoutError):
            return f"The server did not answer in {self._server.call_seconds:g} seconds (call_seconds)."
        cause = error.message if isinstance(error, MCPError) else f"{type(error).__name__}: {error}"
        return f"The call failed: {cause.rstrip('.')}."

    async def _list(self, client: Client) -> list[types.Tool]:
        if client.server_capabilities.tools is None:
            raise Lost("It offers no tools.")
        tools: list[types.Tool] = []
        cursor = None
        for _ in range(_MOST_PAGES):
            page = await client.list_tools(cursor=cursor)
            tools += page.tools
            if len(tools) > MOST_TOOLS:
                break
            if not (cursor := page.next_cursor):
                return tools
        raise Lost(f"It lists more than {MOST_TOOLS:,} tools, or more than {_MOST_PAGES} pages of them.")

    async def _until_next_check(self) -> None:
        await asyncio.sleep(min(_CALM_SECONDS, self._check_seconds))
        while True:
            with anyio.move_on_after(self._check_seconds):
                await self._wake.wait()
            self._wake.clear()
            if self._exited:
                raise Lost("Its process ended.")
            # A server that does one thing at a time would fail a check made during a long call.
            if not self._calls:
                return

    def _on_exit(self) -> None:
        self._exited = True
        self._wake.set()

    async def _on_message(self, message: object) -> None:
        if isinstance(message, types.ToolListChangedNotification):
            self._wake.set()


def as_text(result: types.CallToolResult) -> str:
    parts = [_block(block) for block in result.content]
    # A server usually sends its structured result as text too.
    if result.structured_content is not None and not any(block.type == "text" for block in result.content):
        parts.append(json.dumps(result.structured_content, ensure_ascii=False))
    return "\n\n".join(parts)


def _block(block: types.ContentBlock) -> str:
    if isinstance(block, types.TextContent):
        return block.text
    if isinstance(block, types.ResourceLink):
        return f"[A link to {block.name}: {block.uri}]"
    if isinstance(block, types.EmbeddedResource):
        if isinstance(block.resource, types.TextResourceContents):
            return f"[{block.resource.uri}]\n{block.resource.text}"
        return f"[{block.resource.uri} is left out: only text can be shown.]"
    return f"[Content of type {block.mime_type} is left out: only text can be shown.]"
