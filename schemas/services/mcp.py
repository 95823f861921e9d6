"""The `mcp` settings."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from itertools import pairwise, permutations
from typing import Self, TypeVar

from pydantic import Field, field_validator, model_validator

from schemas.agency.specialists import MAIN, Name
from schemas.base import Config
from schemas.services.research import is_http_url
from schemas.services.typed_secrets import typed_secrets

VARIABLE = re.compile(r"\$\{(\w+)\}")
_MCP = "mcp_"
_STRICTNESS = {"allow": 0, "ask": 1, "never": 2}
_Said = TypeVar("_Said", bound=str)


class McpOAuth(Config):
    """For a server that lets no client register by itself."""

    issuer: str = Field(default="", description="The authorization server that you registered with.")
    client_id: str = ""
    client_secret: str = Field(default="", description="It may hold ${NAME}.")
    redirect_uri: str = Field(
        default="", description='As registered, such as "http://127.0.0.1:8765/callback".'
    )
    scopes: list[str] = Field(default=[], description="Empty: those that the server asks for.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.client_id) != bool(self.issuer):
            raise ValueError("give both client_id and issuer")
        return self


class McpServer(Config):
    command: str = Field(default="", description="The program, for a server that speaks over stdio.")
    args: list[str] = []
    env: dict[str, str] = Field(default={}, description="A value may hold ${NAME}, which is kept secret.")
    cwd: str = Field(default="~", description="Where the program runs.")
    url: str = Field(default="", description="The endpoint, for a server that speaks streamable HTTP.")
    headers: dict[str, str] = Field(default={}, description="A value may hold ${NAME}, as may the url.")
    oauth: McpOAuth = Field(default=McpOAuth(), description="Seldom needed: see docs/tools.md.")
    agents: list[Name] = Field(default=[MAIN], description="Who is offered its tools.")
    tools: list[str] = Field(default=["*"], description="The server's own names for them, or patterns.")
    connect_seconds: float = Field(default=60, gt=0, le=600, description="For starting, or listing tools.")
    call_seconds: float = Field(default=120, gt=0, le=570, description="For one call.")
    enabled: bool = True

    @model_validator(mode="after")
    def _has_one_transport(self) -> Self:
        if bool(self.command) == bool(self.url):
            raise ValueError("give either command or url")
        unused = {"args", "env", "cwd"} if self.url else {"headers", "oauth"}
        if stray := sorted(unused & self.model_fields_set):
            raise ValueError(f"{stray[0]} has no effect beside {'url' if self.url else 'command'}. Remove it")
        if self.url and not (is_http_url(self.url) or VARIABLE.search(self.url)):
            raise ValueError("url must begin with https:// or http://")
        if any(VARIABLE.search(word) for word in (self.command, *self.args, self.cwd)):
            raise ValueError(
                "${NAME} works in env, headers and url only, since anyone can see a command line"
            )
        return self

    @property
    def typed_secrets(self) -> dict[str, list[str]]:
        """Secrets that stand in the settings themselves, by where."""
        places = [("url", "", self.url), ("oauth.client_secret", "secret", self.oauth.client_secret)]
        for table, values in (("env", self.env), ("headers", self.headers)):
            places += [(f"{table}.{name}", name, value) for name, value in values.items()]
        for number, (before, word) in enumerate(pairwise(["", *self.args]), 1):
            # Without a flag to name it, a long word is far more often a package and its version.
            flag = before if before.startswith("-") and "=" not in before and word[:1] != "-" else ""
            places.append((f"args.{number}", flag if len(flag) > 2 and flag != "--from" else "name", word))
        return {place: found for place, name, value in places if (found := typed_secrets(name, value))}


def tool_prefix(server: str) -> str:
    """How the name of each of its tools begins."""
    return f"{_MCP}{server}_"


def is_mcp(name: str) -> bool:
    """For a name or a pattern with no tool at hand, as when its server is down. Else ask `Tool.group`."""
    return name.startswith(_MCP)


def by_pattern(permissions: Mapping[str, _Said], tool: str) -> _Said | None:
    """What `authority.tools` says of an MCP tool by a pattern. The longest decides, then the strictest."""
    fitting = [key for key in permissions if is_mcp(key) and fnmatchcase(tool, key)]
    chosen = max(
        fitting, key=lambda key: (len(key.replace("*", "")), _STRICTNESS[permissions[key]]), default=None
    )
    return permissions[chosen] if chosen else None


class McpSettings(Config):
    servers: dict[str, McpServer] = Field(
        default={}, max_length=50, description="One [mcp.servers.NAME] table each: see docs/tools.md."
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
