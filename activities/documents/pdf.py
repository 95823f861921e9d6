"""A document as a PDF."""

import io
from collections.abc import Sequence

from fpdf.enums import CellBordersLayout
from fpdf.fonts import FontFace
from PIL import Image

from activities.documents.blocks import (
    ACCENT,
    GREY,
    INK,
    RULE,
    TINT,
    Block,
    Code,
    Document,
    Paragraph,
    Picture,
    Rule,
    Run,
    Table,
    plain,
    right_to_left,
    runs_in,
)
from activities.documents.fonts import Fonts
from activities.documents.layout import HEADING_POINTS, LOGO_HEIGHT, MARGIN, column_widths, picture_size
from activities.documents.paper import MONO, Paper
from activities.files.readers.base import Unreadable

_POINTS, _LINE, _GAP, _INDENT, _PADDING = 10, 5.1, 2.8, 7, 2.0
_FOOT_LINE = 3.8
_MIRRORED = {"left": "right", "right": "right", "center": "center"}


def pdf(document: Document, fonts: Fonts) -> bytes:
    pages = _Pages(document, fonts)
    pages.add_page()
    pages.letterhead(document.head)
    pages.blocks(document.blocks)
    pages.is_last = True
    return bytes(pages.output())


class _Pages(Paper):
    def __init__(self, document: Document, fonts: Fonts) -> None:
        blocks = [*document.head, *document.blocks]
        quoted = any(isinstance(block, Paragraph) and block.quoted for block in blocks)
        code = any(isinstance(block, Code) for block in blocks)
        super().__init__(document.paper, fonts, [*runs_in(blocks), Run(document.foot, italic=quoted)], code)
        self._foot, self.is_last = document.foot, False
        self.set_title(document.title)
        self.set_creation_date(document.made)
        self.set_margins(MARGIN, MARGIN)
        self.set_draw_color(f"#{RULE}")
        self.pen(8)
        self.ready_for(self._foot)
        self._foot_height = _FOOT_LINE * sum(
            1 + self.width_of(line) // (self.epw - 25) for line in self._foot.split("\n")
        )
        self.set_auto_page_break(True, MARGIN + self._foot_height - _FOOT_LINE)

    def footer(self) -> None:
        self.pen(8, colour=GREY)
        self.set_xy(MARGIN, top := self.h - 11 - self._foot_height)
        self.ready_for(self._foot)
        self.multi_cell(self.epw - 15, _FOOT_LINE, self._foot, align="L")
        if self.page > 1 or not self.is_last:
            self.set_xy(MARGIN, top)
            self.cell(self.epw, _FOOT_LINE, str(self.page), align="R")

    def letterhead(self, blocks: Sequence[Block]) -> None:
        """A logo stands on the left, and the words beside it on the right."""
        if not blocks:
            return
        logo, bottom = next((block for block in blocks if isinstance(block, Picture)), None), self.y
        if logo:
            width, height = picture_size(Image.open(io.BytesIO(logo.data)).size, self.epw / 3, LOGO_HEIGHT)
            self.image(io.BytesIO(logo.data), MARGIN, self.y, width, height)
            bottom += height
        for block in (block for block in blocks if isinstance(block, Paragraph)):
            self.pen(14 if block.heading else 9, colour=ACCENT if block.heading else GREY)
            self.ready_for(plain(block.runs))
            self.set_x(left := MARGIN + (self.epw / 3 if logo else 0))
            text, line = self.marked(block.runs, bold=bool(block.heading)), 7 if block.heading else 4.4
            self.multi_cell(self.w - MARGIN - left, line, text, align="R" if logo else "L", markdown=True)
        self.set_y(max(self.y, bottom))
        self._rule()
        self.ln(4)

    def blocks(self, blocks: Sequence[Block]) -> None:
        for block, following in zip(blocks, [*blocks[1:], None], strict=True):
            match block:
                case Paragraph():
                    self._paragraph(block, following)
                case Table():
                    self._table(block)
                case Picture():
                    width, height = self._size(block)
                    left = MARGIN + (self.epw - width) / 2
                    self.image(io.BytesIO(block.data), left, None, width, height, alt_text=block.description)
                    self.ln(2 * _GAP)
                case Code():
                    self.pen(8.5, family=MONO)
                    self.ready_for(block.text)
                    self.set_fill_color(f"#{TINT}")
                    self.c_margin = _PADDING
                    self.multi_cell(self.epw, 4.6, block.text, fill=True, align="L", new_x="LMARGIN")
                    self.c_margin = 0
                    self.ln(_GAP)
                case Rule():
                    self._rule()

    def _size(self, picture: Picture) -> tuple[float, float]:
        return picture_size(Image.open(io.BytesIO(picture.data)).size, self.epw, self.eph * 0.7)

    def _rule(self) -> None:
        self.ln(_GAP)
        self.line(MARGIN, self.y, self.w - MARGIN, self.y)
        self.ln(1.5 * _GAP)

    def _paragraph(self, block: Paragraph, following: Block | None) -> None:
        words = plain(block.runs)
        points = HEADING_POINTS[block.heading - 1] if block.heading else _POINTS
        line = points * 0.47 if block.heading else _LINE
        if block.heading:
            self.ln(points * 0.25 if self.y > MARGIN else 0)
        # A heading stays with what follows it, and a list's mark with its item.
        after = self._size(following)[1] + _GAP if isinstance(following, Picture) else 5 * _LINE
        if self.will_page_break(line + (after if block.heading else _LINE)):
            self.add_page()
        self.pen(points, colour=ACCENT if block.heading else GREY if block.quoted else INK)
        indent, mirrored = min(_INDENT * (block.depth + block.quoted), self.epw / 2), right_to_left(words)
        if block.item:
            label = (
                f".{block.item.number}" if mirrored and block.item.number is not None else block.item.label
            )
            width = self.width_of(label)
            self.set_x(self.w - MARGIN - indent + 2 if mirrored else MARGIN + indent - 2 - width)
            self.cell(width, line, label)
        if block.heading:
            self.start_section(words, level=0)
        self.set_x(MARGIN + (0 if mirrored else indent))
        self.ready_for(words)
        text = self.marked(block.runs, bold=bool(block.heading), italic=block.quoted)
        self.multi_cell(
            self.epw - indent, line, text, align="R" if mirrored else "L", markdown=True, new_x="LMARGIN"
        )
        self.ln(_GAP / 3 if block.depth and isinstance(following, Paragraph) and following.depth else _GAP)

    def _table(self, block: Table) -> None:
        if not (rows := block.shown_rows):
            return
        self.pen(_POINTS - 0.5, "B")
        widths, scale = column_widths(block, self.width_of, self.epw, 2 * _PADDING)
        self.pen((_POINTS - 0.5) * scale)
        self.ready_for("".join(run.text for run in runs_in([block])))
        order = -1 if block.right_to_left else 1
        aligns = [(_MIRRORED[align] if block.right_to_left else align).upper() for align in block.aligns]
        try:
            with self.table(
                col_widths=widths[::order],
                text_align=aligns[::order],
                v_align="TOP",
                line_height=4.6 * scale,
                padding=(1.6 * scale, _PADDING * scale),
                markdown=True,
                first_row_as_headings=block.has_headings,
                headings_style=FontFace(fill_color=f"#{TINT}"),
            ) as table:
                for number, cells in enumerate(rows):
                    row = table.row()
                    for cell in cells[::order]:
                        text = self.marked(cell, bold=block.has_headings and number == 0)
                        row.cell(text, border=CellBordersLayout.BOTTOM)
        except ValueError as error:
            raise Unreadable(
                f"A table does not fit the page. Shorten its longest cell, or make a .docx. {error}"
            ) from None
        self.ln(2 * _GAP)
