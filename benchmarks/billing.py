"""The Messages API's prompt cache and its bill, for a scripted model."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import genai_prices

CHARS_PER_TOKEN = 2.5
_SHORTEST_CACHED = 1_024
_LOOK_BACK = 20
"""Blocks before a mark in which an earlier entry is found."""
_SECONDS = {"5m": 300, "1h": 3_600}


class Cache:
    """An entry is a prefix that ended at a mark. It lasts for its ttl after it was last written or read."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, int]] = {}

    def usage(self, body: dict[str, Any], moment: float) -> dict[str, Any]:
        prefixes = list(_prefixes(body))
        marks = [at for at, (_, tokens, ttl) in enumerate(prefixes) if ttl and tokens >= _SHORTEST_CACHED]
        read = 0
        for at in {at for mark in marks for at in range(max(0, mark - _LOOK_BACK), mark + 1)}:
            key, tokens, _ = prefixes[at]
            used, life = self._entries.get(key, (0, 0))
            if moment - used < life:
                self._entries[key], read = (moment, life), max(read, tokens)
        written, covered = dict.fromkeys(_SECONDS, 0), read
        for key, tokens, ttl in (prefixes[mark] for mark in marks):
            if tokens > covered:
                written[ttl] += tokens - covered
                self._entries[key], covered = (moment, _SECONDS[ttl]), tokens
        return {
            "input_tokens": prefixes[-1][1] - covered,
            "cache_read_input_tokens": read,
            "cache_creation_input_tokens": covered - read,
            "cache_creation": {f"ephemeral_{ttl}_input_tokens": count for ttl, count in written.items()},
        }


def price(model: str, usage: dict[str, Any]) -> float:
    read, written = usage["cache_read_input_tokens"], usage["cache_creation_input_tokens"]
    counts = genai_prices.Usage(
        input_tokens=usage["input_tokens"] + read + written,
        cache_read_tokens=read,
        cache_write_tokens=written,
        cache_write_1h_tokens=usage["cache_creation"]["ephemeral_1h_input_tokens"],
        output_tokens=usage["output_tokens"],
    )
    return float(genai_prices.calc_price(counts, model, provider_id="anthropic").total_price)


def _prefixes(body: dict[str, Any]) -> Iterator[tuple[str, int, str]]:
    """After each block: a hash of all up to there, its tokens, and the ttl of the block's mark, if any."""
    chain, chars = hashlib.sha256(body["model"].encode()), 0
    opening = [*body.get("tools", ()), *body["system"]]
    for at, block in enumerate([*opening, *(b for turn in body["messages"] for b in turn["content"])]):
        if at == len(opening):
            # A change of thinking voids the cached messages, but not the tools and the system prompt.
            chain.update(json.dumps([body.get("thinking"), body.get("output_config")]).encode())
        plain = {key: value for key, value in block.items() if key != "cache_control"}
        text = json.dumps(plain, ensure_ascii=False, separators=(",", ":"))
        chain.update(text.encode())
        chars += len(text)
        ttl = block["cache_control"].get("ttl", "5m") if "cache_control" in block else ""
        yield chain.hexdigest(), round(chars / CHARS_PER_TOKEN), ttl
