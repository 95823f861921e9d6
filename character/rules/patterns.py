"""RE2, which matches in time linear in the text. Its wrapper is untyped, and fastest on bytes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import re2


class Sieve:
    """Finds in one pass which of many patterns occur at all."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._set = re2.Set.SearchSet(_options(megabytes=48))
        for pattern in patterns:
            self._set.Add(pattern)
        self._set.Compile()

    def present(self, data: bytes) -> list[int]:
        """The positions, in the order given, of the patterns that occur."""
        return sorted(self._set.Match(data) or ())


def encode(text: str) -> bytes:
    return text.encode(errors="replace")


def find(pattern: str, data: bytes) -> Iterator[tuple[int, int]]:
    """The span of each match or, if the pattern captures a value, of that value."""
    for match in _compiled(pattern).finditer(data):
        yield match.span(match.lastindex or 0)


def blank(pattern: str, data: bytes, but: str = "") -> bytes:
    """Overwrites each match that lacks `but` with full stops, so that the rest keeps its place."""

    def overwritten(match: Any) -> bytes:
        spared = but and _compiled(but).search(match[0])
        return bytes(match[0]) if spared else b" " + b"." * (len(match[0]) - 2) + b" "

    return bytes(_compiled(pattern).sub(overwritten, data))


@lru_cache(maxsize=512)
def _compiled(pattern: str) -> Any:
    return re2.compile(pattern.encode(), _options(megabytes=16))


def _options(megabytes: int) -> Any:
    options = re2.Options()
    options.log_errors = False
    options.max_mem = megabytes << 20
    return options
