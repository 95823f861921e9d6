"""Cutting a text into passages short enough to be about one thing."""

import re
from collections.abc import Iterator

SIZE = 300
"""Characters. About one turn of a conversation, and well within any embedder's window."""

_BREAKS = (re.compile(r"\n"), re.compile(r"[.!?]\s|[。！？]"), re.compile(r"\s"))


def passages(text: str, size: int = SIZE) -> list[str]:
    return [text[start:end].strip() for start, end in spans(text, size)]


def spans(text: str, size: int = SIZE) -> Iterator[tuple[int, int]]:
    """Each ends at the last line end that fits, else at a sentence's end, else at a space. None is blank."""
    start = 0
    while start < len(text):
        end = start + size
        if end < len(text):
            ends = ([hit.end() for hit in mark.finditer(text, start + size // 3, end)] for mark in _BREAKS)
            end = next((options[-1] for options in ends if options), end)
        if text[start:end].strip():
            yield start, end
        start = end
