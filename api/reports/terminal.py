"""Lines, tables and wrapped text. All text is made harmless here, before any colour is put on it."""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import click

_COLOURS = {"good": "green", "warn": "yellow", "bad": "red"}
_JOINERS = "\u200c\u200d"
_WIDEST = 120


@dataclass(frozen=True)
class Styled:
    text: str
    style: str
    """A tone, `bold` or `dim`."""


Piece = str | Styled


def bold(text: str) -> Styled:
    return Styled(text, "bold")


def dim(text: str) -> Styled:
    return Styled(text, "dim")


def visible(text: str) -> str:
    """One line. A control character is shown as its escape, since an auditor should see that it was there."""
    if text.isprintable():
        return text
    return "".join(char if _harmless(char) else char.encode("unicode_escape").decode() for char in text)


def visible_lines(text: str) -> str:
    return "\n".join(map(visible, text.split("\n")))


def _harmless(char: str) -> bool:
    return char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"


def line(*pieces: Piece) -> None:
    click.echo("".join(map(_painted, pieces)).rstrip(" "))


def heading(text: str) -> None:
    line()
    line(bold(text))


def width() -> int | None:
    """None in a pipe or a file, where a broken line would only be in the way."""
    return min(shutil.get_terminal_size().columns, _WIDEST) if sys.stdout.isatty() else None


def wrapped(text: str, indent: int = 0) -> list[str]:
    lines = [visible(part.expandtabs(4)) for part in text.replace("\r\n", "\n").split("\n")]
    if not (columns := width()):
        return lines
    room = max(30, columns - indent)
    return [piece for part in lines for piece in textwrap.wrap(part, room, break_on_hyphens=False) or [""]]


def paragraph(text: str, indent: int = 0, style: str = "plain") -> None:
    for part in wrapped(text, indent):
        line(" " * indent, Styled(part, style))


def table(
    rows: Iterable[Sequence[Piece]], align: str, *, head: Sequence[str] = (), indent: Piece = "  "
) -> None:
    """`align` has `<` or `>` for each column. A last column that is too wide for the screen is wrapped."""
    from rich.cells import cell_len

    cells = [[_styled(cell) for cell in row] for row in ([[*map(dim, head)], *rows] if head else rows)]
    widths = [max((cell_len(row[at].text) for row in cells), default=0) for at in range(len(align))]
    before_last = sum(widths[:-1]) + 2 * (len(widths) - 1)
    for row in cells:
        pieces: list[Piece] = []
        first, *rest = wrapped(row[-1].text, len(_styled(indent).text) + before_last)
        for cell, side, room in zip([*row[:-1], Styled(first, row[-1].style)], align, widths, strict=True):
            gap = " " * (room - cell_len(cell.text))
            pieces += [gap, cell, "  "] if side == ">" else [cell, gap, "  "]
        line(indent, *pieces)
        for more in rest:
            line(indent, " " * before_last, Styled(more, row[-1].style))


def _styled(piece: Piece) -> Styled:
    text, style = (piece, "plain") if isinstance(piece, str) else (piece.text, piece.style)
    return Styled(visible(text), style)


def _painted(piece: Piece) -> str:
    shown = _styled(piece)
    if shown.style == "plain" or not shown.text:
        return shown.text
    return click.style(
        shown.text,
        fg=_COLOURS.get(shown.style),
        bold=shown.style == "bold" or None,
        dim=shown.style == "dim" or None,
    )
