"""How a command reaches the running agent. Imports wait until they are needed, to keep --help quick."""

import time
import uuid
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import click

if TYPE_CHECKING:
    import httpx2

    from memory.home import Home
    from schemas.api import Address, MessageState

_RESTART_SECONDS = 60


class NotRunning(click.ClickException):
    pass


class CutOff(NotRunning):
    """The agent went away in the middle of a request, which it may have acted on."""


class AgentClient:
    def __init__(self, home: "Home") -> None:
        self._home = home

    def address(self) -> "Address":
        import psutil

        from schemas.api import Address

        try:
            address = Address.model_validate_json(self._home.address_file.read_bytes())
            if psutil.pid_exists(address.pid):
                return address
        except (OSError, ValueError):
            pass
        raise self._not_running()

    def call(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        return self._request(method, path, json=body, params=query).json()

    def upload(self, name: str, data: bytes) -> Any:
        return self._request("POST", "/files", content=data, params={"name": name}).json()

    def download(self, file_id: str) -> bytes:
        return self._request("GET", f"/files/{quote(file_id, '')}").content

    def _request(self, method: str, path: str, **parts: Any) -> "httpx2.Response":
        import httpx2

        try:
            with self._http(60) as http:
                return _checked(http.request(method, path, **parts))
        except httpx2.ConnectError:
            raise self._not_running() from None
        except httpx2.TransportError:
            raise CutOff(self._not_running().message) from None

    def send(
        self,
        text: str,
        message_id: str | None = None,
        *,
        patient: bool = False,
        files: Sequence[str] = (),
        conversation: str | None = None,
        interject: bool = False,
    ) -> str:
        """The message's id, once it is on disk. If `patient`, an agent that is down is waited for."""
        body = {
            "text": text,
            "id": str(uuid.uuid4()) if message_id is None else message_id,
            "files": list(files),
            "conversation": conversation,
            "interject": interject,
        }
        deadline, doubt = time.monotonic() + _RESTART_SECONDS, False
        while True:
            try:
                return str(self.call("POST", "/messages", body)["id"])
            except NotRunning as error:
                doubt = doubt or isinstance(error, CutOff)
                if (patient or doubt) and time.monotonic() < deadline:
                    time.sleep(0.5)
                elif doubt:
                    raise NotRunning(
                        "The agent stopped, and may have the message."
                        f" Send it again with `ask --id {body['id']}`, and it is answered only once."
                    ) from None
                else:
                    raise

    def lines(self, path: str, body: object) -> Iterator[bytes]:
        import httpx2

        try:
            with self._http(None) as http, http.stream("POST", path, json=body) as response:
                rest = b""
                for chunk in _checked(response).iter_bytes():
                    *lines, rest = (rest + chunk).split(b"\n")
                    yield from lines
        except httpx2.TransportError:
            raise click.ClickException("The agent stopped answering. Run the command again.") from None

    def follow(self, message_id: str) -> Iterator["MessageState"]:
        """The message's state at each change, to its end. It rides out a restart of the agent."""
        from schemas.api import MessageState

        last, last_heard = None, time.monotonic()
        while last is None or last.status in ("queued", "running", "waiting"):
            try:
                # The first answer comes soon, in case it is that the message is queued.
                state = MessageState.model_validate(
                    self.call("GET", f"/messages/{quote(message_id, '')}", wait=30 if last else 2)
                )
            except NotRunning:
                if time.monotonic() - last_heard > _RESTART_SECONDS:
                    raise NotRunning(
                        f"The agent has stopped. It will answer {message_id} when it starts again."
                    ) from None
                time.sleep(0.5)
                continue
            last_heard = time.monotonic()
            if state != last:
                yield state
            elif state.status == "waiting":
                time.sleep(0.5)
            last = state

    def _http(self, timeout: float | None) -> "httpx2.Client":
        import httpx2

        address = self.address()
        headers = {"Authorization": f"Bearer {address.token}"}
        # Plain HTTP on loopback: no proxy, and no certificates to load.
        return httpx2.Client(
            base_url=f"{address.url}/api", headers=headers, timeout=timeout, trust_env=False, verify=False
        )

    def _not_running(self) -> NotRunning:
        return NotRunning(f"No agent is running in {self._home.path}. Start one with `springdrift serve`.")


def segment(name: str) -> str:
    """For a request's path. Dots are escaped too, or the name `..` would lead elsewhere."""
    return quote(name, "").replace(".", "%2E")


def _checked(response: "httpx2.Response") -> "httpx2.Response":
    if response.is_error:
        response.read()
        is_json = response.headers.get("content-type") == "application/json"
        raise click.ClickException(
            str(response.json()["detail"]) if is_json else f"The agent answered {response.status_code}."
        )
    return response
