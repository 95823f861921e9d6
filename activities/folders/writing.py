"""What a file holds after a change. It keeps its encoding and its line ends."""

import codecs
from dataclasses import dataclass

from activities.files.decoding import decode_text
from memory.folders.grants import FolderError
from schemas.charsets import is_text
from schemas.ids import hashed
from schemas.text import well_formed

WRITABLE = (".md", ".markdown", ".txt", ".text", ".org", ".rst", ".adoc", ".csv", ".tsv")
"""Notes and tables. Anything that a program might run or obey is left out."""
SAVABLE = (
    *WRITABLE,
    *(".pdf", ".docx", ".xlsx", ".pptx", ".doc", ".xls", ".ppt", ".odt", ".ods", ".odp", ".rtf", ".epub"),
    *(".png", ".jpg", ".jpeg", ".gif", ".webp", ".heic", ".avif", ".tif", ".tiff", ".bmp"),
    *(".ogg", ".oga", ".mp3", ".m4a", ".wav", ".flac", ".mp4", ".mov", ".webm"),
    *(".eml", ".msg", ".ics", ".vcf", ".zip"),
)
"""What a kept file may be saved as. No program, script, page or setting is among them."""
_BIG_ENDIAN = {codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF32_BE: "utf-32-be"}


@dataclass(frozen=True)
class Change:
    text: str
    append: bool = False
    old: str = ""
    version: str = ""


@dataclass(frozen=True)
class Changed:
    data: bytes
    text: str
    earlier: str | None


def version_of(data: bytes) -> str:
    return hashed(data, 10)


def changed(before: bytes | None, change: Change, code_page: str) -> Changed:
    """Raises `FolderError`, with a sentence that follows the file's path."""
    new = well_formed(change.text).replace("\r\n", "\n")
    if change.append and change.old:
        raise FolderError("can be added to, or have a passage replaced, but not both at once.")
    if before is None:
        if change.old or change.version:
            raise FolderError("does not exist, or has been moved or deleted since you read it.")
        return Changed(new.encode(), new, None)
    if change.version and change.version != version_of(before):
        raise FolderError("has changed since you read it. Read it again.")
    if not is_text(before):
        raise FolderError("is not text.")
    plain, encoding, _ = decode_text(before, code_page)
    encoding = next((form for mark, form in _BIG_ENDIAN.items() if before.startswith(mark)), encoding)
    try:
        earlier = before.decode(encoding)
        ending = "\r\n" if "\r\n" in earlier else "\n"
        text = _edited(earlier, change, new.replace("\n", ending), ending, bool(plain.strip()))
        return Changed(text.encode(encoding), text, earlier)
    except UnicodeError:
        raise FolderError(f"is saved as {encoding}, which cannot hold all of this text.") from None


def _edited(earlier: str, change: Change, new: str, ending: str, has_text: bool) -> str:
    if change.append:
        return earlier + (ending if has_text and not earlier.endswith("\n") else "") + new
    if change.old:
        old = change.old.replace("\r\n", "\n").replace("\n", ending)
        if (count := earlier.count(old)) != 1:
            raise FolderError(f"holds that passage {count} times, and it must hold it once. Read it again.")
        return earlier.replace(old, new)
    if has_text and not change.version:
        raise FolderError("exists. Append to it, replace a passage, or read it and give its version.")
    return "\ufeff" * earlier.startswith("\ufeff") + new
