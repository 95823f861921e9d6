"""A table as a chart. It is drawn as a PDF page, so that its words get the same fonts as a document's."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import pypdfium2

from activities.documents.blocks import GREY, INK, RULE, Run, Table, plain
from activities.documents.fonts import Fonts
from activities.documents.paper import Paper
from activities.documents.values import Number, column_values
from activities.files.readers.base import Unreadable

KINDS = ("bar", "stacked", "line", "pie")
_WIDTH, _HEIGHT, _EDGE, _PIXELS = 170, 100, 5, 1_500
_COLOURS = (
    "0F7B6C",
    "E69F00",
    "0072B2",
    "CC79A7",
    "56B4E9",
    "D55E00",
    "6B5B95",
    "8C8C8C",
    "B5BD3F",
    "7A4E2D",
)
_MOST_POINTS = {"bar": 120, "stacked": 120, "line": 2_000, "pie": len(_COLOURS)}
_GAPS = ("", "-", "–", "—", "n/a")


@dataclass(frozen=True)
class _Series:
    name: str
    values: list[Number | None]
    written: list[str]


def chart(kind: str, title: str, table: Table, fonts: Fonts) -> bytes:
    if kind not in KINDS:
        raise Unreadable(f"A chart's kind is one of: {', '.join(KINDS)}.")
    columns = [[" ".join(plain(cell).split()) for cell in column] for column in zip(*table.rows, strict=True)]
    (_, *labels), series = columns[0], [_series(column) for column in columns[1:]]
    if not any(any(each.values) for each in series):
        raise Unreadable("A chart needs labels in the first column, and numbers in the others.")
    if len(labels) > _MOST_POINTS[kind] or len(series) > len(_COLOURS):
        raise Unreadable(
            f"A {kind} chart holds {_MOST_POINTS[kind]:,} rows and {len(_COLOURS)} series at most."
        )
    page = _Chart(
        (_WIDTH, _HEIGHT), fonts, [Run(" ".join([title, *(text for column in columns for text in column)]))]
    )
    page.begin(title or (series[0].name if len(series) == 1 else ""))
    if kind == "pie":
        page.pie(labels, series)
    else:
        page.legend([each.name for each in series] if len(series) > 1 or title else [])
        page.plot(kind, labels, series)
    drawn = pypdfium2.PdfDocument(bytes(page.output()))[0]
    drawn.render(scale=_PIXELS / drawn.get_width()).to_pil().save(out := io.BytesIO(), "PNG")
    return out.getvalue()


def _series(column: list[str]) -> _Series:
    name, *written = column
    values = column_values(written)
    for text, value in zip(written, values, strict=True):
        if not isinstance(value, Number) and text.lower() not in _GAPS:
            raise Unreadable(
                f"Under {name[:40]!r}, {text[:40]!r} is not a number. Put a unit in the heading."
            )
    return _Series(name, [value if isinstance(value, Number) else None for value in values], written)


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers, from below `low` to above `high`."""
    rough = (high - low or abs(high) or 1) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= rough)
    first = math.floor(round(low / step, 9))
    return [n * step for n in range(first, max(math.ceil(round(high / step, 9)), first + 1) + 1)]


