"""A tool is one typed function. Put it in any module of this package, under `@tool`, and it is offered."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, Protocol, TypeVar, get_type_hints

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from character.skills import Skill
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Message
from schemas.settings import Settings


class Effect(Enum):
    READS = "reads own state"
    WRITES = "writes own state"
    OUTSIDE = "reaches outside"


class ToolInput(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)


class ToolError(Exception):
    """The model is shown this message."""


class _Marked(Protocol):
    @property
    def untrusted(self) -> bool: ...


M = TypeVar("M", bound=_Marked)


@dataclass
class ToolContext:
    memory: Memory
    settings: Settings
    skills: dict[str, Skill]
    tools: dict[str, "Tool"]
    message: Message
    step: str
    tainted: bool
    """The cycle has already read mail or the web."""
    now: datetime = field(default_factory=now)
    untrusted: bool = False
    """Set it if the result holds text from mail or the web."""

    @property
    def cycle_id(self) -> str:
        return self.message.cycle_id

    @property
    def record_id(self) -> str:
        """The same on a retry, so that a write with this id happens once."""
        return f"{self.cycle_id}/{self.step}"

    def shown(self, items: list[M]) -> list[M]:
        """Pass recalled items through here, so that an untrusted one marks the result."""
        self.untrusted = self.untrusted or any(item.untrusted for item in items)
        return items


@dataclass(frozen=True)
class Tool:
    name: str
    description: str
    input: type[ToolInput]
    effect: Effect
    run: Callable[[Any, ToolContext], object]
    """Sync or async. It returns text, or anything that pydantic can write as JSON."""
    asks_operator: bool = False

    def definition(self) -> dict[str, Any]:
        schema = self.input.model_json_schema()
        for part in (schema, *schema["properties"].values()):
            part.pop("title", None)
        return {"name": self.name, "description": self.description, "input_schema": schema}

    def parse(self, arguments: dict[str, JsonValue]) -> ToolInput:
        try:
            return self.input.model_validate(arguments)
        except ValidationError as error:
            problems = "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
            takes = ", ".join(self.input.model_fields) or "no arguments"
            raise ToolError(f"Invalid arguments for {self.name}. {problems}. It takes: {takes}.") from None


def tool(
    effect: Effect, *, asks_operator: bool = False
) -> Callable[[Callable[[Any, ToolContext], object]], Tool]:
    """The function's name, docstring and first parameter's type are what the model sees."""

    def make(function: Callable[[Any, ToolContext], object]) -> Tool:
        arguments = next(iter(get_type_hints(function).values()))
        description = " ".join((inspect.getdoc(function) or "").split())
        return Tool(function.__name__, description, arguments, effect, function, asks_operator)

    return make


def discover() -> dict[str, Tool]:
    """In order of name, which keeps the prompt's cached prefix the same from run to run."""
    names = (found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = (importlib.import_module(f"{__package__}.{name}") for name in names)
    tools = (value for module in modules for value in vars(module).values() if isinstance(value, Tool))
    return {tool.name: tool for tool in sorted(tools, key=lambda tool: tool.name)}
