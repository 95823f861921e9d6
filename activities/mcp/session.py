"""One connection to one server, from the handshake until it is lost."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Any, NoReturn

import anyio
import httpx2
from mcp import Client, types
from mcp.client.oauth import AuthorizationRequiredError, OAuthError, PreRegistrationRequiredError
from mcp.shared.exceptions import ConnectionClosedError, MCPError, RequestTimeoutError, SessionNotFoundError

from activities.mcp.results import Keep, as_text, mended_listing
from activities.mcp.transports import Unauthorized, over_http, over_stdio
from activities.tools.base import ToolError
from schemas.services.mcp import McpServer

MOST_TOOLS = 2_000
_NEVER_ARRIVED = (httpx2.ConnectError, httpx2.ConnectTimeout, Unauthorized, OAuthError)
_MOST_PAGES = 200
_CALM_SECONDS = 0.5
"""Between listings, however often the server says that its tools have changed."""

# The SDK logs what a server sends, uncleaned and at each retry. What matters is reported once, as an event.
for _logger in ("mcp", "client"):
    logging.getLogger(_logger).setLevel(logging.CRITICAL)


class Lost(Exception):
    """The connection ended, or cannot be used."""


class Session:
    def __init__(
        self, server: McpServer, check_seconds: float, name: str = "NAME", auth: httpx2.Auth | None = None
    ) -> None:
        self.stderr = bytearray()
        self.unreadable: list[str] = []
        """The tools that the last listing had to leave out."""
        self._server, self._name, self._auth = server, name, auth
        self._check_seconds = check_seconds
        self._client: Client | None = None
        self._wake, self._settled = asyncio.Event(), asyncio.Event()
        self._exited = self._worked = False
        self._calls = 0

    async def hold(self, listed: Callable[[list[types.Tool]], Awaitable[None]]) -> NoReturn:
        """Lists the tools at once and then at each check. It ends only by raising."""
        # `initialize` goes first. The newer `server/discover` kills or hangs servers from before its time,
        # whereas one that knows only that way refuses `initialize` cleanly.
        mode = "legacy"
        try:
            while True:
                try:
                    await self._connect(mode, listed)
                except Exception as error:
                    cause = first_cause(error)
                    if type(cause) is MCPError and not self._client and mode == "legacy":
                        mode = "auto"
                    elif not (isinstance(cause, SessionNotFoundError) and self._worked):
                        raise
        finally:
            self._client = None
            self._settled.set()

    async def _connect(self, mode: str, listed: Callable[[list[types.Tool]], Awaitable[None]]) -> NoReturn:
        server = self._server
        self._client, self._exited, self._worked = None, False, False
        self._settled.clear()
        client = Client(
            over_http(server, self._auth) if server.url else over_stdio(server, self.stderr, self._on_exit),
            mode=mode,
            client_info=types.Implementation(name="springdrift", version=version("springdrift-temporal")),
            message_handler=self._on_message,
            middleware=[self._mend_listing],
            cache=None,
            # A call that has had its effect must not read as failed for the shape of its answer.
            validate_tool_results=False,
        )
        # The SDK's clean-up is shielded from anyio's cancellation, and not from asyncio's.
        with anyio.move_on_after(server.connect_seconds) as patience:
            async with client:
                self._client = client
                try:
                    while True:
                        tools = await self._list(client)
                        patience.deadline, self._worked = float("inf"), True
                        self._settled.set()
                        await listed(tools)
                        await self._until_next_check()
                        patience.deadline = anyio.current_time() + server.connect_seconds
                finally:
                    self._settled.clear()
        raise Lost(f"It did not answer in {server.connect_seconds:g} seconds (connect_seconds).")

    async def call(self, name: str, arguments: dict[str, Any], keep: Keep | None = None) -> str:
        # A server that has forgotten the session has done nothing, so the call is made again in a new one.
        result = await self._call(name, arguments) or await self._call(name, arguments)
        if result is None:
            raise ToolError("Not run: its server keeps forgetting the session.")
        text = await asyncio.to_thread(as_text, result, keep)
        if result.is_error:
            raise ToolError(text or "The server reported an error, and gave no reason.")
        return text

    async def _call(self, name: str, arguments: dict[str, Any]) -> types.CallToolResult | None:
        with anyio.move_on_after(self._server.connect_seconds):
            await self._settled.wait()
        if self._client is None or self._exited or not self._settled.is_set():
            raise ToolError("Not run: its server is not connected.")
        client, self._calls = self._client, self._calls + 1
        try:
            async with asyncio.timeout(self._server.call_seconds):
                return await client.call_tool(name, arguments)
        except SessionNotFoundError:
            if client is self._client:
                self._settled.clear()
            return None
        except Exception as error:
            self._wake.set()
            raise ToolError(self._explain(error)) from None
        finally:
            self._calls -= 1
            if not self._settled.is_set():
                self._wake.set()

    def _explain(self, error: Exception) -> str:
        if isinstance(first_cause(error), _NEVER_ARRIVED):
            return f"Not run. {explained(error, self._name)}"
        if isinstance(error, TimeoutError | RequestTimeoutError):
            cause = f"The server did not answer in {self._server.call_seconds:g} seconds (call_seconds)."
        else:
            cause = f"The call failed: {explained(error, self._name)}"
        return f"{cause} The call may or may not have had its effect."

    async def _mend_listing(self, message: Any, call_next: Callable[[Any], Awaitable[Any]]) -> Any:
        result = await call_next(message)
        if message.method == "tools/list":
            result, broken = mended_listing(result, message.context.protocol_version)
            self.unreadable += broken
        return result

    async def _list(self, client: Client) -> list[types.Tool]:
        if client.server_capabilities.tools is None:
            raise Lost("It offers no tools.")
        tools: list[types.Tool] = []
        cursor, self.unreadable = None, []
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


def first_cause(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error.__cause__ if isinstance(error, ConnectionClosedError) and error.__cause__ else error


def explained(error: BaseException, server: str) -> str:
    """It may hold a server's words, so it must be cleaned of secrets."""
    cause = first_cause(error)
    said = f"{(str(cause) or type(cause).__name__).rstrip('.')}."
    log_in = f"`springdrift mcp login {server}`"
    if isinstance(cause, Unauthorized):
        return f"{said} Check its headers or, if it uses OAuth, run {log_in}."
    if isinstance(cause, AuthorizationRequiredError):
        return f"{said} Run {log_in}."
    if isinstance(cause, PreRegistrationRequiredError):
        return (
            f"It lets no client register by itself. Register one at {cause.issuer}, and give its issuer,"
            f" client_id and redirect_uri under [mcp.servers.{server}.oauth]."
        )
    return said
