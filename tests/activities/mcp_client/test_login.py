"""Against the SDK's own authorization server, on loopback."""

import asyncio
import secrets
import socket
import threading
from types import SimpleNamespace

import httpx2
import pytest
import uvicorn
from click.testing import CliRunner
from mcp.server.auth.provider import AccessToken, AuthorizationCode, RefreshToken, construct_redirect_uri
from mcp.server.auth.settings import AuthSettings, ClientRegistrationOptions
from mcp.server.mcpserver import MCPServer
from mcp.shared.auth import OAuthToken

from activities.tools.base import ToolError
from api.commands.mcp import mcp
from tests.activities.mcp_client.test_servers import Client, until
from tests.support.agents import configure, eventually


class Issuer:
    """Its user agrees at once. Each refresh token works once."""

    def __init__(self):
        self.clients, self.codes, self.access, self.refresh, self.issued = {}, {}, {}, {}, []

    async def get_client(self, client_id):
        return self.clients.get(client_id)

    async def register_client(self, client):
        self.clients[client.client_id] = client

    async def authorize(self, client, params):
        code, asked = secrets.token_hex(), params.model_dump(exclude={"state", "scopes"})
        self.codes[code] = AuthorizationCode(
            code=code, scopes=[], expires_at=4e9, client_id=client.client_id, **asked
        )
        return construct_redirect_uri(str(params.redirect_uri), code=code, state=params.state)

    async def load_authorization_code(self, client, code):
        return self.codes.pop(code, None)

    async def load_refresh_token(self, client, token):
        return self.refresh.pop(token, None)

    async def load_access_token(self, token):
        return self.access.get(token)

    async def exchange_authorization_code(self, client, *given):
        access, refresh = secrets.token_hex(), secrets.token_hex()
        self.access[access] = AccessToken(token=access, client_id=client.client_id, scopes=[])
        self.refresh[refresh] = RefreshToken(token=refresh, client_id=client.client_id, scopes=[])
        self.issued += [access, refresh]
        return OAuthToken(access_token=access, refresh_token=refresh, expires_in=3_600)

    exchange_refresh_token = exchange_authorization_code


@pytest.fixture
def hosted(home):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        origin, issuer = f"http://127.0.0.1:{listener.getsockname()[1]}", Issuer()
        registering = ClientRegistrationOptions(enabled=True)
        auth = AuthSettings(
            issuer_url=origin,
            resource_server_url=f"{origin}/mcp",
            client_registration_options=registering,
            validate_token_resource=False,
        )
        notes = MCPServer("hosted", log_level="CRITICAL", auth_server_provider=issuer, auth=auth)
        notes.add_tool(lambda: "Hello.", name="greet")
        config = uvicorn.Config(notes.streamable_http_app(), log_config=None, timeout_graceful_shutdown=1)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            eventually(lambda: server.started)
            servers = {"far": {"url": f"{origin}/mcp"}}
            configure(home, mcp={"servers": servers})
            yield SimpleNamespace(issuer=issuer, servers=servers)
        finally:
            server.should_exit = True
            thread.join()


def run(home, *words):
    return CliRunner().invoke(mcp, [*words, "--home", str(home.path)])


def test_a_running_agent_uses_a_new_login_and_refreshes_it(home, hosted, monkeypatch):
    monkeypatch.setattr("webbrowser.open", lambda url: httpx2.get(url, follow_redirects=True))
    monkeypatch.setattr("activities.mcp.link.FIRST_RETRY_SECONDS", 300)
    client, issuer = Client(hosted.servers), hosted.issuer
    client.servers.equip(None, home.secrets)

    async def scenario():
        assert "springdrift mcp login far" in client.events[0].detail
        result = await asyncio.to_thread(run, home, "login", "far")
        assert result.exit_code == 0 and "Logged in to far" in result.output, result.output
        assert await client.call("mcp_far_greet") == "Hello."
        for _ in range(2):
            issuer.access.clear()
            assert await client.call("mcp_far_greet") == "Hello."
        assert len(issuer.issued) == 6 and {*issuer.issued} <= {*client.secrets.values}
        (stored,) = (path for path in home.secrets.rglob("mcp/**/*") if path.is_file())
        assert stored.stat().st_mode & 0o077 == 0 and issuer.issued[-1].encode() in stored.read_bytes()

        issuer.access.clear()
        issuer.refresh.clear()
        with pytest.raises(ToolError, match=r"^Not run\..*mcp login far"):
            await client.call("mcp_far_greet")
        await until(lambda: not client.tools)

    client.run(scenario)


def test_logging_in_without_a_browser_and_out_again(home, hosted, monkeypatch):
    said = []
    monkeypatch.setattr("api.commands.mcp.say", said.append)
    monkeypatch.setattr("click.prompt", lambda words: httpx2.get(said[-1].split("\n")[2]).headers["location"])
    assert run(home, "login", "far", "--no-browser").exit_code == 0 and hosted.issuer.issued
    assert [run(home, "logout", "far").exit_code for _ in range(2)] == [0, 0]
    assert said[-2:] == ["Logged out of far.", "There was no login to far."]

    monkeypatch.setattr("click.prompt", lambda words: "nonsense")
    failed, unknown = run(home, "login", "far", "--no-browser"), run(home, "login", "near")
    assert failed.exit_code == 1 and failed.output.startswith("Error: far: ")
    assert unknown.exit_code == 2 and "There are: far." in unknown.output
