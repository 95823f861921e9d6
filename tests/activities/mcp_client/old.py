"""A real server on mcp 1.9, which `make test` installs beside the environment. A port makes it speak HTTP."""

import sys

from mcp.server.fastmcp import FastMCP

server = FastMCP("old", log_level="CRITICAL", port=int(sys.argv[1]) if sys.argv[1:] else 0)


@server.tool()
def add(a: int, b: int) -> int:
    return a + b


server.run("streamable-http" if sys.argv[1:] else "stdio")
