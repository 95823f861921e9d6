"""LibreOffice's documents and presentations. Its spreadsheets are in `sheets`."""

import zipfile
from collections.abc import Iterator
from typing import Any

from activities.files.readers.base import Reading, Source, Unreadable, table

_SPACES = {"s": " ", "tab": "\t", "line-break": "\n", "p": " "}


def recognise(source: Source) -> str | None:
    return source.open_document("text") or source.open_document("presentation")


def read(source: Source) -> Reading:
    from lxml import etree  # type: ignore[import-untyped]

    with zipfile.ZipFile(source.stream) as archive:
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise Unreadable("It needs a password. Save a copy without one.")
        tree = etree.fromstring(archive.read("content.xml"), etree.XMLParser(resolve_entities=False))
    return Reading("\n\n".join(filter(None, _blocks(tree.find("{*}body"), source.max_chars))))


def _blocks(parent: Any, max_chars: int) -> Iterator[str]:
    for element in parent:
        match _name(element):
            case "p" | "h":
                yield _text(element).strip()
            case "table":
                rows = element.iter("{*}table-row")
                yield table(([_text(cell).strip() for cell in row] for row in rows), max_chars)
            case "tracked-changes":  # It holds the text that was deleted.
                pass
            case name:
                if name == "page":
                    yield f"[Slide {parent.findall('{*}page').index(element) + 1}]"
                yield from _blocks(element, max_chars)


def _text(element: Any) -> str:
    inside = (_SPACES.get(_name(child), "") + _text(child) + (child.tail or "") for child in element)
    return (element.text or "") + "".join(inside)


def _name(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]
