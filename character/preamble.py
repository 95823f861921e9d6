"""The operator's template for what memory adds to each cycle, and filling it within a budget."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from character.files import read_text
from character.prompts import SLOT
from schemas.errors import OperatorError

PRIORITIES = {
    "sensorium": 2,
    "cautions": 3,
    "facts": 4,
    "cases": 5,
    "episodes": 6,
    "other_facts": 7,
    "recent": 8,
    "threads": 9,
    "fact_count": 10,
    "case_count": 10,
    "thread_count": 10,
}
"""Identity is 1, and lives in the system prompt. 1 and 2 are never shed; 10 goes first."""

_OMIT = re.compile(r"[ \t]*\[OMIT IF\s*([^\]]*)\]")
_BLANK = {"EMPTY": ("",), "ZERO": ("", "0"), "": ("", "0")}


class Preamble:
    def __init__(self, path: Path) -> None:
        text = read_text(path)
        for number, line in enumerate(text.split("\n"), start=1):
            for name in SLOT.findall(line):
                if name not in PRIORITIES:
                    known = ", ".join(PRIORITIES)
                    raise OperatorError(
                        f"{path}: line {number}: there is no slot {name}. Use one of: {known}."
                    )
            if any(condition.strip() not in _BLANK for condition in _OMIT.findall(line)):
                raise OperatorError(f"{path}: line {number}: write [OMIT IF EMPTY] or [OMIT IF ZERO].")
        self._lines = text.strip().split("\n")
        if "sensorium" not in SLOT.findall(text):
            self._lines.insert(0, "{{sensorium}}")

    def fill(self, slots: Mapping[str, Sequence[str]], budget: int) -> str:
        return self._render(self.fitting(slots, budget))

    def fitting(self, slots: Mapping[str, Sequence[str]], budget: int) -> dict[str, list[str]]:
        """Each slot is a list of items, best first. Items go whole, from the end of the lowest slot."""
        used = SLOT.findall("\n".join(self._lines))
        kept = {name: list(slots.get(name, ())) if name in used else [] for name in PRIORITIES}
        sheddable = [name for name in reversed(PRIORITIES) if PRIORITIES[name] > 2]
        while len(self._render(kept)) > budget:
            lowest = next((name for name in sheddable if kept[name]), None)
            if lowest is None:
                break
            kept[lowest].pop()
        return kept

    def _render(self, slots: Mapping[str, list[str]]) -> str:
        values = {name: "\n".join(items) for name, items in slots.items()}
        lines = []
        for line in self._lines:
            rule = _OMIT.search(line)
            if rule and all(values[name] in _BLANK[rule[1].strip()] for name in SLOT.findall(line)):
                continue
            lines.append(SLOT.sub(lambda slot: values[slot[1]], _OMIT.sub("", line)))
        return "\n".join(lines)
