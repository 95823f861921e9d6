"""A document as a Word file, with real styles and lists, so that it can be edited."""

import io
import itertools
import re
import unicodedata
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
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
    Item,
    Line,
    Paragraph,
    Picture,
    Rule,
    Run,
    Table,
    plain,
    right_to_left,
    runs_in,
)
from activities.documents.layout import HEADING_POINTS, LOGO_HEIGHT, MARGIN, column_widths, picture_size

_FONT, _MONO, _POINTS = "Calibri", "Consolas", 11
_ALIGNS = {"center": WD_ALIGN_PARAGRAPH.CENTER, "right": WD_ALIGN_PARAGRAPH.RIGHT}
_MIRRORS = {"L": False, "R": True, "AL": True}
_INDENT, _HANGING = 400, 360
"""In twentieths of a point, for each level of a list."""
_AFTER_BIDI = ("w:spacing", "w:ind", "w:contextualSpacing", "w:jc", "w:outlineLvl", "w:rPr")
"""Word refuses a paragraph whose settings are out of order."""


def word(document: Document) -> bytes:
    file = _File(document)
    for block in document.blocks:
        file.add(block)
    file.docx.save(out := io.BytesIO())
    return out.getvalue()


def _element(name: str, *children: Any, **attributes: object) -> Any:
    made = OxmlElement(f"w:{name}", {qn(f"w:{key}"): str(value) for key, value in attributes.items()})
    made.extend(children)
    return made


def _line(side: str) -> Any:
    return _element(side, val="single", sz=4, space=0, color=RULE)


