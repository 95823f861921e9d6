"""A Messages API on loopback whose answers come from a Python function."""

import contextlib
import json
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from schemas.transcript import Block

_PIECE = 24
"""Characters in a delta, at least. Long texts come in about fifty."""


@dataclass(frozen=True)
class Request:
    purpose: str
    headers: dict[str, str]
    body: dict[str, Any]

    @property
    def system(self) -> str:
        return "".join(block["text"] for block in self.body["system"])

    @property
    def last(self) -> list[Block]:
        return list(self.body["messages"][-1]["content"])

    @property
    def said(self) -> str:
        """The last text in the newest turn."""
        return next((block["text"] for block in reversed(self.last) if block["type"] == "text"), "")

    @property
    def results(self) -> list[str]:
        """The text of each tool result in the newest turn."""
        contents = (block["content"] for block in self.last if block["type"] == "tool_result")
        return [
            content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
            for content in contents
        ]


@dataclass(frozen=True)
class Answer:
    content: list[Block] = field(default_factory=list)
    stop_reason: str | None = "end_turn"
    """None: the stream ends without one."""
    error: dict[str, Any] | None = None
    """With status 200, it comes in mid-stream."""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    usage: dict[str, Any] = field(default_factory=dict)
    """In place of the counts that are made up."""
    stop_details: dict[str, Any] | None = None


def text(words: str) -> Answer:
    return Answer([{"type": "text", "text": words}])


def calls(*wanted: tuple[str, object]) -> Answer:
    blocks = [
        {"type": "tool_use", "id": f"toolu_{uuid.uuid4().hex}", "name": name, "input": arguments}
        for name, arguments in wanted
    ]
    return Answer(blocks, "tool_use")


def forecasts(request: Request, default: int = 0, **magnitudes: int) -> Answer:
    rows = (
        f'<forecast feature="{name}" magnitude="{magnitudes.get(name, default)}">as scripted</forecast>'
        for name in re.findall(r'<feature name="([^"]+)"', request.system)
    )
    return text(f"<forecasts>{''.join(rows)}</forecasts>")


@contextlib.contextmanager
def scripted_api(script: Callable[[Request], Answer]) -> Iterator[str]:
    """Yields the base URL."""

    class Handler(BaseHTTPRequestHandler):
        disable_nagle_algorithm = True

        def do_POST(self) -> None:
            # The agent may be killed in mid-call.
            with contextlib.suppress(ConnectionError, json.JSONDecodeError):
                body = json.loads(self.rfile.read(int(self.headers["content-length"])))
                headers = {name.lower(): value for name, value in self.headers.items()}
                request = Request(headers.get("x-springdrift-purpose", ""), headers, body)
                self._send(request, script(request))

        def _send(self, request: Request, answer: Answer) -> None:
            streams = answer.status == 200
            self.send_response(answer.status)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.send_header("content-type", "text/event-stream" if streams else "application/json")
            self.end_headers()
            if not streams:
                self.wfile.write(json.dumps({"type": "error", "error": answer.error}).encode())
            for event in _events(request, answer) if streams else ():
                self.wfile.write(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n".encode())

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _events(request: Request, answer: Answer) -> Iterator[dict[str, Any]]:
    tokens = len(json.dumps(request.body)) // 4
    usage = {"input_tokens": tokens - tokens // 2, "cache_read_input_tokens": tokens // 2, "output_tokens": 1}
    usage |= {name: count for name, count in answer.usage.items() if name != "output_tokens"}
    message = {"id": "msg_scripted", "type": "message", "role": "assistant", "model": request.body["model"]}
    yield {
        "type": "message_start",
        "message": {**message, "content": [], "stop_reason": None, "usage": usage},
    }
    for index, block in enumerate(answer.content):
        if block["type"] == "tool_use":
            whole = block["input"] if isinstance(block["input"], str) else json.dumps(block["input"])
            start, kind, key = {**block, "input": {}}, "input_json_delta", "partial_json"
        else:
            key = block["type"]
            whole, start, kind = block[key], {"type": key, key: ""}, f"{key}_delta"
        size = max(_PIECE, len(whole) // 50)
        deltas = [{"type": kind, key: whole[at : at + size]} for at in range(0, len(whole), size)]
        if "signature" in block:
            deltas.append({"type": "signature_delta", "signature": block["signature"]})
        yield {"type": "content_block_start", "index": index, "content_block": start}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield {"type": "content_block_stop", "index": index}
    if answer.error:
        yield {"type": "error", "error": answer.error}
    elif answer.stop_reason:
        output = {"output_tokens": answer.usage.get("output_tokens", len(json.dumps(answer.content)) // 4)}
        ending = {"stop_reason": answer.stop_reason, "stop_details": answer.stop_details}
        yield {"type": "message_delta", "delta": ending, "usage": output}
        yield {"type": "message_stop"}
