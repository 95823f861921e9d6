"""A tool is one typed function. Put it in any module of this package, under `@tool`, and it is offered."""

import importlib
import inspect
import json
import pkgutil
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from activities.runtime.parts import Parts
from character.skills import Skill
from memory.cycles.trust import Trust
from memory.stores import Memory
from schemas import ids
from schemas.base import now
from schemas.containment import Exit
from schemas.cycle_log import Evidence, EvidenceKind, Message, Provenance, SourceKind, ToolCall, Trait
from schemas.gates import ApprovalRequested, GateVerdict, SensoryEvent, verdict_id
from schemas.rules import RuleHit
from schemas.settings import Settings
from schemas.steps import Handover

THEN_SAY = "then_say"


class Effect(Enum):
    READS = "reads own state"
    WRITES = "writes own state"
    OUTSIDE = "reaches outside"


class ToolInput(BaseModel):
    model_config = ConfigDict(
        extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )


class ToolError(Exception):
    """The model is shown this message."""


@contextmanager
def as_tool_error(*kinds: type[Exception]) -> Iterator[None]:
    """For errors whose messages the model may be shown."""
    try:
        yield
    except kinds as error:
        raise ToolError(str(error)) from None


@dataclass(frozen=True)
class Wording:
    """What a call will do, for the operator who is asked about it."""

    sentence: str
    covers: Sequence[str] = ()
    """The arguments that it tells in full. A card lists the others beneath it."""
    worked_out: Mapping[str, JsonValue] | None = None
    """Listed in place of the arguments, where those only refer to things, as to a mail by its id."""
    picture: str = ""
    """The id of a kept picture that the card shows."""


@dataclass(frozen=True)
class Asking:
    """A call that needs the operator's signed yes, which no rule or standing permission replaces."""

    reason: str
    wording: Wording
    replaces: str
    """What the call would replace. If that is different once they have answered, their yes does not count."""
    in_person: bool = False
    """It would give a thief of a chat account more than the chat, so no chat can approve it."""
    optional: bool = False
    """The tool can also run without a yes, and does less. It finds out from `context.consented`."""

    @property
    def basis(self) -> str:
        return ids.hashed(json.dumps([self.replaces, self.in_person]))


class _Marked(Protocol):
    @property
    def untrusted(self) -> bool: ...


M = TypeVar("M", bound=_Marked)
R = TypeVar("R")


