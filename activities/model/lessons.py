"""The last resort, for a server that no preset describes: reading from its complaint what it would take."""

import re
from collections.abc import Collection, Sequence

from schemas.services.mcp import is_mcp
from schemas.wire import Quirk

# The first that matches an error, and changes the request, is tried.
_NEW: list[tuple[Quirk, str]] = [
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
_UNKNOWN: list[tuple[Quirk, str]] = [
    ("breakpoints", r"prompt_cache_"),
    ("phases", r"\bphase\b"),
    ("sealed_reasoning", r"encrypted content is not supported|\binclude\b"),
]
_WAYS_ROUND: list[tuple[Quirk, str]] = [
    ("blind", r"\bimage"),
    (
        "no_reasoning_back",
        r"invalid.{0,12}signature|signature.{0,20}(invalid|not valid)|corrupted thought"
        r"|encrypted.content|\brs_\w",
    ),
]
_WINDOW = re.compile(
    r"(?:context (?:length|size|window)(?: is| of)?(?: only)?|tokens allowed|n_ctx\W*|tokens >|\d \+ \d+ >)"
    r" ?\(?(\d{4,})|(\d{4,}) maximum context",
    re.I,
)
_OUTPUT = re.compile(
    r"max_(?:completion_|output_)?tokens.{0,80}?(?:at most|\[1, ?|less than or equal to|\d >|<=) ?`?(\d{3,})",
    re.I,
)
_TOOL_NUMBER = re.compile(r"(?:function_?declarations|\btools(?!.*function_?declarations))[.\[](\d+)", re.I)


def window(complaint: str) -> int | None:
    found = _WINDOW.search(complaint)
    return max(2_000, int(found[1] or found[2])) if found else None


def most_output(complaint: str) -> int | None:
    found = _OUTPUT.search(complaint)
    return int(found[1]) if found else None


def wants_responses(complaint: str) -> bool:
    return "v1/responses" in complaint


def tools_at_fault(complaint: str, tools: Sequence[str]) -> set[str]:
    """Those of the MCP servers whose schemas it refuses: by name, by number, or all if it names none."""
    theirs = {name for name in tools if is_mcp(name)}
    if not re.search(r"schema|parameters", complaint, re.I):
        return set()
    numbers = map(int, _TOOL_NUMBER.findall(complaint))
    named = theirs & set(re.findall(r"[\w-]+", complaint)) or {tools[n] for n in numbers if n < len(tools)}
    return theirs & named if named else theirs if "schema" in complaint.lower() else set()


def new_quirk(complaint: str, sent: Collection[Quirk]) -> Quirk | None:
    return next((quirk for quirk in _matching(_NEW, complaint) if quirk not in sent), None)


def unknown_quirk(complaint: str, sent: Collection[Quirk]) -> Quirk | None:
    """One that the model has at its maker's, and that this server does not pass on."""
    return next((quirk for quirk in _matching(_UNKNOWN, complaint) if quirk in sent), None)


def ways_round(complaint: str) -> set[Quirk]:
    """What to leave out of this one request, so that one bad part does not cost the rest."""
    return set(_matching(_WAYS_ROUND, complaint))


def _matching(table: list[tuple[Quirk, str]], complaint: str) -> list[Quirk]:
    return [quirk for quirk, words in table if re.search(words, complaint, re.IGNORECASE)]
