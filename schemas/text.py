"""Keeping text as text: in JSON, in prompt markup and when it is cut short."""

import json
import re
from collections.abc import Mapping
from xml.sax import saxutils

NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def well_formed(text: str) -> str:
    """Replace lone surrogates, which UTF-8 cannot carry, with U+FFFD."""
    if text.isascii():
        return text
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def escape(text: str) -> str:
    """Text for the inside of an XML element: it cannot open or close a tag."""
    return saxutils.escape(NOT_XML.sub("\ufffd", text))


def attribute(text: str) -> str:
    """Text as an XML attribute value, with its double quotes."""
    quoted = escape(text).replace('"', "&quot;").replace("\n", "&#10;").replace("\r", "&#13;")
    return f'"{quoted}"'


def attributes(values: Mapping[str, object]) -> str:
    """Each value that is not empty, after a space, on one bounded line. The keys are our own."""
    return "".join(f" {key}={attribute(headline(str(value), 300))}" for key, value in values.items() if value)


def in_json(text: str, ascii_only: bool = False) -> str:
    """As it stands between the quotes of a JSON string."""
    return json.dumps(text, ensure_ascii=ascii_only)[1:-1]


def clip(text: str, limit: int) -> str:
    """At most `limit` characters, ending in an ellipsis if any were dropped."""
    return text if len(text) <= limit else text[: max(limit - 1, 0)] + "…"[:limit]


def headline(text: str, limit: int = 80) -> str:
    """One printable line, for a summary or a listing."""
    words = " ".join(text[: limit * 8].split())
    if not words.isprintable():
        words = "".join(char if char.isprintable() else "\ufffd" for char in words)
    return clip(words, limit)
