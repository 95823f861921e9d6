"""Having a document made. The confined process is handed all that the text may use."""

import asyncio
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from activities.documents.order import FORMS, Made, Order
from activities.files.cabinet import Files
from activities.files.readers import images
from activities.files.readers.base import Source
from activities.files.reading import Unreadable, confined
from activities.runtime import extras
from character.files import read_text
from schemas.base import CheckStatus
from schemas.errors import OperatorError
from schemas.files import MOST_FILES
from schemas.text import well_formed

LETTERHEAD = "letterhead.md"
PDF_EXTRA = "pdf"
_NO_PDF = "No PDF can be made until `springdrift setup --pdf yes` has installed its library."

_CHILD = Path(__file__).with_name("child.py")
_PICTURE = re.compile(r"!\[[^\]]{0,500}\]\(\s*([^\s()]+)")
_WITH_LETTERHEAD = ("pdf", "docx")


class Documents:
    def __init__(self, files: Files, identity: Path) -> None:
        self._files, self._identity = files, identity

    async def make(self, name: str, text: str, now: datetime, with_letterhead: bool = True) -> Made:
        """The name's ending gives the format. It raises `Unreadable`, with what to change."""
        title, _, form = name.strip().rpartition(".")
        if (form := form.lower()) not in FORMS:
            raise Unreadable(f"Its name must end in .{', .'.join(FORMS)}. For a text file, use attach_file.")
        if form == "pdf" and extras.missing(PDF_EXTRA):
            raise Unreadable(f"{_NO_PDF} Tell the operator. A .docx can be made now.")
        settings = self._files.settings
        order = Order(
            form=form, text=well_formed(text), made=now, title=well_formed(title), paper=settings.paper
        )
        order.pictures = await asyncio.to_thread(self._pictures, text)
        if with_letterhead and form in _WITH_LETTERHEAD:
            order.letterhead, order.logos = await asyncio.to_thread(letterhead, self._identity)
        request, seconds = order.model_dump_json().encode(), settings.parse_seconds
        return Made.model_validate(
            await confined(_CHILD, {}, request, seconds, "files.parse_seconds", "It was not laid out")
        )

    def _pictures(self, text: str) -> dict[str, bytes]:
        ids = {address for address in _PICTURE.findall(text) if re.fullmatch("file-[0-9a-f]+", address)}
        if len(ids) > MOST_FILES:
            raise Unreadable(f"A document may have at most {MOST_FILES} pictures.")
        if unknown := [file_id for file_id in ids if not self._files.get(file_id)]:
            raise Unreadable(f"There is no file {unknown[0]}.")
        return {file_id: self._files.data(file_id) for file_id in ids}


def letterhead(identity: Path) -> tuple[str, dict[str, bytes]]:
    """The operator's, if they keep one, and the pictures beside it that it names. It raises `Unreadable`."""
    if not (path := identity / LETTERHEAD).exists():
        return "", {}
    try:
        text = read_text(path)
        return text, {name: (identity / Path(name).name).read_bytes() for name in _PICTURE.findall(text)}
    except OperatorError as error:
        raise Unreadable(str(error)) from None
    except OSError as error:
        raise Unreadable(
            f"{LETTERHEAD} names {error.filename}, which cannot be read: {error.strerror}."
        ) from None


def check_letterhead(identity: Path) -> Iterator[tuple[CheckStatus, str]]:
    """What `doctor` says of it, if there is one."""
    if extras.missing(PDF_EXTRA):
        yield "note", _NO_PDF
    try:
        text, logos = letterhead(identity)
    except Unreadable as error:
        yield "fail", str(error)
        return
    if odd := [name for name, data in logos.items() if not images.recognise(Source(data))]:
        yield "fail", f"{LETTERHEAD} names {odd[0]}, which is not a picture such as a PNG or a JPEG."
    elif text:
        yield "ok", f"PDF and Word files are headed by {identity / LETTERHEAD}."