@dataclass
class ToolContext:
    memory: Memory
    settings: Settings
    skills: dict[str, Skill]
    tools: dict[str, "Tool"]
    message: Message
    step: str
    tainted: bool
    """`trust.read_outside`, as the call began."""
    now: datetime = field(default_factory=now)
    untrusted: bool = False
    """Set it if the result holds text from mail or the web. `read` does."""
    agent: str | None = None
    """The specialist that made the call."""
    evidence: list[Evidence] = field(default_factory=list)
    sources: list[Provenance] = field(default_factory=list)
    traits: list[Trait] = field(default_factory=list)
    """Any that this one call has, beyond its tool's."""
    receipts: list[str] = field(default_factory=list)
    warned: bool = False
    """Set it if the result tells the model something that it could not have expected."""
    consented: bool = False
    """The operator said yes to what the tool's `asks` put to them."""
    parts: Parts = field(default_factory=Parts, repr=False)
    """Where a tool's further parameters come from. Name what you need there, and leave this alone."""

    def note(self, kind: EvidenceKind, value: str) -> None:
        """A specialist's findings are made of these. They are kept even if the tool then fails."""
        self.evidence.append(Evidence(kind=kind, value=value))

    def read(
        self, origin: str, text: str | None = None, *, kind: SourceKind = "stored", by_agent: bool = False
    ) -> None:
        """Say that the result holds outside text from `origin`. An address in it may then be opened unasked.

        Give `text` unless all of the result is from there. Set `by_agent` if the agent may have worded any.
        """
        self.untrusted = True
        author: Literal["agent", "stranger"] = "agent" if by_agent else "stranger"
        self.sources.append(Provenance(kind=kind, origin=origin, author=author, text=text))

    def receipt(self, done: str) -> None:
        """What the call changed, in a few words. The operator sees it beside the reply."""
        self.receipts.append(done)

    def tell_operator(self, name: str, text: str, detail: str = "") -> None:
        """For what they must hear whatever the model says. A model is shown `text`, but never `detail`."""
        key = f"{self.record_id}/{name}"
        event = SensoryEvent(id=key, cycle_id=self.cycle_id, name=name, text=text, detail=detail)
        self.memory.librarian.write(event)

    @property
    def cycle_id(self) -> str:
        return self.message.cycle_id

    @property
    def trust(self) -> Trust:
        return Trust(self.memory, self.message)

    @property
    def record_id(self) -> str:
        """The same on a retry, so that a write with this id happens once."""
        return ids.write(self.cycle_id, self.step)

    @property
    def asked(self) -> datetime:
        """When the call was made. "Tomorrow" counts from then, however long its approval took."""
        librarian = self.memory.librarian
        verdict = librarian.get(GateVerdict, verdict_id(self.cycle_id, self.step))
        if verdict and verdict.carried_id:
            verdict = librarian.require(
                GateVerdict, str(librarian.require(ApprovalRequested, verdict.carried_id).parent_id)
            )
        call = librarian.get(
            ToolCall, str(verdict.parent_id) if verdict else ids.call(self.cycle_id, self.step)
        )
        return call.timestamp if call else self.now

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
    """Making the call again does no harm, so an interrupted one is made again."""
    check: Callable[[Any, ToolContext], object] | None = None
    """Raises `ToolError` for a call that can never run: before the gate, and again before the tool."""
    hands_over: Handover | None = None
    on_request: bool = False
    """Seldom used, so the agent is told only its name, and reaches it through find_tools and use_tool."""
    needs: tuple[tuple[str, type], ...] = ()
    """Its further parameters. It exists only where each is provided, but for those that may be None."""
    lacks: Callable[[Settings], str] | None = None
    """What the operator must set up before it can work, in a sentence. Empty when nothing is missing."""
    sends: Callable[[Any, ToolContext], Exit] | None = None
    """Where a call sends data. A tool that reaches outside and does not say can send anywhere."""
    group: str = ""
    """For an MCP server's tool: the pattern that fits all of that server's, as in `mcp_notes_*`."""

    in_words: Callable[[Any, ToolContext], Wording | Awaitable[Wording]] | None = None
    """For a card: with times worked out, and with what the call replaces. It may raise `ToolError`."""
    only_looks: bool = False
    """It reaches outside, but only in order to read."""
    follows: str = ""
    """A tool that does much the same. Without a rule of its own, this one takes the operator's for that."""
    unlisted: bool = False
    """It is on request, and named only where a skill or the context has a use for it."""
    act: str = ""
    """A card's sentence where `in_words` gives none, with arguments in braces: "Write the file {path}."."""
    traits: Sequence[Trait] = ()
    closes: bool = False
    """It often ends an errand, so the model is offered `then_say` with it."""
    own_rules: Callable[[str], list[RuleHit]] | None = None
    """Those that its `check` applies beyond the gate's, so that a trial of the gate shows them too."""
    everyday_with: Callable[[Settings], bool] | None = None
    """Where this holds, a tool that is on request is offered outright."""
    asks: Callable[[Any, ToolContext], Asking | None] | None = None
    """Called before the gate, and again before the tool. It may raise `ToolError`."""

    @property
    def lasts(self) -> bool:
        """Whether a call leaves something changed, so that doing the work again would do that again."""
        return self.effect is not Effect.READS and not self.only_looks

    def provided_in(self, parts: Parts) -> bool:
        return all(kind in parts or _is_optional(kind) for _, kind in self.needs)

    def definition(self) -> dict[str, Any]:
        schema = _schema(self.input)
        if self.closes:
            schema = {**schema, "properties": {**schema["properties"], THEN_SAY: {"type": "string"}}}
        return {"name": self.name, "description": self.description, "input_schema": schema}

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
            _tighten(part)
    return schema


