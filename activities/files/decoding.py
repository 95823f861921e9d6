"""A text file as a model should get it, whichever program saved it."""

import re

from schemas.charsets import Decoded, to_text


def decode_text(data: bytes, code_page: str = "", label: str | None = None) -> Decoded:
    """With plain line ends, and without the marks and padding of joined or very old files."""
    found = to_text(data, label, code_page)
    return found._replace(
        text=re.sub("\r\r?\n|\r", "\n", re.sub("[\0\ufeff]", "", found.text).rstrip("\x1a"))
    )
