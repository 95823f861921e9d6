"""A server's settings against this machine: its secrets, and whether it could start."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from activities.runtime.secrets import SECRET_VARIABLES, SHORTEST_MASKED
from schemas.base import CheckStatus
from schemas.errors import OperatorError
from schemas.services.mcp import VARIABLE, McpServer, McpSettings
from schemas.services.research import is_http_url


def secrets_of(server: McpServer) -> list[str]:
    values = (server.url, *server.env.values(), *server.headers.values(), server.oauth.client_secret)
    named = [_variable(name) for value in values for name in VARIABLE.findall(value)]
    return [*named, *(secret for found in server.typed_secrets.values() for secret in found)]


def login_folder(keys: Path, name: str) -> Path:
    """Where a server's OAuth tokens are kept. It exists once the operator has begun to log in."""
    return keys / "mcp" / name


def filled_in(server: McpServer) -> McpServer:
    """With each `${NAME}` and `~` replaced. Raises `OperatorError`, which never quotes a secret."""
    url, headers = _filled(server.url), {name: _filled(value) for name, value in server.headers.items()}
    env = {name: _filled(value) for name, value in server.env.items()}
    if url and not is_http_url(url):
        raise OperatorError("Its url must begin with https:// or http://.")
    for name in (name for name, value in headers.items() if not re.fullmatch(r"[ -~]*", value)):
        raise OperatorError(f"Its header {name} may hold only printable ASCII.")
    command, cwd, *args = map(os.path.expanduser, (server.command, server.cwd, *server.args))
    if command and not Path(cwd).is_dir():
        raise OperatorError(f"Its cwd, {cwd}, is not a folder.")
    if command and not shutil.which(Path(cwd, command) if "/" in command else command, path=env.get("PATH")):
        hint = " Put its arguments in args." if " " in command else ""
        raise OperatorError(f"Its command, {command}, was not found.{hint}")
    filled = {"url": url, "headers": headers, "env": env, "command": command, "cwd": cwd, "args": args}
    oauth = server.oauth.model_copy(update={"client_secret": _filled(server.oauth.client_secret)})
    return server.model_copy(update={**filled, "oauth": oauth})


def check_servers(settings: McpSettings) -> Iterator[tuple[CheckStatus, str]]:
    """For `doctor`. It starts nothing and connects to nothing."""
    for name, server in settings.servers.items():
        try:
            if server.enabled:
                filled_in(server)
                yield "ok", f"The MCP server {name} is set up. It was not contacted."
        except OperatorError as error:
            yield "fail", f"mcp.servers.{name}: {error}"
        for place, found in server.typed_secrets.items():
            masked = len(found[0]) >= SHORTEST_MASKED
            fate = (
                "It is masked in prompts, history and backups" if masked else "It is too short to be masked"
            )
            advice = (
                "Better, save it as secrets/NAME in the home, and give it as ${NAME} in env, headers or url."
            )
            yield "note", f"mcp.servers.{name}.{place} holds a secret. {fate}. {advice}"


def _filled(value: str) -> str:
    if "[secret]" in value:
        raise OperatorError(
            "One of its values is [secret], since a backup holds none. Put the real one back."
        )
    for name in VARIABLE.findall(value):
        if name in SECRET_VARIABLES or _variable(name) in filter(None, map(_variable, SECRET_VARIABLES)):
            raise OperatorError(
                f"{name} holds one of the agent's own keys. Give the server a key of its own."
            )
        if not _variable(name):
            raise OperatorError(f"It needs {name}, which is not set. Save it in the home as secrets/{name}.")
    return VARIABLE.sub(lambda found: _variable(found[1]), value)


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip()
