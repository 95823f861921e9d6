"""What each model takes: known beforehand from its preset and name, and learnt from what it turns down.

What is learnt lasts until the agent stops, so a server that is upgraded gets a new chance.
"""

import re
from dataclasses import dataclass, field

from pydantic import JsonValue

from activities.model.setup import Endpoint
from schemas.services.models import PRESETS, ModelSettings
from schemas.transcript import Prompt
from schemas.wire import Quirk, Wire

_EFFORT = {"classify": "none", "canary": "none", "probe": "none", "gate": "low", "archive": "low"}
_CLAUDE_WITH_EFFORT = re.compile(r"claude-(opus-4-[5-9]|sonnet-4-[6-9]|[a-z]+-([5-9]|\d\d)\b)")
_CLAUDE_THAT_CAN_SKIP_THINKING = re.compile(r"claude-haiku-5")
_OPENED_BY_TEMPLATE = re.compile(r"\br1\b|qwq|thinking", re.IGNORECASE)
_OPENAI_REASONER = re.compile(r"o\d|gpt-([5-9]|\d\d)")
_OPENAI_TOOLS_UNREASONED = re.compile(r"gpt-(5\.[4-9]|[6-9])")

# The first that matches an error, and changes the request, is tried.
_LESSONS: list[tuple[Quirk, str]] = [
    ("tools_unreasoned", r"tools with reasoning_effort"),
    ("reasoning_always", r"reasoning_content.{0,60}(must be passed|is missing)|missing .?reasoning_content"),
    ("signed_calls", r"missing a .?thought_signature"),
    ("no_reasoning_back", r"reasoning_content|reasoning_details|messages.{0,30}\breasoning\b"),
    (
        "no_effort",
        r"effort|output_config|chat_template_kwargs|thinking\.type|thinking.{0,40}(not supported|disabled)"
        r"|not support.{0,20}(thinking|reasoning)|reasoning is mandatory"
        r"|(field|parameter|argument)\W+thinking|\bthinking: extra",
    ),
    ("no_stream_options", r"stream_options|include_usage"),
    ("short_ids", r"length of 9|length 9|9 (alphanumeric )?characters"),
    ("strict_turns", r"role .user. after role .tool."),
    ("no_hour_cache", r"\bttl\b"),
    (
        "blind",
        r"(n.t|not|no endpoints found that) support\w* .{0,30}(image|vision|multimodal)|not a multi-?modal"
        r"|(image|vision|multimodal).{0,40}(not supported|unsupported|only supported|not enabled)"
        r"|unknown variant .image|missing data required for image|at most 0 image",
    ),
]
_WAYS_ROUND: list[tuple[Quirk, str]] = [
    ("blind", r"\bimage"),
    ("no_reasoning_back", r"invalid.{0,12}signature|signature.{0,20}(invalid|not valid)|corrupted thought"),
]
_WINDOW = re.compile(
    r"(?:context (?:length|size|window)(?: is| of)?(?: only)?|tokens allowed|n_ctx\W*|tokens >|\d \+ \d+ >)"
    r" ?\(?(\d{4,})|(\d{4,}) maximum context"
)
_OUTPUT = re.compile(
    r"max_(?:completion_)?tokens.{0,80}?(?:at most|\[1, ?|less than or equal to|\d >|<=) ?`?(\d{3,})"
)


