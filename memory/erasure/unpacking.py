"""The text in a file that no reader has read, or that a reader passed over."""

import contextlib
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO

from memory.erasure.needles import Needles

_RARE_IN_BINARY = 6
"""Bytes. Anything shorter is in one photograph or another by chance."""
_MOST_BYTES = 100_000_000
"""Unpacked from one file."""
_DEEPEST = 3
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""The library unpacks the others whole, whatever is asked for. So those are left to the confined reader."""
_TAG = re.compile(rb"<[^<>]{1,2000}>")
_UNREADABLE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def in_bytes(needles: Needles, data: bytes) -> bool:
    return any(
        b"\0" not in held or len(found.encode()) >= _RARE_IN_BINARY
        for held in readings(data)
        for found in needles.found_in(held)
    )


def readings(data: bytes) -> Iterator[bytes]:
    """It, and all that is packed in it, each as it is and in UTF-8."""
    waiting, room = [(data, 0)], _MOST_BYTES
    while waiting:
        data, depth = waiting.pop()
        yield data
        if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
            for member in _members(data, room) if depth < _DEEPEST else ():
                waiting.append((member, depth + 1))
                room -= len(member)
        elif data.startswith(b"<"):  # A word processor splits a word wherever its style changes.
            yield _TAG.sub(b"", data)
        for encoding in _other_encodings(data):
            yield data.decode(encoding, "replace").encode()


def _other_encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return ("utf-16",)
    if b"\0" in data[:200]:
        return ("utf-16-le", "utf-16-be") if b"\0\0" not in data[:200] else ()
    return () if data.isascii() else ("cp1252",)


def _members(data: bytes, room: int) -> Iterator[bytes]:
    with contextlib.suppress(*_UNREADABLE):
        if not data.startswith(b"PK"):
            yield gzip.GzipFile(fileobj=BytesIO(data)).read(room)
            return
        with zipfile.ZipFile(BytesIO(data)) as archive:
            for member in (it for it in archive.infolist() if it.compress_type in _BOUNDED):
                with contextlib.suppress(*_UNREADABLE), archive.open(member) as file:
                    room -= len(content := file.read(room))
                    yield content
