"""How each part of the conversation looks. Text from elsewhere is indented, so it cannot pass for ours."""

import json
import re
from datetime import datetime, tzinfo

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.segment import Segment
from rich.table import Table
from rich.text import Text
from rich.theme import Theme

from api.commands.common import harmless
from api.reports.terminal import visible, visible_lines
from api.terminal.markdown import markdown
from schemas.chat import Approval, Exchange, Step
from schemas.text import clip, headline

GAP = Text()

_THEME = Theme({"markdown.code": "cyan", "markdown.code_block": "none", "markdown.block_quote": "italic"})
_MARKS = {
    "running": ("…", "cyan"),
    "done": ("✓", "green"),
    "failed": ("✗", "red"),
    "cancelled": ("■", "dim"),
    "modify": ("!", "yellow"),
    "reject": ("✗", "red"),
}
_VERDICTS = {"modify": "sent it back", "reject": "refused"}
_ENDINGS = {"refused": "Refused", "failed": "Failed", "cancelled": "Stopped"}
_SAID_LINES = 12
_SAID_CHARS = 2_000
_DRAFT_CHARS = 5_000
_FENCE = re.compile(r"^ {0,3}(?:```|~~~).*$", re.MULTILINE)


class Painter:
    def __init__(self) -> None:
        self._console = Console(theme=_THEME, markup=False, emoji=False, highlight=False)

    def lines(self, part: RenderableType, width: int) -> list[str]:
        """With colour codes, and without the padding that would wrap when the window is narrowed."""
        console, painted = self._console, []
        for segments in console.render_lines(part, console.options.update_width(width), pad=False):
            line = Text.assemble(*((piece.text, piece.style or "") for piece in Segment.simplify(segments)))
            line.rstrip()
            with console.capture() as captured:
                console.print(line, end="", soft_wrap=True)
            painted.append(captured.get())
        return painted


def note(text: str, style: str = "dim") -> RenderableType:
    return _marked(Text("·", style), Text(harmless(text), style))


def one_line(text: str, style: str = "dim") -> Text:
    return Text(headline(text, 400), style, no_wrap=True, overflow="ellipsis")


def opening(exchange: Exchange, zone: tzinfo | None = None) -> RenderableType:
    if exchange.from_operator:
        lines = harmless(exchange.text).strip("\n").split("\n")
        shown = Text(clip("\n".join(lines[:_SAID_LINES]), _SAID_CHARS), "bold")
        if len(lines) > _SAID_LINES:
            shown.append(f"\n… {len(lines):,} lines in all", "not bold dim")
        quoted = [one_line(f"│ {exchange.quoted}")] if exchange.quoted else []
        files = (one_line(f"+ {file.label}", "cyan") for file in exchange.files)
        return _marked(Text("›", "bold cyan"), Group(*([shown] if shown else []), *quoted, *files))
    title = Text.assemble((origin(exchange), "bold magenta"), (f"  {when(exchange.timestamp, zone)}", "dim"))
    return _marked(Text("◆", "magenta"), title)


def origin(exchange: Exchange) -> str:
    labels = exchange.labels
    match exchange.source:
        case "email":
            about = f"Mail from {labels.get('from', 'someone')}: {labels.get('subject') or '(no subject)'}"
        case "scheduler":
            about = f"Scheduled: {labels.get('name') or exchange.text}"
        case "external":
            about = f"From outside: {exchange.text}"
        case "operator":
            about = exchange.text
    return headline(about, 160)


def when(moment: datetime, zone: tzinfo | None = None) -> str:
    local = moment.astimezone(zone)
    return f"{local:%H:%M}" if local.date() == datetime.now(zone).date() else f"{local:%d %b %H:%M}"


def step(one: Step) -> RenderableType:
    mark, colour = _MARKS[one.state]
    line = Text("  " * (one.depth + 1), no_wrap=True, overflow="ellipsis")
    if one.kind == "gate":
        line.append(f"{mark} The {headline(one.name)} gate {_VERDICTS[one.state]}.", colour)
    else:
        line.append(f"{'▸' if one.kind == 'specialist' else mark} ", colour).append(headline(one.name))
    told = f"{headline(one.detail, 48)} → {one.result}" if one.result else one.detail
    return line.append(f" {headline(told, 400)}", "dim")


