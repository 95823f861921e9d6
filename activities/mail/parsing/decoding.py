"""From a mail's bytes to text, whatever it claims about them."""

import binascii
import contextlib
import re
from collections.abc import Mapping
from email.errors import HeaderParseError
from email.header import decode_header

from schemas import charsets

_WORD = r"=\?[^?\s]{1,40}\?[bBqQ]\?[^?]*\?="
_ENCODED_WORDS = re.compile(rf"{_WORD}(?:\s*{_WORD})*")
_NOT_BASE64 = re.sub(rb"[A-Za-z0-9+/=]", b"", bytes(range(256)))
_MOST_RUNS = 100_000
_FOOTER = re.compile(rb"\n\r?\n(?=[^\n]{0,200}?(?:[-_]|[^\s] +[^\s]))")
"""A list or a scanner may add plain lines after an encoded body."""
_UNSEEN = {"script", "style", "title", "template"}
_BREAKS = {"br", "div", "li", "tr", "dt", "dd"}
_PARAGRAPHS = {"p", "blockquote", "pre", "table", "ul", "ol", "hr", "h1", "h2", "h3", "h4", "h5", "h6"}


def decode(data: bytes, charset: str | None = None) -> str:
    return charsets.decode(data, charset)


def from_base64(body: bytes, *, text: bool) -> bytes:
    """The library stops at the first padding, and leaves a body encoded that is one character too long."""
    encoded, *footer = _FOOTER.split(body, 1)
    runs = (run.replace(b"=", b"") for run in encoded.translate(None, _NOT_BASE64).split(b"=", _MOST_RUNS))
    data = b"".join(binascii.a2b_base64(run[: len(run) - (len(run) % 4 == 1)] + b"==") for run in runs)
    return b"\n\n".join([data, *footer]) if text else data


def header_text(value: str) -> str:
    """With its encoded words decoded. The result may hold line breaks."""

    def decoded(run: re.Match[str]) -> str:
        try:
            pieces = decode_header(" ".join(run[0].split()))
        except (HeaderParseError, ValueError):
            return run[0]
        return "".join(piece if isinstance(piece, str) else decode(piece, name) for piece, name in pieces)

    return _ENCODED_WORDS.sub(decoded, value)


def html_text(markup: str) -> str:
    from lxml import etree  # type: ignore[import-untyped]

    text = _Text()
    with contextlib.suppress(etree.LxmlError):
        parser = etree.HTMLParser(target=text, encoding="utf-8")
        parser.feed(markup.encode(errors="replace"))
        parser.close()
    lines = (" ".join(line.split()) for line in "".join(text.pieces).split("\n"))
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()


class _Text:
    """A parser target, so that no tree is built and nesting costs nothing."""

    def __init__(self) -> None:
        self.pieces: list[str] = []
        self._unseen = self._preformatted = 0
        self._link = ""

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._unseen += tag in _UNSEEN
        self._preformatted += tag == "pre"
        self.pieces.append("\n\n" if tag in _PARAGRAPHS else "\n" if tag in _BREAKS else "")
        if tag == "a":
            self._link = attributes.get("href", "")

    def end(self, tag: str) -> None:
        self._unseen -= tag in _UNSEEN
        self._preformatted -= tag == "pre"
        if tag == "a" and self._link.startswith(("http:", "https:")) and self._link != self.pieces[-1]:
            self.pieces.append(f" ({self._link[:300]})")
        self.pieces.append("\n\n" if tag in _PARAGRAPHS else " " if tag in ("td", "th", "div") else "")

    def data(self, text: str) -> None:
        if not self._unseen:
            self.pieces.append(text if self._preformatted else text.replace("\n", " "))

    def close(self) -> None:
        pass