class _File:
    def __init__(self, document: Document) -> None:
        self.docx: Any = docx.Document()
        self._lists: dict[int, int] = {}
        self._room = document.paper[0] - 2 * MARGIN, document.paper[1] - 2 * MARGIN
        self._after_table = False
        links = self.docx.part.package.rels
        # The library's blank document has a preview, which a file manager would show for this one.
        for key in [key for key, link in links.items() if link.reltype.endswith("/thumbnail")]:
            del links[key]
        about = self.docx.core_properties
        about.title, about.author, about.comments = document.title[:255], "", ""
        about.created = about.modified = document.made
        for old in self.docx.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
            old.set(qn("w:val"), "15")
        self._set_styles("".join(run.text for run in runs_in(document.blocks)))
        self._set_page(document)

    def add(self, block: Block) -> None:
        match block:
            case Paragraph():
                paragraph = self._paragraph(block)
            case Table():
                return self._table(block)
            case Picture():
                paragraph = self.docx.add_paragraph()
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                self._picture(paragraph, block, self._room[0], self._room[1] * 0.7)
            case Code():
                paragraph = self.docx.add_paragraph(block.text, "Code")
            case Rule():
                paragraph = self.docx.add_paragraph(style="Rule")
        if self._after_table and not (isinstance(block, Paragraph) and block.heading):
            paragraph.paragraph_format.space_before = Pt(12)
        self._after_table = False

    def _set_styles(self, text: str) -> None:
        styles = self.docx.styles

        def style(
            name: str, points: float, colour: str, before: float, after: float, font: str = _FONT
        ) -> Any:
            found = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            found.element.get_or_add_rPr()._remove_rFonts()  # They name the theme's fonts, which would win.
            found.font.name = font
            found.font.size = Pt(points)
            found.font.color.rgb = RGBColor.from_string(colour)
            found.element.rPr.rFonts.set(qn("w:cs"), "Arial")
            found.element.rPr.remove_all("w:szCs")
            found.element.rPr.sz.addnext(_element("szCs", val=round(points * 2)))
            found.paragraph_format.space_before, found.paragraph_format.space_after = Pt(before), Pt(after)
            return found

        style("Normal", _POINTS, INK, 0, 8).paragraph_format.line_spacing = 1.08
        for level, points in enumerate(HEADING_POINTS, start=1):
            style(f"Heading {level}", points + 1, ACCENT, 14, 6).font.bold = True
        style("Quote", _POINTS, GREY, 0, 8).paragraph_format.left_indent = Mm(7)
        style("Table Text", _POINTS - 1, INK, 3, 3).paragraph_format.line_spacing = 1
        for name in ("Header", "Footer"):
            style(name, 9, GREY, 0, 0)
        style("Code", 9.5, INK, 0, 8, _MONO).element.pPr.insert(0, _element("shd", val="clear", fill=TINT))
        style("Rule", 4, INK, 0, 10).element.pPr.insert(0, _element("pBdr", _line("bottom")))
        # Word chooses the font for Han characters by this.
        language = (
            "ja-JP"
            if re.search("[\u3040-\u30ff]", text)
            else "ko-KR"
            if re.search("[가-힣]", text)
            else "zh-CN"
        )
        for usual in styles.element.xpath("w:docDefaults//w:lang"):
            usual.set(qn("w:eastAsia"), language)

    def _set_page(self, document: Document) -> None:
        section = self.docx.sections[0]
        section.page_width, section.page_height = map(Mm, document.paper)
        section.orientation = int(document.paper[0] > document.paper[1])
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Mm(MARGIN)
        section.different_first_page_header_footer = True
        for footer in (section.first_page_footer, section.footer):
            self._write(footer.paragraphs[0], [Run(document.foot)])
        numbered = section.footer.add_paragraph(style="Footer")
        numbered.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        numbered._p.append(_element("fldSimple", _element("r"), instr="PAGE"))
        if document.head:
            self._letterhead(section.first_page_header, document.head)

    def _letterhead(self, header: Any, blocks: list[Block]) -> None:
        """A logo stands on the left, and the words beside it on the right."""
        logo = next((block for block in blocks if isinstance(block, Picture)), None)
        cells = header.add_table(1, 2 if logo else 1, Mm(self._room[0])).rows[0].cells
        if logo:
            self._picture(cells[0].paragraphs[0], logo, self._room[0] / 3, LOGO_HEIGHT)
        for number, block in enumerate(block for block in blocks if isinstance(block, Paragraph)):
            paragraph = cells[-1].add_paragraph() if number else cells[-1].paragraphs[0]
            paragraph.style, paragraph.alignment = "Header", WD_ALIGN_PARAGRAPH.RIGHT if logo else None
            self._write(paragraph, block.runs, bold=bool(block.heading))
            for run in paragraph.runs if block.heading else ():
                run.font.size, run.font.color.rgb = Pt(15), RGBColor.from_string(ACCENT)
        rule = header.paragraphs[0]
        rule.style = "Rule"
        header._element.append(rule._p)

    def _paragraph(self, block: Paragraph) -> Any:
        style = (
            f"Heading {block.heading}"
            if block.heading
            else "Quote"
            if block.quoted
            else "List Paragraph"
            if block.depth
            else None
        )
        paragraph = self.docx.add_paragraph(style=style)
        if block.item:
            numbering = paragraph._p.get_or_add_pPr().get_or_add_numPr()
            numbering.get_or_add_ilvl().val = min(block.depth - 1, 8)
            numbering.get_or_add_numId().val = self._list(block.item, block.depth)
        if block.depth:
            paragraph.paragraph_format.left_indent = Pt(_INDENT * block.depth / 20)
            paragraph.paragraph_format.first_line_indent = Pt(-_HANGING / 20) if block.item else None
        self._write(paragraph, block.runs)
        return paragraph

    def _list(self, item: Item, depth: int) -> int:
        """Each list has a scheme of its own, or it would count on from the last."""
        if item.list_id not in self._lists:
            level = min(depth - 1, 8)
            rule = _element(
                "lvl",
                _element("start", val=1 if item.number is None else item.number),
                _element("numFmt", val="bullet" if item.number is None else "decimal"),
                _element("lvlText", val="•" if item.number is None else f"%{level + 1}."),
                _element("lvlJc", val="left"),
                _element("pPr", _element("ind", left=_INDENT * depth, hanging=_HANGING)),
                ilvl=level,
            )
            numbering, scheme = self.docx.part.numbering_part.element, 100 + item.list_id
            numbering.insert(0, _element("abstractNum", rule, abstractNumId=scheme))
            self._lists[item.list_id] = numbering.add_num(scheme).numId
        return self._lists[item.list_id]

    def _table(self, block: Table) -> None:
        if not (rows := block.shown_rows):
            return
        if self._after_table:  # Word would join the two.
            self.docx.add_paragraph()
        widths, scale = column_widths(block, _width_of, self._room[0], 4)
        table = self.docx.add_table(0, len(widths))
        table.autofit, settings = False, table._tbl.tblPr
        settings.find(qn("w:tblLayout")).addprevious(
            _element("tblBorders", _line("bottom"), _line("insideH"))
        )
        if block.right_to_left:
            settings.insert(0, _element("bidiVisual"))
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Mm(width)
        style = self.docx.styles["Table Text"].style_id
        for number, cells in enumerate(rows):
            row, is_heading = table.add_row(), block.has_headings and number == 0
            row._tr.get_or_add_trPr().extend([_element("cantSplit"), *[_element("tblHeader")] * is_heading])
            for cell, line, align in zip(row.cells, cells, block.aligns, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style
                # In a right-to-left paragraph, "right" means its end.
                if not right_to_left(plain(line)):
                    paragraph.alignment = _ALIGNS.get(
                        "right" if block.right_to_left and align == "left" else align
                    )
                self._write(paragraph, line, bold=is_heading)
                for run in paragraph.runs if scale < 1 else ():
                    run.font.size = Pt(int((_POINTS - 1) * scale * 2) / 2)
                if is_heading:
                    paragraph.paragraph_format.keep_with_next = True
                    cell._tc.get_or_add_tcPr().append(_element("shd", val="clear", fill=TINT))
        self._after_table = True

    def _picture(self, paragraph: Any, picture: Picture, width: float, height: float) -> None:
        size = picture_size(Image.open(io.BytesIO(picture.data)).size, width, height)
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.data), *map(Mm, size))
        shape._inline.docPr.set("descr", picture.description)

    def _write(self, paragraph: Any, line: Line, bold: bool = False) -> None:
        if mirrored := right_to_left(plain(line)):
            paragraph._p.get_or_add_pPr().insert_element_before(_element("bidi"), *_AFTER_BIDI)
        for run in line:
            for text, is_mirrored in _by_direction(run.text, mirrored):
                font = paragraph.add_run(text).font
                if run.bold or bold:
                    font.bold = font.cs_bold = True
                if run.italic:
                    font.italic = font.cs_italic = True
                if run.struck:
                    font.strike = True
                if run.code:
                    font.name = _MONO
                if is_mirrored:
                    font.rtl = True


def _by_direction(text: str, mirrored: bool) -> list[tuple[str, bool]]:
    """Word takes a run's direction from its mark. A sign between two directions has the paragraph's."""

    def carried(chars: str) -> list[bool]:
        """At each place, the direction of the last letter."""
        last = mirrored
        return [last := _MIRRORS.get(unicodedata.bidirectional(char), last) for char in chars]

    before, after = carried(text), carried(text[::-1])[::-1]
    settled = [one if one == other else mirrored for one, other in zip(before, after, strict=True)]
    groups = itertools.groupby(zip(text, settled, strict=True), lambda pair: pair[1])
    return [("".join(char for char, _ in group), direction) for direction, group in groups]


def _width_of(text: str) -> float:
    """A generous guess, since the reader's machine has the fonts."""
    return sum(3.6 if unicodedata.east_asian_width(char) in "WF" else 2.4 for char in text)
