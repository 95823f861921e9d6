"""The measures that a PDF and a Word file share, in millimetres."""

from collections.abc import Callable, Iterable

from activities.documents.blocks import Table, plain
from activities.files.readers.base import Unreadable

MARGIN, LOGO_HEIGHT = 22, 20
HEADING_POINTS = (20, 14, 11.5, 10.5, 10.5, 10.5)
PAPERS = {"A4": (210.0, 297.0), "Letter": (215.9, 279.4)}
UPRIGHT_COLUMNS = 8
"""A table with more turns the paper on its side."""
_PIXEL = 25.4 / 96
_LONGEST_WORD = 35
"""A longer one, such as an address or a line of Chinese, is broken."""
_SMALLEST_SCALE = 0.6


def picture_size(pixels: tuple[int, int], width: float, height: float) -> tuple[float, float]:
    scale = min(_PIXEL, width / pixels[0], height / pixels[1])
    return pixels[0] * scale, pixels[1] * scale


def column_widths(
    table: Table, measure: Callable[[str], float], room: float, padding: float
) -> tuple[list[float], float]:
    """And by how much the type must shrink, so that no word or amount is broken."""
    least, most = [], []
    for column in zip(*table.rows, strict=True):
        lines = _longest_first(line for cell in column for line in plain(cell).split("\n"))
        words = _longest_first(word for line in lines for word in line.split(" "))
        most.append(max(map(measure, lines[:5])) + padding + 1)
        least.append(min(min(max(map(measure, words[:5])), _LONGEST_WORD) + padding + 1, most[-1]))
    if sum(most) <= room:
        return [width * room / sum(most) for width in most], 1
    if sum(least) >= room:
        if (scale := room / sum(least)) < _SMALLEST_SCALE:
            raise Unreadable(
                f"A table of {len(least)} columns is too wide for the page. Split it, or make an .xlsx."
            )
        return [width * scale for width in least], scale
    # The narrow columns get all that they need, and the wide ones share the rest.
    widths, spare = list(least), room - sum(least)
    for done, at in enumerate(sorted(range(len(most)), key=lambda at: most[at] - least[at])):
        more = min(most[at] - least[at], spare / (len(most) - done))
        widths[at], spare = least[at] + more, spare - more
    return widths, 1


def _longest_first(texts: Iterable[str]) -> list[str]:
    return sorted(set(texts), key=lambda text: (-len(text), text))