class _Chart(Paper):
    def begin(self, title: str) -> None:
        self.set_margins(_EDGE, _EDGE)
        self.set_auto_page_break(False)
        self.add_page()
        for number, line in enumerate(filter(None, title.split("\n"))):
            self.pen(9, colour=GREY) if number else self.pen(13, "B")
            self.ready_for(line)
            self.multi_cell(self.epw, 4.5 if number else 6.5, line, align="L", new_x="LMARGIN")
        if self.y > _HEIGHT / 3:
            raise Unreadable("A chart has room for a title and a line or two. Put more text in a PDF.")

    def legend(self, names: list[str]) -> None:
        self.pen(8.5)
        x, y = float(_EDGE), self.y + 3
        for name, colour in zip(names, _COLOURS, strict=False):
            if x + (width := self.width_of(name := self._cut(name, 70)) + 9) > _WIDTH:
                x, y = _EDGE, y + 4.5
            self._box(x, y - 1.4, 2.8, 2.8, colour)
            self._say(name, x + 4, y, 0)
            x += width
        self.set_y(y + 2 * bool(names))

    def plot(self, kind: str, labels: list[str], series: list[_Series]) -> None:
        spans = _spans(series, stacked=kind == "stacked")
        ends = [span[1] for each in spans for span in each if span]
        # A bar's length is its value, so bars start at nought. A line far from it would be flat.
        from_nought = kind != "line" or min(ends) < max(ends) / 2
        ticks = _ticks(min(ends + [0] * from_nought), max(ends + [0] * from_nought))
        units = {(value.before, value.after) for each in series for value in each.values if value}
        before, after = units.pop() if len(units) == 1 else ("", "")
        places = max(len(f"{tick:.10f}".rstrip("0").partition(".")[2]) for tick in ticks)
        marks = [f"{'−' * (tick < 0)}{before}{abs(tick):,.{places}f}{after}" for tick in ticks]
        self.pen(8, colour=GREY)
        left, top = _EDGE + max(map(self.width_of, marks)) + 2, self.y + 5
        step = (_WIDTH - _EDGE - left) / len(labels)
        bottom = self._labels(labels, left, step, thin=kind == "line")

        def y_of(value: float) -> float:
            return bottom - (value - ticks[0]) / (ticks[-1] - ticks[0]) * (bottom - top)

        for tick, mark in zip(ticks, marks, strict=True):
            self.set_draw_color(f"#{RULE if tick else GREY}")
            self.line(left, y_of(tick), _WIDTH - _EDGE, y_of(tick))
            self._say(mark, left - 2, y_of(tick), 1)
        if kind == "line":
            for each, colour in zip(spans, _COLOURS, strict=False):
                points = [span and (left + step * (at + 0.5), y_of(span[1])) for at, span in enumerate(each)]
                self._line(points, colour)
        else:
            self._bars(series, spans, 1 if kind == "stacked" else len(series), left, step, y_of)

    def pie(self, labels: list[str], series: list[_Series]) -> None:
        values = [value.value if value else 0 for value in series[0].values]
        if len(series) > 1 or min(values) < 0 or not sum(values):
            raise Unreadable("A pie chart needs one column of numbers, none of them negative.")
        radius = (_HEIGHT - self.y - _EDGE - 3) / 2
        x, y = _EDGE + radius + 3, self.y + 3 + radius
        self.pen(9)
        self.set_draw_color("#FFFFFF")
        for at, end in enumerate(accumulate(values)):
            angles = [(end - values[at] * n / 120) / sum(values) * math.tau for n in range(121)]
            self.set_fill_color(f"#{_COLOURS[at]}")
            rim = [(x + radius * math.sin(angle), y - radius * math.cos(angle)) for angle in angles]
            self.polygon([(x, y), *rim], style="DF")
            row, left = y + (at - (len(values) - 1) / 2) * 7, x + radius + 9
            written = series[0].written[at]
            share = written if written.endswith("%") else f"{written}  ({values[at] / sum(values):.0%})"
            self._box(left, row - 1.6, 3.2, 3.2, _COLOURS[at])
            self._say(
                self._cut(labels[at], _WIDTH - _EDGE - left - 7 - self.width_of(share)), left + 5, row, 0
            )
            self._say(share, _WIDTH - _EDGE, row, 1)

    def _labels(self, labels: list[str], left: float, step: float, thin: bool) -> float:
        """Writes them along the foot, and gives where the plot must end."""
        widest = max(map(self.width_of, sorted(labels, key=len)[-10:]))
        if widest + 1.5 <= step or (thin and widest < 22):
            gap = 4 if widest + 1.5 > step else 0
            for at in range(0, len(labels), math.ceil((widest + gap) / step) or 1):
                x = min(left + step * (at + 0.5), _WIDTH - 1 - widest / 2)
                self._say(labels[at], x, _HEIGHT - _EDGE - 1, 0.5)
            return _HEIGHT - _EDGE - 5
        # Slanted, and the first must not leave the page.
        bottom = _HEIGHT - _EDGE - min(widest, 36) * 0.72 - 3
        for at in range(0, len(labels), math.ceil(4 / step)):
            x = left + step * (at + 0.5)
            with self.rotation(45, x, bottom + 2.5):
                self._say(self._cut(labels[at], min(36, (x - 1) / 0.72)), x, bottom + 2.5, 1)
        return bottom

    def _bars(
        self,
        series: list[_Series],
        spans: "_Spans",
        abreast: int,
        left: float,
        step: float,
        y_of: Callable[[float], float],
    ) -> None:
        width = min(step * 0.72 / abreast, 22)
        self.pen(7.5, colour=INK)
        longest = max(self.width_of(text) for each in series for text in each.written)
        labelled = abreast == len(series) and longest < (step - 1 if abreast == 1 else width)
        for number, each in enumerate(spans):
            for at, span in enumerate(each):
                if not span:
                    continue
                x = left + step * (at + 0.5) + width * (number % abreast - abreast / 2)
                self._box(x, y_of(max(span)), width, y_of(min(span)) - y_of(max(span)), _COLOURS[number])
                if labelled:
                    self._say(series[number].written[at], x + width / 2, y_of(max(span)) - 2.2, 0.5)

    def _line(self, points: list[tuple[float, float] | None], colour: str) -> None:
        """A missing value leaves a gap."""
        with self.local_context(
            draw_color=f"#{colour}", fill_color=f"#{colour}", line_width=0.6, stroke_cap_style="round"
        ):
            for before, point in zip([None, *points], points, strict=False):
                if point and before:
                    self.line(*before, *point)
                if point and (len(points) <= 40 or not before):
                    self.circle(*point, 0.8, style="F")

    def _box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self.set_fill_color(f"#{colour}")
        self.rect(x, y, width, height, style="F")

    def _say(self, text: str, x: float, y: float, anchor: float) -> None:
        """`anchor` is how far along the text `x` is, from 0 to 1."""
        width = self.width_of(text)
        self.x, self.y = x - width * anchor, y - 2
        self.cell(width + 0.1, 4, text)

    def _cut(self, text: str, room: float) -> str:
        text = text[:200]
        while len(text) > 2 and self.width_of(text) > room:
            text = text[:-2] + "…"
        return text


_Spans = list[list[tuple[float, float] | None]]
"""For each series and label, the values at which its bar begins and ends."""


def _spans(series: list[_Series], stacked: bool) -> _Spans:
    reached: dict[tuple[int, bool], float] = {}

    def span(at: int, value: float) -> tuple[float, float]:
        start = reached.get((at, value < 0), 0) if stacked else 0
        reached[at, value < 0] = start + value
        return start, start + value

    return [[number and span(at, number.value) for at, number in enumerate(each.values)] for each in series]
