"""Loading the built-in rules from `data/*.toml`. `docs/rules.md` describes the format."""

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

_DATA = Path(__file__).parent / "data"


class Rule(Config):
    """`match`, `near` and `unless` hold one alternative a line."""

    id: str
    gates: list[Gate]
    untrusted_only: bool = False
    action: Action = "block"
    reason: str
    views: list[View]
    match: str
    near: str = ""
    """Must match too, close to `match`."""
    unless: str = ""
    """Innocent phrases. They are cut out before matching, so one cannot excuse the rest of the text."""
    verify: Literal["secret", "random", "card", "iban"] | None = None
    """A test of the matched text that a pattern cannot express."""


class _File(Config):
    gates: list[Gate]
    untrusted_only: bool = False
    fragments: dict[str, str] = Field(default_factory=dict)
    rules: list[dict[str, object]]


@cache
def fingerprint() -> str:
    """A hash of the built-in rule data, the same whatever line endings a checkout has."""
    return hashlib.sha256("\0".join(_sources()).encode()).hexdigest()[:16]


@cache
def rules() -> tuple[Rule, ...]:
    """Every built-in rule, with its fragments written out."""
    files = [_File.model_validate(tomllib.loads(source)) for source in _sources()]
    fragments = {name: lines for file in files for name, lines in file.fragments.items()}

    def expand(lines: str) -> str:
        kept = (line for line in map(str.strip, lines.splitlines()) if line and not line.startswith("# "))
        return re.sub(r"\{([a-z_]+)\}", lambda name: f"(?:{expand(fragments[name[1]])})", "|".join(kept))

    return tuple(
        Rule.model_validate(
            file.model_dump(include={"gates", "untrusted_only"})
            | table
            | {part: expand(str(table.get(part, ""))) for part in ("match", "near", "unless")}
        )
        for file in files
        for table in file.rules
    )


@cache
def _sources() -> tuple[str, ...]:
    return tuple(path.read_text(encoding="utf-8") for path in sorted(_DATA.glob("*.toml")))
