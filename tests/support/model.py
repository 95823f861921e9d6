"""The scripted model of the tests. It refuses what the real Messages API refuses."""

import hashlib
import json
import re
import threading
from collections import defaultdict, deque
from dataclasses import replace

from api.demo.scripted_api import Answer, calls, forecasts, text
from schemas.text import well_formed

__all__ = ["KEY", "Answer", "Model", "archive", "calls", "error", "forecasts", "text", "thinking"]

KEY = "test-key-" + "7f3a9c1e5b2d8046"


def error(status, kind, message="scripted", details=None, **headers):
    body = {"type": kind, "message": message} | ({"details": details} if details else {})
    return Answer(
        status=status, error=body, headers={name.replace("_", "-"): value for name, value in headers.items()}
    )


def thinking(answer):
    return replace(answer, content=[{"type": "thinking", "thinking": "Let me see."}, *answer.content])


def archive(summary="I did it.", status="success", keywords=("task",), approach=None, domain="general"):
    case = f"<case><category>strategy</category><approach>{approach}</approach></case>" if approach else ""
    return text(
        f"<archive><narrative><summary>{summary}</summary><intent>{summary}</intent><domain>{domain}</domain>"
        f"<status>{status}</status><confidence>0.8</confidence><assessment>As asked.</assessment>"
        f"{''.join(f'<keyword>{word}</keyword>' for word in keywords)}</narrative>{case}</archive>"
    )


class Model:
    """Answers come from `queue`, else from `always`, else from a harmless default. Each may be a function."""

    def __init__(self):
        self.requests = []
        self.violations = []
        self.always = {}
        self.window = 200_000
        self.release = threading.Event()
        self._queued = defaultdict(deque)

    def queue(self, *answers, purpose="reply"):
        self._queued[purpose].extend(answers)

    def seen(self, purpose="reply"):
        return [request for request in self.requests if request.purpose.startswith(purpose)]

    def hang(self, request):
        self.release.wait(120)
        return text("late")

    def __call__(self, request):
        self.requests.append(request)
        if (key := request.headers.get("authorization")) != f"Bearer {KEY}":
            return error(401, "authentication_error", f"invalid key: {key}")
        whole = json.dumps(request.body, ensure_ascii=False)
        if fault := next(_faults(request.body, whole), None):
            self.violations.append(fault)
            return error(400, "invalid_request_error", fault)
        if (tokens := len(whole.encode()) // 4) > self.window:
            return error(
                400, "invalid_request_error", f"prompt is too long: {tokens} tokens > {self.window} maximum"
            )
        queued = self._queued[request.purpose]
        answer = queued.popleft() if queued else self.always.get(request.purpose, _default)
        answer = answer(request) if callable(answer) else answer
        thinks = any(block["type"] == "thinking" for block in answer.content)
        signed = {"signature": thinks and _signature(request.body, len(request.body["messages"]))}
        return replace(answer, content=[b | signed if b["type"] == "thinking" else b for b in answer.content])


def _default(request):
    if request.purpose.startswith("gate:"):
        return forecasts(request)
    if request.purpose == "reply":
        return text(
            f"results: {' | '.join(request.results)}" if request.results else f"re: {request.said[:200]}"
        )
    return archive() if request.purpose == "archive:curate" else text("simple")


def _signature(body, length):
    """Thinking is bound to the model, and to all that came before it."""
    prefix = json.dumps([body["model"], body["system"], body.get("tools"), body["messages"][:length]])
    return hashlib.sha256(re.sub(r', "cache_control": \{[^}]*}', "", prefix).encode()).hexdigest()


def _faults(body, whole):
    messages = body["messages"]
    yield from (f"{name} is not supported" for name in ("temperature", "top_p", "top_k") if name in body)
    if body.get("tool_choice", {}).get("type") in ("any", "tool"):
        yield "forced tool choice is not supported"
    if not body.get("stream") or body["max_tokens"] < 1:
        yield "stream and a positive max_tokens are needed"
    if messages[0]["role"] != "user" or messages[-1]["role"] != "user":
        yield "the first and last messages must be the user's"
    if whole.count('"cache_control": {') > 4:
        yield "at most 4 blocks may have cache_control"
    blocks = [*body["system"], *(block for message in messages for block in message["content"])]
    hourly = [block["cache_control"].get("ttl") == "1h" for block in blocks if "cache_control" in block]
    if hourly != sorted(hourly, reverse=True):
        yield "a ttl='1h' cache_control block must not come after a ttl='5m' one"
    if '"source": {"type": "blob"' in whole:
        yield "an image's source must be base64"
    if "claude-opus" in body["model"] and body.get("thinking", {}).get("type") == "disabled":
        yield '"thinking.type.disabled" is not supported for this model'
    if well_formed(whole) != whole:
        yield "the body has a lone surrogate"
    awaited, ids = [], set()
    for index, message in enumerate(messages):
        blocks = message["content"]
        if not blocks or any(block["type"] == "text" and not block["text"].strip() for block in blocks):
            yield f"messages.{index}: content must not be empty"
        results = [block["tool_use_id"] for block in blocks if block["type"] == "tool_result"]
        if sorted(results) != sorted(awaited) or any(
            b["type"] != "tool_result" for b in blocks[: len(results)]
        ):
            yield f"messages.{index}: each tool_use needs its tool_result, first in the next message"
        awaited = [block["id"] for block in blocks if block["type"] == "tool_use"]
        if len(ids | set(awaited)) != len(ids) + len(awaited):
            yield f"messages.{index}: tool_use ids must be unique"
        ids |= set(awaited)
        if any(
            block["type"] == "thinking" and block.get("signature") != _signature(body, index)
            for block in blocks
        ):
            yield f"messages.{index}: invalid signature in thinking block"
