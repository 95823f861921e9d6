"""Reading a line of an imported cycle log, in which any value may be missing or of the wrong kind."""

import json
from dataclasses import dataclass

from pydantic import JsonValue

from schemas.cycle_log import Usage

_LARGEST = 10**12


@dataclass(frozen=True)
class Original:
    values: dict[str, JsonValue]

    @property
    def type(self) -> str:
        return self.text("type")

    @property
    def failed(self) -> bool:
        return self.values.get("success") is False

    @property
    def usage(self) -> Usage:
        return Usage(input_tokens=self.count("input_tokens"), output_tokens=self.count("output_tokens"))

    def text(self, key: str) -> str:
        value = self.values.get(key)
        return "" if value is None else value if isinstance(value, str) else json.dumps(value)

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        return value if isinstance(value, int | float) and abs(value) < _LARGEST else None

    def count(self, key: str) -> int:
        return round(self.number(key) or 0)

    def part(self, key: str) -> "Original":
        value = self.values.get(key)
        return Original(value if isinstance(value, dict) else {})

    def parts(self, key: str) -> list["Original"]:
        value = self.values.get(key)
        return [Original(item) for item in value if isinstance(item, dict)] if isinstance(value, list) else []
