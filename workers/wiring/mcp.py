"""The MCP client is built with the agent. Here it is told where files and logins are kept."""

from activities.files.cabinet import Files
from workers.wiring.assembly import Assembly

AFTER = ("files",)


def wire(assembly: Assembly) -> None:
    assembly.services.mcp.equip(assembly.services.parts[Files].keep, assembly.home.secrets)
