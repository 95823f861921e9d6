"""Importing an OpenClaw or Hermes home: what is shown, what is asked, and who then writes."""

from collections import Counter
from pathlib import Path

import click

from activities.operator.cards import visible
from api.client import AgentClient
from api.commands.common import say
from api.writer import with_memory, write_to
from memory.home import Home
from schemas.importing import PeerImport, PeerItem, PeerKind, PeerReport
from schemas.text import headline

_TITLES: dict[PeerKind, str] = {
    "profile": "Your profile",
    "memory": "Memories",
    "note": "Daily notes, for recall",
    "conversation": "Conversations, for recall",
    "skill": "Skills",
    "job": "Jobs, which arrive paused",
    "mcp": "MCP servers",
    "key": "Keys",
    "persona": "Persona",
}
_COUNTED = ("note", "conversation")
_FLAGS: dict[PeerKind, str] = {"persona": "--persona", "key": "--keys"}
_QUESTIONS = {
    "persona": "Take that persona in the place of the present one?",
    "key": "Copy the keys that those MCP servers need?",
}
_MEMORIES_SHOWN = 10


def move_in(home: Home, folder: Path, *, yes: bool, persona: bool, keys: bool, quiet: bool) -> PeerReport:
    """Shows what will come. Without `yes` it asks, and with nobody to answer it changes nothing."""
    asked = PeerImport(folder=str(folder), persona=persona, keys=keys)
    report = _walk(home, asked)
    if not quiet:
        say(visible("\n".join(_lines(report))))
    offered = {item.kind for item in report.items if item.state == "offered"}
    if not any(item.state == "new" for item in report.items) and (yes or not offered):
        return _ended(report, "There is nothing new to bring in.", quiet)
    if not yes:
        if quiet or not _confirmed("Bring that in?"):
            return _ended(report, "Nothing was changed. To bring it in without a question, add --yes.", quiet)
        wanted = {kind: kind in offered and _confirmed(question) for kind, question in _QUESTIONS.items()}
        asked = asked.model_copy(
            update={"persona": persona or wanted["persona"], "keys": keys or wanted["key"]}
        )
    report = _walk(home, asked.model_copy(update={"apply": True}))
    came = Counter(item.kind for item in report.items if item.state == "new")
    lines = [f"Brought in: {', '.join(f'{kind} {count:,}' for kind, count in came.items()) or 'nothing'}."]
    if "job" in came:
        lines.append(f"Stop {report.peer}, then resume each job with `springdrift schedule resume`.")
    return _ended(report, "\n".join([*lines, f"{folder} is as it was."]), quiet)


def _confirmed(question: str) -> bool:
    try:
        return click.confirm(question)
    except click.Abort:
        say("")
        return False


def _ended(report: PeerReport, words: str, quiet: bool) -> PeerReport:
    say(words, err=quiet)
    return report


def _walk(home: Home, request: PeerImport) -> PeerReport:
    def here() -> PeerReport:
        from activities.peers.moving_in import MovingIn

        return with_memory(home, lambda memory: MovingIn(home, memory, request).run())

    def through(agent: AgentClient) -> PeerReport:
        return PeerReport.model_validate_json(b"".join(agent.lines("/import/peer", request.model_dump())))

    return write_to(home, here, through)


def _lines(report: PeerReport) -> list[str]:
    lines = [f"From {report.peer}:"]
    for kind, title in _TITLES.items():
        items = [item for item in report.items if item.kind == kind and item.state != "left"]
        states = Counter(item.state for item in items)
        told = {
            "new": "new",
            "present": "already here",
            "offered": f"on offer ({_FLAGS.get(kind)})",
        }
        counts = ", ".join(f"{count:,} {told[state]}" for state, count in states.items())
        coming = [item for item in items if item.state != "present" and kind not in _COUNTED]
        if kind == "memory":
            coming = [item for at, item in enumerate(coming) if at < _MEMORIES_SHOWN or item.note]
        lines += [f"\n{title}: {counts}", *map(_line, coming)] if items else []
    left: dict[tuple[str, str], list[str]] = {}
    for item in (item for item in report.items if item.state == "left"):
        left.setdefault((item.kind, item.note), []).append(item.name)
    return [
        *lines,
        "\nWhat cannot come:",
        *(f"  {kind} {headline(', '.join(names), 200)}: {why}" for (kind, why), names in left.items()),
        "  Its models, chat channels, plugins and their keys. `springdrift setup` connects yours.\n",
    ]


def _line(item: PeerItem) -> str:
    name = headline(item.name, 200) if item.kind == "memory" else item.name
    return "  " + "\n".join(filter(None, [name, item.note])).replace("\n", "\n      ")
