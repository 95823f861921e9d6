"""A port on the host's loopback that leads to a server in a sandbox.

The bytes go through the steward, so the sandbox needs no network, and only the host can open a connection.
"""

import asyncio
import base64
import contextlib
import itertools
import socket

from activities.sandbox.box import Box, SandboxError

_MOST_CONNECTIONS = 64
_links = itertools.count()


class Relay:
    def __init__(self, box: Box, port: int) -> None:
        """Takes the port at once, and raises `OSError` if something else has it."""
        self.port = port
        self._box = box
        self._listener = socket.create_server(("127.0.0.1", port))
        self._connections: set[asyncio.Task[None]] = set()
        self._task: asyncio.Task[None] | None = None

    @property
    def up(self) -> bool:
        return self._listener.fileno() != -1

    def start(self) -> None:
        self._task = asyncio.create_task(self._relay())

    async def close(self) -> None:
        """It ends the server too."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._listener.close()

    async def _relay(self) -> None:
        server = await asyncio.start_server(self._accept, sock=self._listener)
        try:
            with contextlib.suppress(SandboxError):
                await self._box.ask("keep", None, port=self.port)
        finally:
            server.close()
            for connection in self._connections:
                connection.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= _MOST_CONNECTIONS:
            writer.close()
            return
        connection = asyncio.create_task(self._carry(reader, writer))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        link = next(_links)
        with contextlib.suppress(SandboxError, OSError), contextlib.ExitStack() as stack:
            stack.callback(writer.close)
            stack.callback(self._box.tell, "disconnect", link=link)
            await self._box.ask("connect", None, link=link, port=self.port)
            stack.callback(asyncio.create_task(self._carry_in(reader, link)).cancel)
            while data := await self._box.ask("receive", None, link=link):
                writer.write(base64.b64decode(data))
                await writer.drain()

    async def _carry_in(self, reader: asyncio.StreamReader, link: int) -> None:
        with contextlib.suppress(SandboxError):
            with contextlib.suppress(OSError):
                while data := await reader.read(1 << 16):
                    await self._box.ask("send", None, link=link, data=base64.b64encode(data).decode())
            await self._box.ask("send", None, link=link, data="")
