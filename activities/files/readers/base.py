"""What a reader is given, and what it gives back."""

import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from activities.files.decoding import decode_text, is_text

__all__ = ["Reader", "Reading", "Source", "Unreadable", "is_text", "table"]

MOST_UNPACKED = 300 << 20
"""Bytes that a zipped document, such as a Word or Excel file, may hold."""
_MOST_MEMBERS = 20_000
_COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


class Unreadable(Exception):
    """Its message is a sentence for the operator."""


@dataclass
class Reading:
    text: str = ""
    images: list[str] = field(default_factory=list)
    """In base64, as `images.fitted` makes them."""
    image_type: str = "image/jpeg"
    notes: list[str] = field(default_factory=list)
    """Sentences on what was guessed, worked out or left out."""
    media_type: str = ""


@dataclass(frozen=True)
class Source:
    data: bytes
    name: str = ""
    max_chars: int = 2_000_000
    """A reader may stop once it has more than this."""
    images: bool = True
    code_page: str = ""

    @property
    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.data)

    @property
    def ending(self) -> str:
        return self.name.rpartition(".")[2].lower()

    @cached_property
    def members(self) -> dict[str, int]:
        """If it is a zip file, what it holds, with each one's unpacked size."""
        if not self.data.startswith(b"PK\3\4") or self.data.count(b"PK\1\2") > _MOST_MEMBERS:
            return {}
        try:
            with zipfile.ZipFile(self.stream) as archive:
                return {member.filename: member.file_size for member in archive.infolist()}
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            return {}

    def open_document(self, kind: str) -> str | None:
        """The media type, if it is that kind of OpenDocument file. Those begin by saying so."""
        media_type = f"application/vnd.oasis.opendocument.{kind}"
        return (
            media_type if "content.xml" in self.members and media_type.encode() in self.data[:200] else None
        )

    def has_stream(self, name: str) -> bool:
        """Whether it is a compound file, as Office wrote before 2007, with a part of that name."""
        return self.data.startswith(_COMPOUND) and f"{name}\0".encode("utf-16-le") in self.data

    def decoded(self) -> Reading:
        text, encoding, guessed = decode_text(self.data, self.code_page)
        doubt = f"Its encoding was guessed: {encoding}. If letters look wrong, set files.code_page."
        return Reading(text, notes=[doubt] if guessed else [])


class Reader(Protocol):
    """A module in this package with these two functions."""

    def recognise(self, source: Source) -> str | None:
        """The media type, if the content is this reader's. It runs in the agent, so it parses nothing."""

    def read(self, source: Source) -> Reading:
        """It runs in the confined process, and imports its libraries there."""


def table(rows: Iterable[Sequence[str]], max_chars: int) -> str:
    """As comma-separated lines, which both a model and its code can read. Empty edges are left out."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    blank = 0
    for row in rows:
        width = next((at for at in range(len(row), 0, -1) if row[at - 1]), 0)
        if not width:
            blank += 1
            continue
        out.write("\n" * blank)
        writer.writerow(row[:width])
        blank = 0
        if out.tell() > max_chars:
            break
    return out.getvalue().removesuffix("\n")