def draft(text: str) -> RenderableType:
    """Only its end can be on the screen, so only its end is laid out."""
    if len(text) > _DRAFT_CHARS:
        cut = text.find("\n", len(text) - _DRAFT_CHARS) + 1 or len(text) - _DRAFT_CHARS
        fences = _FENCE.findall(text, 0, cut)
        text = f"{fences[-1]}\n{text[cut:]}" if len(fences) % 2 else text[cut:]
    return Padding.indent(markdown(text), 2)


def ending(exchange: Exchange) -> RenderableType:
    reply, totals = exchange.reply or "", exchange.totals
    facts = [f"cycle {exchange.cycle_id[:8]}"]
    if totals and totals.tokens:
        facts = [f"{totals.elapsed_ms / 1_000:,.1f} s", f"{totals.tokens:,} tokens", exchange.price, *facts]
    more = [Text(f"✓ {visible(receipt)}", "green") for receipt in exchange.receipts]
    more += [one_line(f"+ {file.label} · /save", "cyan") for file in exchange.attachments]
    for refusal in [one for one in exchange.steps if one.overridable][-1:]:
        more.append(Text(f"/override REASON would do this: {visible(refusal.words)}", "yellow"))
    footer = Group(*more, Text(" · ".join(filter(None, facts)), "dim"))
    if exchange.status == "done":
        return Padding.indent(Group(markdown(reply), footer), 2)
    word, colour = _ENDINGS[exchange.status], "yellow" if exchange.status == "cancelled" else "red"
    told = Text(harmless(reply if reply.startswith(word) else f"{word}. {reply}"), colour)
    written = [markdown(exchange.unfinished)] if exchange.unfinished else []
    return Padding.indent(Group(*written, told, footer), 2)


def notice(text: str) -> RenderableType:
    return _marked(Text("◆", "yellow"), Text(harmless(text)))


def reminder(exchange: Exchange, zone: tzinfo | None = None) -> RenderableType:
    kind = "Late reminder" if exchange.labels.get("late") else "Reminder"
    ways = " · /done or /snooze [WHEN]" if exchange.reminder and exchange.reminder.open else ""
    title = Text.assemble((kind, "bold yellow"), (f"  {when(exchange.timestamp, zone)}{ways}", "dim"))
    found = [one_line(f"│ {line}") for line in exchange.quoted.splitlines()]
    return _marked(Text("◆", "yellow"), Group(title, Text(harmless(exchange.text)), *found))


def card(approval: Approval, zone: tzinfo | None = None) -> RenderableType:
    """All that would be approved. Nothing is cut, and characters that cannot be seen are spelt out."""
    title = Text(visible(approval.words or approval.reason), "bold yellow")
    title.append(f"\n{visible(approval.reason)}" if approval.words else "", "not bold")
    expiry = Text(f"{approval.id} · expires {when(approval.expires_at, zone)}", "dim")
    always = [Text(f"always: {visible(approval.always)}", "yellow")] if approval.always else []
    return _marked(
        Text("?", "bold yellow"), Group(title, Padding.indent(_subject(approval), 2), *always, expiry)
    )


def decision(approval: Approval) -> RenderableType:
    answered = approval.kind == "question" and approval.outcome == "approved"
    told = "Answered" if answered else "Withdrawn" if approval.withdrawn else approval.outcome.capitalize()
    words = f": {clip(harmless(approval.answer), _SAID_CHARS)}" if approval.answer else "."
    return Padding.indent(Text(told + words, "green" if approval.outcome == "approved" else "yellow"), 2)


def _subject(approval: Approval) -> RenderableType:
    name, _, rest = approval.subject.partition(" ")
    try:
        arguments = json.loads(rest) if approval.kind == "tool" else None
    except (ValueError, RecursionError):
        arguments = None
    if not isinstance(arguments, dict):
        return Text(visible_lines(approval.subject))
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", overflow="fold", max_width=24)
    table.add_column(overflow="fold")
    for key, value in arguments.items():
        shown = value if isinstance(value, str) and value.strip() else json.dumps(value, ensure_ascii=False)
        table.add_row(Text(visible(key)), Text(visible_lines(shown)))
    return Group(Text(visible(name), "bold"), table)


def _marked(mark: Text, body: RenderableType) -> RenderableType:
    table = Table.grid(padding=(0, 1))
    table.add_column(width=1)
    table.add_column(overflow="fold")
    table.add_row(mark, body)
    return table
