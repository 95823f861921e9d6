"""Chat completions, as OpenAI and the servers that imitate it stream them."""

import contextlib
import json
from dataclasses import dataclass, field
from typing import Any

import openai

from activities.model.providers.base import Events, client_options
from activities.model.setup import Endpoint
from activities.model.stream import tool_input
from memory.context.wire import BYTES_PER_TOKEN
from schemas.cycle_log import Usage
from schemas.transcript import Block

# In each call the SDK looks into httpx if that is loaded, and fails while another thread is still loading it.
with contextlib.suppress(ImportError):
    import httpx  # noqa: F401

_STOP_REASONS = {
    "length": "max_tokens",
    "max_tokens": "max_tokens",
    "model_length": "model_context_window_exceeded",
    "content_filter": "refusal",
    "safety": "refusal",
}
_BROKEN = ("error", "abort", "insufficient_system_resource", "function_call_filter")


class OpenAiClient:
    """For either of OpenAI's APIs."""

    def __init__(self, endpoint: Endpoint, silence_seconds: float) -> None:
        self._client = openai.AsyncOpenAI(**client_options(endpoint, silence_seconds))
        self._endpoint = endpoint

    async def send(self, body: bytes, headers: dict[str, str]) -> Events:
        # Chunks stay plain JSON, since each server has fields of its own.
        return await self._client.post(
            self._endpoint.route,
            content=body,
            options={"headers": headers},
            cast_to=object,
            stream=True,
            stream_cls=openai.AsyncStream[object],
        )

    async def models(self) -> list[str]:
        page = await self._client.models.list(extra_headers={"X-Springdrift-Purpose": "models"})
        return [model.id for model in page.data or ()]

    async def close(self) -> None:
        await self._client.close()


class ChatCompletions(OpenAiClient):
    def collector(self) -> "ChatCollector":
        return ChatCollector(bool(self._endpoint.known and self._endpoint.known.reports_cost))


@dataclass
class _Call:
    index: int | None
    id: str
    name: str = ""
    arguments: list[str] = field(default_factory=list)
    extra: Any = None


class ChatCollector:
    def __init__(self, charges: bool = False) -> None:
        """`charges`: the `cost` in this server's usage is in dollars."""
        self.stop_reason: str | None = None
        self.refusal = ""
        self.dollars: float | None = None
        self._charges = charges
        self._text: list[str] = []
        self._reasoning: list[str] = []
        self._reasoning_field = ""
        self._details: list[Block] = []
        self._calls: list[_Call] = []
        self._usage: Block = {}

    def take(self, event: Block) -> str:
        if usage := event.get("usage"):
            self._usage = usage
            if self._charges and isinstance(usage.get("cost"), int | float):
                # With the operator's own key behind the router, the model's maker bills the rest.
                upstream = (usage.get("cost_details") or {}).get("upstream_inference_cost")
                self.dollars = usage["cost"] + ((upstream or 0) if usage.get("is_byok") else 0)
        choice = (event.get("choices") or [{}])[0]
        delta = choice.get("delta") or {}
        self.refusal += delta.get("refusal") or ""
        self._think(delta)
        for fragment in delta.get("tool_calls") or ():
            self._call(fragment)
        text = self._say(delta.get("content") or "")
        if reason := choice.get("finish_reason"):
            self._finish(str(reason))
        return text

    def usage(self) -> Usage:
        counts = self._usage
        details = counts.get("prompt_tokens_details") or {}
        prompt = counts.get("prompt_tokens") or 0
        read = min(prompt, details.get("cached_tokens") or counts.get("prompt_cache_hit_tokens") or 0)
        # Gemini bills its thinking, but counts it only in the total.
        output = max(counts.get("completion_tokens") or 0, (counts.get("total_tokens") or 0) - prompt)
        pieces = [*self._text, *self._reasoning, *(piece for call in self._calls for piece in call.arguments)]
        return Usage(
            input_tokens=prompt,
            output_tokens=output or round(sum(map(len, pieces)) / BYTES_PER_TOKEN),
            cache_read_tokens=read,
            cache_write_tokens=min(prompt - read, details.get("cache_write_tokens") or 0),
        )

    def content(self) -> list[Block]:
        """What must go back to the server is kept in the thinking block, and so is dropped with it."""
        signatures = {str(number): call.extra for number, call in enumerate(self._calls) if call.extra}
        kept = {"field": self._reasoning_field, "details": self._details, "calls": signatures}
        blocks: list[Block] = []
        if self._reasoning or any(kept.values()):
            blocks.append({"type": "thinking", "thinking": "".join(self._reasoning), "chat": kept})
        if self._text:
            blocks.append({"type": "text", "text": "".join(self._text)})
        return blocks + [
            {"type": "tool_use", "id": call.id, "name": call.name, "input": _input("".join(call.arguments))}
            for call in self._calls
        ]

    def _say(self, content: str | list[Block]) -> str:
        if isinstance(content, list):  # Mistral's reasoning models send parts.
            for part in content:
                self._reasoning += [inner.get("text") or "" for inner in part.get("thinking") or ()]
            content = "".join(part.get("text") or "" for part in content if part.get("type") == "text")
        if content:
            self._text.append(content)
        return content

    def _think(self, delta: Block) -> None:
        # Some servers send the same words under both names.
        if name := next((name for name in ("reasoning_content", "reasoning") if delta.get(name)), None):
            self._reasoning_field = self._reasoning_field or name
            self._reasoning.append(str(delta[name]))
        for detail in delta.get("reasoning_details") or ():
            last = self._details[-1] if self._details else {}
            same = all(last.get(key) == detail.get(key) for key in ("type", "index"))
            words = {"reasoning.text": "text", "reasoning.summary": "summary"}.get(last.get("type", ""))
            if same and words:
                joined = (last.get(words) or "") + (detail.get(words) or "")
                last.update({key: value for key, value in detail.items() if value} | {words: joined})
            else:
                self._details.append(dict(detail))

    def _call(self, fragment: Block) -> None:
        """Servers leave out the index or the id, give all calls the same one, or repeat the id and name."""
        function, index, given = fragment.get("function") or {}, fragment.get("index"), fragment.get("id")
        name, arguments = function.get("name") or "", function.get("arguments")
        arguments = arguments if isinstance(arguments, str) else json.dumps(arguments) if arguments else ""
        places = [call for call in self._calls if index is None or call.index == index]
        call = next((c for c in reversed(places) if c.id == given), places[-1] if places else None)
        if not call or (name and call.name and _is_another(call, given, arguments)):
            self._calls.append(call := _Call(index, given or ""))
        call.id = call.id or given or ""
        if name != call.name:
            call.name += name
        call.arguments.append(arguments)
        call.extra = fragment.get("extra_content") or call.extra

    def _finish(self, said: str) -> None:
        reason = said.lower().partition(":")[0]
        if reason in _BROKEN:
            raise ConnectionError(f"the reply ended with {said}")
        # Gemini and Ollama say "stop" after tool calls too.
        self.stop_reason = _STOP_REASONS.get(reason) or ("tool_use" if self._calls else "end_turn")
        if self.refusal or self.stop_reason == "refusal":
            self.stop_reason, self.refusal = "refusal", self.refusal or said


def _is_another(call: _Call, given: str | None, arguments: str) -> bool:
    if given and call.id and given != call.id:
        return True
    try:
        return arguments.lstrip().startswith("{") and isinstance(json.loads("".join(call.arguments)), dict)
    except (ValueError, RecursionError):
        return False


def _input(arguments: str) -> Block:
    return {} if arguments.strip() in ("", "null") else tool_input(arguments)
