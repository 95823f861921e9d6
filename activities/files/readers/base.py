"""What a reader is given, and what it gives back."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from activities.files.decoding import decode_text
from schemas.text import clip, headline

MOST_UNPACKED = 300 << 20
"""Bytes that a zipped document, such as a Word or Excel file, may hold."""
MOST_MEMBERS = 20_000
_COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_STREAMS = {
    "msg": "__properties_version1.0",
    "ppt": "PowerPoint Document",
    "doc": "WordDocument",
    "xls": "Workbook",
}
"""Each kind of compound file, before those that it is likely to have inside it."""

Load = Callable[[], bytes]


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
    incomplete: bool = False
    """The text lacks something: what its pictures show, or a file inside it."""
    pictures: list[Load] = field(default_factory=list)
    """Those inside a document, which are shown on request. They stay in the confined process."""
    enclosed: dict[str, Load] = field(default_factory=dict)
    """The files inside it, by name. Each is read in turn, and its text follows."""

    def picture(self, load: Load, description: str = "") -> str:
        """The mark to put where it stood."""
        self.pictures.append(load)
        return (
            f"[Picture {len(self.pictures)}{': ' * bool(description.strip())}{' '.join(description.split())}]"
        )

    def enclose(self, name: str, load: Load) -> str:
        """The name that it goes by, since two attachments can have the same."""
        name = headline(name, 300) or "unnamed"
        name = f"{len(self.enclosed) + 1}-{name}" if name in self.enclosed else name
        self.enclosed[name] = load
        return name


@dataclass(frozen=True)
class Source:
    data: bytes
    name: str = ""
    max_chars: int = 2_000_000
    """A reader may stop once it has more than this."""
    images: bool = True
    code_page: str = ""
    max_bytes: int = 50 << 20
    """Of one file inside it."""

    @property
    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.data)

    @property
    def ending(self) -> str:
        return self.name.rpartition(".")[2].lower()

    @property
    def is_crowded(self) -> bool:
        """Told without listing a zip's files, which takes long when there are very many."""
        return self.data.count(b"PK\1\2") > MOST_MEMBERS

    @cached_property
    def members(self) -> dict[str, int]:
        """If it is a zip file, what it holds, with each one's unpacked size."""
        if not self.data.startswith(b"PK\3\4") or self.is_crowded:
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

    @cached_property
    def compound(self) -> str | None:
        """If it is a compound file, the ending of its kind. Where it holds another, its name decides."""
        kinds = [kind for kind, stream in _STREAMS.items() if self.has_stream(stream)]
        return self.ending if self.ending in kinds else next(iter(kinds), None)

    def decoded(self, label: str | None = None) -> Reading:
        text, encoding, guessed = decode_text(self.data, self.code_page, label)
        doubt = f"Its encoding was guessed: {encoding}. If letters look wrong, set files.code_page."
        return Reading(text, notes=[doubt] if guessed else [])


class Reader(Protocol):
    """A module in this package with these two functions."""

    def recognise(self, source: Source) -> str | None:
        """The media type, if the content is this reader's. It runs in the agent, so it parses nothing."""

    def read(self, source: Source) -> Reading:
        """It runs in the confined process, and imports its libraries there."""


def deletions(passages: Sequence[str]) -> list[str]:
    """The note on a document's tracked changes, if any took words out."""
    note = f"Tracked changes are shown as accepted. Deleted: {clip(' | '.join(passages), 2_000)}"
    return [note] if any(passages) else []


def with_address(words: str, address: str) -> str:
    """A link's words. One that leads to another place in the file needs no more."""
    outside = re.match("https?:|mailto:", address) and address.removeprefix("mailto:") not in words
    return f"{words} ({address})" if outside else words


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
