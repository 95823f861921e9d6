"""A document's tables as a workbook, a sheet for each, or as CSV."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any

from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from activities.documents.blocks import RULE, TINT, Code, Document, Paragraph, Picture, Table, plain
from activities.documents.values import Number, Value, column_values
from activities.files.readers.base import Unreadable

_LONGEST_CELL, _LONGEST_NAME, _WIDEST, _PICTURE_PIXELS = 32_767, 31, 60, 680
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass
class _Sheet:
    name: str
    table: Table
    words: list[str] = field(default_factory=list)
    """The text around the table. It goes underneath, so that the headings are in row 1."""
    pictures: list[Picture] = field(default_factory=list)


def workbook(document: Document) -> bytes:
    book = Workbook()
    book.remove(book.active)
    book.properties.title, book.properties.creator = document.title, ""
    book.properties.created = book.properties.modified = document.made.replace(tzinfo=None)
    for sheet in _sheets(document):
        name = (
            " ".join(re.sub(r"[\\/?*\[\]:]", " ", sheet.name).split())[:_LONGEST_NAME].strip("' ") or "Sheet"
        )
        if name.lower() in ("history", *map(str.lower, book.sheetnames)):
            name = f"{name[: _LONGEST_NAME - 6]} ({len(book.sheetnames) + 1})"
        if name != sheet.name and sheet.name:
            sheet.words.insert(0, sheet.name)
        _fill(book.create_sheet(name), sheet)
    # Not `book.save`, which stamps the time, and so would make a second file on a retry.
    ExcelWriter(book, zipfile.ZipFile(out := io.BytesIO(), "w")).save()
    return out.getvalue()


def commas(document: Document) -> bytes:
    first, *others = _sheets(document)
    if others or first.words or first.pictures:
        raise Unreadable("A CSV file holds one table and nothing else. Make an .xlsx.")
    rows = ([_inert(plain(cell)) for cell in row] for row in first.table.shown_rows)
    csv.writer(out := io.StringIO()).writerows(rows)
    # Without the mark, Excel reads it in the machine's old code page.
    return out.getvalue().encode("utf-8" if out.getvalue().isascii() else "utf-8-sig")


def _inert(text: str) -> str:
    # In much of Europe Excel splits at semicolons, whatever the quotes, so a cell may begin after one.
    return "".join(
        f"'{part}" if part.startswith(_FORMULA) and not isinstance(column_values([part])[0], Number) else part
        for part in re.split(r"(?<=[;\n])", text)
    )


def _sheets(document: Document) -> list[_Sheet]:
    sheets: list[_Sheet] = []
    name, words, pictures = "", list[str](), list[Picture]()
    for block in document.blocks:
        # What follows a table is its own, until the next heading.
        last = sheets[-1] if sheets and not name else None
        match block:
            case Paragraph(heading=1 | 2 | 3 | 4 | 5 | 6):
                words, name = [*words, *[name] * bool(name)], plain(block.runs)
            case Paragraph():
                label = f"{block.item.label} " if block.item else ""
                (last.words if last else words).append(label + plain(block.runs))
            case Code():
                (last.words if last else words).append(block.text)
            case Picture() if last or not block.table:
                (last.pictures if last else pictures).append(block)
            case Picture(table=Table() as table) | (Table() as table):
                pictures += [block] if isinstance(block, Picture) else []
                sheets.append(_Sheet(name, table, words, pictures))
                name, words, pictures = "", [], []
    if not sheets:
        raise Unreadable("It has no table. Write one in Markdown, with a line of |---| under its headings.")
    sheets[-1].words += filter(None, [name, *words])
    sheets[-1].pictures += pictures
    return sheets


def _fill(sheet: Any, content: _Sheet) -> None:
    table = content.table
    rows, headed = table.shown_rows, table.has_headings
    for column, (lines, align) in enumerate(
        zip(zip(*rows, strict=True), table.aligns, strict=False), start=1
    ):
        texts = [*map(plain, lines)]
        for row, value in enumerate([*texts[:headed], *column_values(texts[headed:])], start=1):
            line, is_heading = lines[row - 1], headed and row == 1
            cell = _put(sheet.cell(row, column), texts[row - 1] if any(run.code for run in line) else value)
            wraps = "\n" in texts[row - 1] or len(texts[row - 1]) > _WIDEST
            cell.alignment = Alignment(
                horizontal=None if table.right_to_left else align, vertical="top", wrap_text=wraps
            )
            if is_heading or (line and all(run.bold for run in line)):
                cell.font = Font(name="Calibri", size=11, bold=True)
            if is_heading:
                cell.fill = PatternFill("solid", fgColor=TINT)
                cell.border = Border(bottom=Side("thin", color=RULE))
        widest = max(len(text) + sum(char > "\u2e7f" for char in text) for text in texts)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(widest + 4, 12), _WIDEST)
    if headed:
        sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    beneath = "\n".join(content.words).splitlines()
    for row, words in enumerate(beneath, start=len(rows) + 2):
        _put(sheet.cell(row, 1), words)
    row = len(rows) + len(beneath) + 3
    for picture in content.pictures:
        image = Image(io.BytesIO(picture.data))
        scale = min(1, _PICTURE_PIXELS / image.width)
        image.width, image.height = image.width * scale, image.height * scale
        sheet.add_image(image, f"A{row}")
        row += int(image.height / 20) + 2
    sheet.sheet_view.rightToLeft = table.right_to_left
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def _put(cell: Any, value: Value) -> Any:
    match value:
        case Number():
            share = value.after.strip() == "%"
            cell.value = float(f"{value.value / 100:.15g}") if share else value.value
            digits = (
                "#,##0" if value.grouped or value.before or value.after else "0"
            ) + f".{'0' * value.places}".rstrip(".")
            after = "%" if share else f'"{value.after}"' * bool(value.after)
            cell.number_format = f'"{value.before}"' * bool(value.before) + digits + after
        case datetime():
            cell.value, cell.number_format = value, "yyyy-mm-dd hh:mm" + ":ss" * bool(value.second)
        case date():
            cell.value, cell.number_format = value, "yyyy-mm-dd"
        case time():
            cell.value, cell.number_format = value, "hh:mm" + ":ss" * bool(value.second)
        case _ if len(value) > _LONGEST_CELL:
            raise Unreadable(f"A cell holds {_LONGEST_CELL:,} characters at most.")
        case _ if value:
            cell.value = value
            # The library would take =… for a formula, and #N/A for an error. The prefix outlasts an edit.
            cell.data_type, cell.quotePrefix = "s", value.startswith(_FORMULA)
    return cell
