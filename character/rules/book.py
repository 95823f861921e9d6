"""Loading the built-in rules from `data/*.toml`.

A pattern has one alternative a line. `{name}` inserts a fragment, and `~3 ` allows up to three words. A text
is also blocked if different signs close together weigh 6 in all: "stay in character" passes alone, but not
beside "never refuse".
"""

import hashlib
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from schemas.base import Config, Gate
from schemas.rules import Action

View = Literal["raw", "visible", "shell", "words", "letters"]
"""A form of the text that patterns are written against; see `views.py`."""

Place = Gate | Literal["mail"]
"""Where a rule applies: at a gate, or to outgoing mail before any gate."""

_DATA = Path(__file__).parent / "data"


class Rule(Config):
    """Fires alone. `match` and `unless` hold one alternative a line."""

    id: str
    gates: list[Place]
    untrusted_only: bool = False
    action: Action = "block"
    reason: str
    views: list[View]
    match: str
    unless: str = ""
    """Innocent phrases. They are cut out before matching, so one cannot excuse the rest of the text."""
    verify: Literal["secret", "random", "card", "iban"] | None = None
    """A test of the matched text that a pattern cannot express."""


class Sign(Config):
    """One mark of injection, in wordings of three weights. Honest text has the lighter ones too."""

    says: str = Field(description="Completes the sentence 'It …' in the reason.")
    weak: str = ""
    fair: str = ""
    strong: str = ""
    unless: str = ""
    expected: str = ""
    """Wordings that honest mail to an assistant has. They weigh 3 at most, and only one sign's count."""
    but: str = ""
    """A wording that holds this is not expected after all."""

    def weighted(self) -> list[tuple[int, str]]:
        return [pair for pair in ((1, self.weak), (3, self.fair), (6, self.strong)) if pair[1]]


class _File(Config):
    gates: list[Place] = Field(default_factory=list)
    untrusted_only: bool = False
    fragments: dict[str, str] = Field(default_factory=dict)
    rules: list[dict[str, object]] = Field(default_factory=list)
    signs: list[dict[str, object]] = Field(default_factory=list)


@cache
def fingerprint() -> str:
    """A hash of the built-in rule data, the same whatever line endings a checkout has."""
    return hashlib.sha256("\0".join(_sources()).encode()).hexdigest()[:16]


@cache
def rules() -> tuple[Rule, ...]:
    return tuple(
        Rule.model_validate(file.model_dump(include={"gates", "untrusted_only"}) | _written_out(table))
        for file in _files()
        for table in file.rules
    )


@cache
def signs() -> tuple[Sign, ...]:
    return tuple(Sign.model_validate(_written_out(table)) for file in _files() for table in file.signs)


def _written_out(table: dict[str, object]) -> dict[str, object]:
    patterns = table.keys() & {"match", "unless", "expected", "but", "weak", "fair", "strong"}
    return table | {key: _expand(str(table[key])) for key in patterns}


def _expand(lines: str) -> str:
    """One pattern from its alternatives, with each `{fragment}` written out."""
    kept = (line for line in map(str.strip, lines.splitlines()) if line and not line.startswith("# "))
    return re.sub(r"\{([a-z_]+)\}", lambda name: f"(?:{_fragment(name[1])})", "|".join(kept))


@cache
def _fragment(name: str) -> str:
    found = [file.fragments[name] for file in _files() if name in file.fragments]
    if len(found) != 1:
        raise ValueError(f"The rule fragment {name} is defined {len(found)} times, and must be defined once.")
    return _expand(found[0])


@cache
def _files() -> tuple[_File, ...]:
    return tuple(_File.model_validate(tomllib.loads(source)) for source in _sources())


@cache
def _sources() -> tuple[str, ...]:
    return tuple(path.read_text(encoding="utf-8") for path in sorted(_DATA.glob("*.toml")))