def _tighten(part: dict[str, Any]) -> None:
    """Every request carries these schemas. What is dropped here is still checked when a call is parsed."""
    for key in ("minLength", "maxLength", "maxItems", "additionalProperties"):
        if not isinstance(part.get(key), dict):
            part.pop(key, None)
    # A bound that no sensible call comes near.
    if part.get("minimum") in (0, 1) and part.get("type") == "integer":
        del part["minimum"]
    if part.get("maximum", 0) > 10_000:
        del part["maximum"]
    if not part.get("default"):
        part.pop("default", None)
    if isinstance(part.get("items"), dict):
        _tighten(part["items"])
    kinds = [kind for kind in part.get("anyOf", ()) if kind != {"type": "null"}]
    if len(kinds) == 1:
        del part["anyOf"]
        part.update(kinds[0])
        _tighten(part)


def _needs(function: Callable[..., object]) -> tuple[tuple[str, type], ...]:
    hints = get_type_hints(function)
    return tuple((name, hints[name]) for name in list(inspect.signature(function).parameters)[2:])


def _part(parts: Parts, kind: type) -> object:
    return parts.get(get_args(kind)[0]) if _is_optional(kind) else parts[kind]


def _is_optional(kind: type) -> bool:
    return type(None) in get_args(kind)


def _supplied(function: Callable[..., R]) -> Callable[[Any, ToolContext], R]:
    if not (needs := _needs(function)):
        return function

    def supplied(arguments: Any, context: ToolContext) -> R:
        return function(arguments, context, *(_part(context.parts, kind) for _, kind in needs))

    return supplied


def tool(
    effect: Effect,
    *,
    asks_operator: bool = False,
    specialist_only: bool = False,
    unattended: bool = False,
    repeatable: bool = False,
    check: Callable[..., object] | None = None,
    on_request: bool = False,
    everyday_with: Callable[[Settings], bool] | None = None,
    lacks: Callable[[Settings], str] | None = None,
    sends: Callable[..., Exit] | None = None,
    in_words: Callable[..., Wording | Awaitable[Wording]] | None = None,
    only_looks: bool = False,
    follows: str = "",
    unlisted: bool = False,
    act: str = "",
    traits: Sequence[Trait] = (),
    closes: bool = False,
    own_rules: Callable[[str], list[RuleHit]] | None = None,
    asks: Callable[..., Asking | None] | None = None,
) -> Callable[[Callable[..., object]], Tool]:
    """The function's name, docstring and first parameter's type are what the model sees.

    After the arguments and the context, it and `check` may take parts, such as `sandbox: Sandbox`.
    """

    def make(function: Callable[..., object]) -> Tool:
        arguments = next(iter(get_type_hints(function).values()))
        description = " ".join((inspect.getdoc(function) or "").split())
        return Tool(
            function.__name__,
            description,
            arguments,
            effect,
            _supplied(function),
            asks_operator=asks_operator,
            specialist_only=specialist_only,
            unattended=unattended,
            repeatable=repeatable or only_looks,
            in_words=_supplied(in_words) if in_words else None,
            only_looks=only_looks,
            follows=follows,
            unlisted=unlisted,
            act=act,
            traits=tuple(traits),
            closes=closes,
            own_rules=own_rules,
            asks=_supplied(asks) if asks else None,
            check=_supplied(check) if check else None,
            on_request=on_request or unlisted,
            everyday_with=everyday_with,
            needs=_needs(function),
            lacks=lacks,
            sends=_supplied(sends) if sends else None,
        )

    return make


def discover() -> dict[str, Tool]:
    """In order of name, which keeps the prompt's cached prefix the same from run to run."""
    names = (found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = (importlib.import_module(f"{__package__}.{name}") for name in names)
    tools = (value for module in modules for value in vars(module).values() if isinstance(value, Tool))
    return {tool.name: tool for tool in sorted(tools, key=lambda tool: tool.name)}
