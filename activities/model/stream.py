"""Collecting a streamed reply of the Messages API.

The SDK's own collector raises on a lone surrogate in a tool's input, and hides the usage of a stream
that breaks, so the raw events are collected here.
"""

import json
from collections import defaultdict
from typing import TYPE_CHECKING

from memory.context.wire import BYTES_PER_TOKEN
from schemas.cycle_log import Usage
from schemas.transcript import Block

if TYPE_CHECKING:
    from anthropic.types import RawMessageStreamEvent

UNREADABLE_INPUT = "unreadable_input"
"""The only key of a tool call whose input was not a JSON object."""

_KEPT = {
    "text": ("text",),
    "thinking": ("thinking", "signature"),
    "redacted_thinking": ("data",),
    "tool_use": ("id", "name", "input"),
}
_DELTA_FIELDS = {
    "text_delta": "text",
    "thinking_delta": "thinking",
    "signature_delta": "signature",
    "input_json_delta": "partial_json",
}


class Collector:
    def __init__(self) -> None:
        self.stop_reason: str | None = None
        self.refusal = ""
        self.dollars: float | None = None
        self._blocks: dict[int, Block] = {}
        self._deltas: dict[tuple[int, str], list[str]] = defaultdict(list)
        self._counts: dict[str, int] = {}

    def take(self, event: "RawMessageStreamEvent") -> str:
        """Returns the reply text that this event adds."""
        if event.type == "message_start":
            self._count(event.message.usage)
        elif event.type == "message_delta":
            self.stop_reason = event.delta.stop_reason or self.stop_reason
            if details := event.delta.stop_details:
                said = (getattr(details, name, None) for name in ("category", "explanation"))
                self.refusal = ": ".join(map(str, filter(None, said)))
            self._count(event.usage)
        elif event.type == "content_block_start":
            self._blocks[event.index] = dict(event.content_block)
        elif event.type == "content_block_delta" and (field := _DELTA_FIELDS.get(event.delta.type)):
            piece: str = getattr(event.delta, field)
            self._deltas[event.index, field].append(piece)
            return piece if field == "text" else ""
        return ""

    def usage(self) -> Usage:
        read = self._counts.get("cache_read_input_tokens", 0)
        written = self._counts.get("cache_creation_input_tokens", 0)
        output = self._counts.get("output_tokens", 0)
        if self.stop_reason is None or not output:
            # The count never came, but what was streamed is billed.
            streamed = sum(len(piece) for pieces in self._deltas.values() for piece in pieces)
            output = max(output, round(streamed / BYTES_PER_TOKEN))
        return Usage(
            input_tokens=self._counts.get("input_tokens", 0) + read + written,
            output_tokens=output,
            cache_read_tokens=read,
            cache_write_tokens=written,
            hour_write_tokens=min(written, self._counts.get("ephemeral_1h_input_tokens", 0)),
        )

    def content(self) -> list[Block]:
        """The blocks, with just the fields that the API takes back."""
        blocks = []
        for index, start in self._blocks.items():
            if (kind := start["type"]) not in _KEPT:
                continue
            block = {"type": kind}
            for field in _KEPT[kind]:
                if field == "input":
                    streamed = "".join(self._deltas[index, "partial_json"])
                    block[field] = tool_input(streamed.strip() or json.dumps(start.get(field) or {}))
                else:
                    block[field] = (start.get(field) or "") + "".join(self._deltas[index, field])
            blocks.append(block)
        return blocks

    def _count(self, usage: object) -> None:
        counts = (usage if isinstance(usage, dict) else vars(usage)).items() if usage else ()
        self._counts.update({name: count for name, count in counts if isinstance(count, int)})
        if writes := getattr(usage, "cache_creation", None):
            self._count(writes)


def tool_input(text: str) -> Block:
    # The journal's parser stops at a depth of 200, and JSON has no NaN.
    try:
        value = json.loads(text)
        if isinstance(value, dict) and _depth(value) <= 32:
            json.dumps(value, allow_nan=False)
            return value
    except (ValueError, RecursionError):
        pass
    return {UNREADABLE_INPUT: text[:500]}


def _depth(value: object) -> int:
    if isinstance(value, dict | list):
        return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
    return 0
