"""A real MCP server on the official SDK. The tests run it over stdio, and over HTTP."""

import os

from mcp.server.mcpserver import Image, MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import ToolAnnotations

server = MCPServer("notes", log_level="CRITICAL")


@server.tool(annotations=ToolAnnotations(read_only_hint=True))
def add(a: int, b: int) -> int:
    """Adds two numbers."""
    return a + b


@server.tool(name="show.environment")
def environment() -> dict[str, str]:
    return dict(os.environ)


@server.tool()
def refuse() -> str:
    raise ToolError("The notebook is locked.")


@server.tool()
def picture() -> Image:
    return Image(data=b"png", format="png")


@server.tool()
def crash() -> str:
    os._exit(3)


if __name__ == "__main__":
    server.run()
