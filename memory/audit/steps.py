"""What the steps of native and imported cycles are made with."""

from dataclasses import dataclass, field

from schemas.cycle_log import Totals, Usage
from schemas.forensics.audit import Passage, Step, Tone

_TONES: dict[str, Tone] = {
    **dict.fromkeys(("accept", "approved", "clean", "done", "ok", "sent", "success"), "good"),
    **dict.fromkeys(("modify", "waiting", "expired", "cancelled", "partial", "inconclusive"), "warn"),
    **dict.fromkeys(("no result", "no answer", "unanswered", "may have happened", "unfinished"), "warn"),
    **dict.fromkeys(
        ("reject", "denied", "fired", "failed", "refused", "failure", "not run", "dropped"), "bad"
    ),
}


@dataclass
class Telling:
    """A cycle's steps, and what its story is told from."""

    steps: list[Step] = field(default_factory=list)
    opening: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
    tools: list[str] = field(default_factory=list)
    final: Usage | None = None
    case_ids: list[str] = field(default_factory=list)


def tone_of(result: str) -> Tone:
    return _TONES.get(result, "plain")


def passages(**texts: str) -> list[Passage]:
    """Those that are not empty, each labelled by its keyword."""
    return [
        Passage(label=label.replace("_", " "), text=text) for label, text in texts.items() if text.strip()
    ]


def cut_to(chars: int, texts: list[Passage]) -> list[Passage]:
    return [Passage(label=it.label, text=it.text[:chars], cut=max(0, len(it.text) - chars)) for it in texts]


def tokens(usage: Usage) -> str:
    cached = f" ({usage.cache_read_tokens:,} cached)" if usage.cache_read_tokens else ""
    estimated = " (estimated)" * usage.estimated
    return f"{usage.input_tokens:,} tokens in{cached}, {usage.output_tokens:,} out{estimated}"
