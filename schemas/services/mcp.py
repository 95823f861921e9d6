"""The `mcp` settings."""

import re
from itertools import permutations
from typing import Self

from pydantic import Field, field_validator, model_validator

from schemas.agency.specialists import MAIN, Name
from schemas.base import Config
from schemas.services.research import is_http_url

VARIABLE = re.compile(r"\$\{(\w+)\}")


class McpServer(Config):
    command: str = Field(default="", description="The program, for a server that speaks over stdio.")
    args: list[str] = []
    env: dict[str, str] = Field(default={}, description="A value may hold ${NAME}, which is kept secret.")
    cwd: str = Field(default="~", description="Where the program runs.")
    url: str = Field(default="", description="The endpoint, for a server that speaks streamable HTTP.")
    headers: dict[str, str] = Field(default={}, description="A value may hold ${NAME}, as may the url.")
    agents: list[Name] = Field(default=[MAIN], description="Who is offered its tools.")
    tools: list[str] = Field(default=["*"], description="The server's own names for them, or patterns.")
    connect_seconds: float = Field(default=60, gt=0, le=600, description="For starting, or listing tools.")
    call_seconds: float = Field(default=120, gt=0, le=570, description="For one call.")
    enabled: bool = True

    @model_validator(mode="after")
    def _has_one_transport(self) -> Self:
        if bool(self.command) == bool(self.url):
            raise ValueError("give either command or url")
        unused = {"args", "env", "cwd"} if self.url else {"headers"}
        if stray := sorted(unused & self.model_fields_set):
            raise ValueError(f"{stray[0]} has no effect beside {'url' if self.url else 'command'}. Remove it")
        if self.url and not (is_http_url(self.url) or VARIABLE.search(self.url)):
            raise ValueError("url must begin with https:// or http://")
        if any(VARIABLE.search(word) for word in (self.command, *self.args, self.cwd)):
            raise ValueError(
                "${NAME} works in env, headers and url only, since anyone can see a command line"
            )
        return self


class McpSettings(Config):
    servers: dict[str, McpServer] = Field(
        default={}, max_length=50, description="One [mcp.servers.NAME] table each: see docs/mcp.md."
    )
    startup_seconds: float = Field(
        default=10,
        ge=0,
        le=60,
        description="Seconds after a start in which a cycle waits for servers that are still connecting.",
    )
    check_seconds: float = Field(
        default=60, gt=0, le=86_400, description="Seconds between checks of a server and its list of tools."
    )

    @field_validator("servers")
    @classmethod
    def _names_fit_tools(cls, servers: dict[str, McpServer]) -> dict[str, McpServer]:
        for name in servers:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,23}", name):
                raise ValueError(f"{name!r} goes into tools' names, so use up to 24 letters, digits, _ and -")
        for name, other in permutations(servers, 2):
            if f"{other}_".lower().startswith(f"{name}_".lower()):
                raise ValueError(f"the tools of {name} and {other} could get the same name. Rename one")
        return servers