@dataclass
class Habits:
    """Of one model at one server."""

    endpoint: Endpoint
    name: str
    settings: ModelSettings
    quirks: set[Quirk] = field(init=False)
    window: int = field(init=False)
    most_output: int = field(init=False)
    unopened_reasoning: bool = field(init=False)

    def __post_init__(self) -> None:
        preset = PRESETS.get(self.endpoint.preset)
        self.quirks = set(preset.quirks if preset and preset.api == self.endpoint.api else ())
        self.window = self.endpoint.context_window or self.settings.context_window
        self.most_output = self.settings.max_tokens
        self.unopened_reasoning = bool(_OPENED_BY_TEMPLATE.search(self.name))
        if not self.endpoint.images:
            self.quirks.add("blind")
        if self.endpoint.preset == "openrouter" and self.name.startswith("anthropic/"):
            self.quirks.add("cache_marks")
        if self.endpoint.preset == "openai" and _OPENAI_TOOLS_UNREASONED.match(self.name):
            self.quirks.add("tools_unreasoned")

    @property
    def takes_marks(self) -> bool:
        """Other servers cache by themselves, or not at all."""
        return "claude" in self.name and (self.endpoint.api == "anthropic" or "cache_marks" in self.quirks)

    def output_room(self, wanted: int) -> int:
        """A small window must leave most of its room to the prompt."""
        return min(wanted, self.most_output, self.window // 4)

    def fit(self, prompt: Prompt, purpose: str, hour_marks: int, once: set[Quirk]) -> Prompt:
        """The prompt as the server is thought to take it. `once` holds for this call alone."""
        unreasoned = prompt.tools and "tools_unreasoned" in self.quirks
        wire = Wire(
            api=self.endpoint.api,
            model=self.name,
            quirks=sorted(self.quirks | once),
            options={"reasoning_effort": "none"} if unreasoned else self._effort(purpose.partition(":")[0]),
            hour_marks=0 if "no_hour_cache" in self.quirks else hour_marks,
        )
        return prompt.model_copy(update={"wire": wire, "max_tokens": self.output_room(prompt.max_tokens)})

    def learn(self, complaint: str, sent: Wire) -> None:
        """`complaint` is what the server said of a request that it turned down."""
        complaint = complaint.lower()
        if window := _WINDOW.search(complaint):
            self.window = min(self.window, max(2_000, int(window[1] or window[2])))
        elif output := _OUTPUT.search(complaint):
            self.most_output = min(self.most_output, int(output[1]))
        elif "max_completion_tokens" in complaint:
            # Either it asks for that name, or it does not know it.
            change = self.quirks.discard if "completion_tokens" in sent.quirks else self.quirks.add
            change("completion_tokens")
        else:
            lessons = (q for q, words in _LESSONS if q not in sent.quirks and re.search(words, complaint))
            if quirk := next(lessons, None):
                self.quirks.add(quirk)

    def _effort(self, use: str) -> dict[str, JsonValue]:
        """A model that is not known to take an effort is sent one only if the operator asks for it."""
        chosen = next((effort for named, effort in self.settings.effort.items() if named == use), None)
        effort, preset = chosen or _EFFORT.get(use, "default"), self.endpoint.preset
        if effort == "default" or "no_effort" in self.quirks:
            return {}
        level = "low" if effort == "none" else effort
        if self.endpoint.api == "anthropic":
            options: dict[str, JsonValue] = {"output_config": {"effort": level}}
            if effort == "none" and _CLAUDE_THAT_CAN_SKIP_THINKING.search(self.name):
                options["thinking"] = {"type": "disabled"}
            return options if chosen or _CLAUDE_WITH_EFFORT.search(self.name) else {}
        if effort == "none" and preset in ("llamacpp", "vllm"):
            return {"chat_template_kwargs": {"enable_thinking": False}}
        if effort == "none" and preset == "deepseek":
            return {"thinking": {"type": "disabled"}}
        if effort == "none" and (preset == "ollama" or "tools_unreasoned" in self.quirks):
            return {"reasoning_effort": "none"}
        reasons = preset in ("gemini", "deepseek", "openrouter") or _OPENAI_REASONER.match(self.name)
        return {"reasoning_effort": level} if chosen or reasons else {}


def ways_round(complaint: str) -> set[Quirk]:
    """What to leave out of this one request, so that one bad part does not cost the rest."""
    return {quirk for quirk, words in _WAYS_ROUND if re.search(words, complaint, re.IGNORECASE)}
