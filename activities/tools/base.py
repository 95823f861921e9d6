"""A tool is one typed function. Put it in any module of this package, under `@tool`, and it is offered."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, get_type_hints

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from character.skills import Skill
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Evidence, EvidenceKind, Message
from schemas.gates import SensoryEvent
from schemas.settings import Settings
from schemas.steps import Handover

if TYPE_CHECKING:
    from activities.services import Services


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
    agent: str | None = None
    """The specialist that made the call."""
    evidence: list[Evidence] = field(default_factory=list)
    services: "Services" = field(init=False, repr=False)

    def note(self, kind: EvidenceKind, value: str) -> None:
        """A specialist's findings are made of these. They are kept even if the tool then fails."""
        self.evidence.append(Evidence(kind=kind, value=value))

    def tell_operator(self, name: str, text: str) -> None:
        """For what they must hear whatever the model says."""
        event = SensoryEvent(id=f"{self.record_id}/{name}", cycle_id=self.cycle_id, name=name, text=text)
        self.memory.librarian.write(event)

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
    specialist_only: bool = False
    """Offered only to the specialists whose profiles name it, which keeps the agent's own prompt short."""
    unattended: bool = False
    """It reaches outside, but within bounds of its own, so by default it needs no approval."""
    repeatable: bool = False
    """It reaches outside and changes nothing there, so an interrupted call is made again."""
    check: Callable[[Any, ToolContext], None] | None = None
    """Raises `ToolError` for a call that can never run: before the gate, and again before the tool."""
    hands_over: Handover | None = None

    def definition(self) -> dict[str, Any]:
        return {"name": self.name, "description": self.description, "input_schema": _schema(self.input)}

    def parse(self, arguments: dict[str, JsonValue]) -> ToolInput:
        try:
            return self.input.model_validate(arguments)
        except ValidationError as error:
            problems = "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
            takes = ", ".join(self.input.model_fields) or "no arguments"
            raise ToolError(f"Invalid arguments for {self.name}. {problems}. It takes: {takes}.") from None


@cache
def _schema(arguments: type[ToolInput]) -> dict[str, Any]:
    schema = arguments.model_json_schema()
    for model in (schema, *schema.get("$defs", {}).values()):
        for part in (model, *model.get("properties", {}).values()):
            part.pop("title", None)
    return schema


def tool(
    effect: Effect,
    *,
    asks_operator: bool = False,
    specialist_only: bool = False,
    unattended: bool = False,
    repeatable: bool = False,
    check: Callable[[Any, ToolContext], None] | None = None,
) -> Callable[[Callable[[Any, ToolContext], object]], Tool]:
    """The function's name, docstring and first parameter's type are what the model sees."""

    def make(function: Callable[[Any, ToolContext], object]) -> Tool:
        arguments = next(iter(get_type_hints(function).values()))
        description = " ".join((inspect.getdoc(function) or "").split())
        marks = (asks_operator, specialist_only, unattended, repeatable)
        return Tool(function.__name__, description, arguments, effect, function, *marks, check)

    return make


def discover() -> dict[str, Tool]:
    """In order of name, which keeps the prompt's cached prefix the same from run to run."""
    names = (found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = (importlib.import_module(f"{__package__}.{name}") for name in names)
    tools = (value for module in modules for value in vars(module).values() if isinstance(value, Tool))
    return {tool.name: tool for tool in sorted(tools, key=lambda tool: tool.name)}
