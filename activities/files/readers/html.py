"""A saved page or an export, whole. Unlike a fetched article, any part of it may be the point."""

import base64
import re
from functools import partial

from activities.files.readers.base import Reading, Source
from schemas.charsets import declared, is_text
from schemas.html_text import html_text

_OPENING = re.compile(
    rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*){0,5}"
    rb"<(?:!doctype\s+html|html|head|body|table|meta)\b",
    re.IGNORECASE | re.DOTALL,
)


def recognise(source: Source) -> str | None:
    head = source.data[:2_048].replace(b"\0", b"")
    looks_so = _OPENING.match(head) or (source.ending in ("html", "htm") and b"<" in head)
    return "text/html" if looks_so and is_text(source.data) else None


def read(source: Source) -> Reading:
    reading = source.decoded(declared(source.data))

    def picture(address: str, description: str) -> str:
        if inline := re.match("data:image/[^,]*;base64,", address):
            return reading.picture(partial(base64.b64decode, address[inline.end() :]), description)
        return f"[Image: {description}]" if description else "[Image]"

    reading.text = html_text(reading.text, with_title=True, picture=picture)
    return reading
