"""A scripted server of chat completions, which refuses what the real ones refuse."""

import contextlib
import json
import re
import threading
from collections import deque
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_FIELDS = {"model", "messages", "stream", "stream_options", "tools", "max_tokens", "max_completion_tokens"}
_FIELDS |= {"reasoning_effort", "thinking", "chat_template_kwargs"}
USAGE = {"prompt_tokens": 1_000, "completion_tokens": 100, "prompt_tokens_details": {"cached_tokens": 400}}


@dataclass(frozen=True)
class Rejection:
    status: int
    body: object


@dataclass(frozen=True)
class Asked:
    path: str
    headers: dict
    body: dict

    @property
    def purpose(self):
        return self.headers["x-springdrift-purpose"]


def reject(status, message, **more):
    return Rejection(status, {"error": {"message": message, **more}})


def stream(*deltas, finish="stop", usage=USAGE):
    """A string stands for a delta of text."""
    deltas = [{"content": delta} if isinstance(delta, str) else delta for delta in deltas]
    chunks = [{"choices": [{"index": 0, "delta": delta, "finish_reason": None}]} for delta in deltas]
    chunks += [{"choices": [{"index": 0, "delta": {}, "finish_reason": finish}]}] if finish else []
    return chunks + ([{"choices": [], "usage": usage}] if usage and finish else [])


def fragment(index=None, id=None, name=None, arguments=None, **more):
    call = {"index": index, "id": id, "function": {"name": name, "arguments": arguments}, **more}
    return {"tool_calls": [{key: value for key, value in call.items() if value is not None}]}


class Chat:
    """Answers come from `queue`, else from `always`. `dialect` adds that provider's own rules."""

    def __init__(self):
        self.requests, self.violations, self.dialect = [], [], ""
        self.queue, self.always = deque(), lambda asked: stream("fine")
        self.url = ""

    def answer(self, asked):
        self.requests.append(asked)
        if asked.path.partition("?")[0] != "/v1/chat/completions":
            return Rejection(404, "404 page not found")
        if fault := next(_faults(asked.body, self.dialect), None):
            self.violations.append(fault)
            return reject(400, fault, type="invalid_request_error")
        answer = self.queue.popleft() if self.queue else self.always
        return answer(asked) if callable(answer) else answer


def _faults(body, dialect):
    yield from (f"Unrecognized request argument supplied: {name}" for name in body.keys() - _FIELDS)
    if dialect == "openai" and "max_tokens" in body:
        yield "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead."
    if dialect == "mistral":
        extra = body.keys() & {"max_completion_tokens", "stream_options"}
        yield from (f"{name}: Extra inputs are not permitted" for name in extra)
    if body.get("tools") == [] or any(
        "properties" not in t["function"]["parameters"] for t in body.get("tools", ())
    ):
        yield "tools must not be empty, and each needs properties"
    if "cache_control" in json.dumps(body):
        yield "Unknown parameter: cache_control"
    awaited, before = [], None
    for message in body["messages"]:
        role, calls = message["role"], message.get("tool_calls", [])
        if role == "tool":
            if message["tool_call_id"] not in awaited or not isinstance(message["content"], str):
                yield "a tool's message must be text, and answer one of the tool_calls before it"
            awaited = [call_id for call_id in awaited if call_id != message["tool_call_id"]]
        elif awaited:
            yield "an assistant message with tool_calls must be followed by a tool message for each"
        if not (message["content"] or calls):
            yield "content must not be empty"
        for call in calls:
            awaited.append(call["id"])
            if (
                not isinstance(json.loads(call["function"]["arguments"]), dict)
                or not 0 < len(call["id"]) <= 40
            ):
                yield "tool_calls need an id of at most 40 characters, and arguments that are an object"
            if dialect == "mistral" and not re.fullmatch("[a-zA-Z0-9]{9}", call["id"]):
                yield f"Tool call id was {call['id']} but must be a-z, A-Z, 0-9, with a length of 9."
        if dialect == "mistral" and (before, role) == ("tool", "user"):
            yield "Unexpected role 'user' after role 'tool'"
        if dialect == "mistral" and "reasoning_content" in message:
            yield "reasoning_content: Extra inputs are not permitted"
        if dialect == "deepseek" and calls and "reasoning_content" not in message:
            yield "The `reasoning_content` in the thinking mode must be passed back to the API."
        if dialect == "gemini" and calls and "extra_content" not in calls[0]:
            yield "Function call is missing a thought_signature in functionCall parts."
        before = role


@contextlib.contextmanager
def chat_server():
    chat = Chat()

    class Handler(BaseHTTPRequestHandler):
        disable_nagle_algorithm = True

        def do_GET(self):
            listed = {"object": "list", "data": [{"id": "small"}, {"id": "large"}]}
            self._json(*((200, listed) if self.path == "/v1/models" else (404, "404 page not found")))

        def do_POST(self):
            length = int(self.headers["content-length"])
            if len(sent := self.rfile.read(length)) < length:
                return  # The agent was killed in mid-request.
            body = json.loads(sent)
            answer = chat.answer(Asked(self.path, {k.lower(): v for k, v in self.headers.items()}, body))
            if isinstance(answer, Rejection):
                return self._json(answer.status, answer.body)
            with contextlib.suppress(ConnectionError):
                self._head(200, "text/event-stream")
                self.wfile.write(b": keep-alive\n\n")
                for chunk in answer:
                    self.wfile.write(f"data: {json.dumps(chunk)}\n\n".encode())
                self.wfile.write(b"data: [DONE]\n\n")

        def _json(self, status, body):
            self._head(status, "application/json")
            self.wfile.write(json.dumps(body).encode())

        def _head(self, status, kind):
            self.send_response(status)
            self.send_header("content-type", kind)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        chat.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield chat
        finally:
            server.shutdown()
