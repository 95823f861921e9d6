"""The text of a page, PDF or plain file. `reading.py` runs it as a script, in the confined process."""

import re
from typing import Any, NamedTuple

from activities.files.child import answer, read
from activities.files.decoding import decode_text
from activities.files.readers import pdf
from activities.files.readers.base import Source, Unreadable
from schemas.charsets import MARKS, declared

_HTML = re.compile(r"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype\s+html|html|head|body|!--)", re.IGNORECASE)
_UNDECLARED = ("", "application/octet-stream", "binary/octet-stream")
_TEXTUAL = re.compile(r"^text/|[/+](?:(?:x-)?(?:nd)?json|xml|(?:x-)?yaml|toml|javascript|x-sh|x-tex)$")


class Document(NamedTuple):
    text: str
    title: str = ""
    date: str = ""


def parse(body: bytes, content_type: str, url: str, max_chars: int) -> Document:
    kind = content_type.partition(";")[0].strip().lower()
    if body[:1_024].lstrip().startswith(b"%PDF-") or (kind.endswith("pdf") and b"%PDF-" in body[:1_024]):
        return _pdf(body, max_chars)
    source = Source(body, max_chars=max_chars, images=False)
    if source.members:
        return Document(read(source).text)
    # A paywall answers for a PDF with a page of its own, under either type.
    unsure = kind in _UNDECLARED or kind.endswith("pdf")
    binary = b"\0" in body[:1_024] and not body.startswith(tuple(MARKS))
    if binary if unsure else not _TEXTUAL.search(kind):
        raise Unreadable(f"It is {kind or 'binary'}. Only HTML, PDF, Office files and text can be read.")
    text = decode(body, content_type)
    if not text.strip():
        raise Unreadable("It is empty.")
    return _html(text, url) if "html" in kind or (unsure and _HTML.match(text)) else Document(text)


def decode(body: bytes, content_type: str) -> str:
    """In a browser's order: byte-order mark, header, the document's own word, and then a guess."""
    return decode_text(body, label=declared(body, content_type)).text


def _html(markup: str, url: str) -> Document:
    import trafilatura

    # lxml refuses text that still declares an encoding.
    markup = re.sub(r"\A\s*<\?xml[^>]*>", "", markup)
    tree = trafilatura.load_html(markup)
    if tree is None:
        tree = trafilatura.load_html(f"<html><body>{markup}</body></html>")
    # The extensive search would take a copyright notice for the date.
    about = trafilatura.extract_metadata(tree, url, extensive=False)
    text = trafilatura.extract(tree, url, output_format="markdown", include_links=True, favor_recall=True)
    if not (text := text or trafilatura.html2txt(markup)).strip():
        raise Unreadable("The page has no readable text. It may need JavaScript, which is not run.")
    return Document(text, about.title or "", about.date or "")


def _pdf(body: bytes, max_chars: int) -> Document:
    return Document(pdf.read(Source(body, max_chars=max_chars, images=False)).text, pdf.title(body))


def _work(job: dict[str, Any], body: bytes) -> dict[str, Any]:
    found = parse(body, job["content_type"], job["url"], job["max_chars"])
    return found._replace(text=found.text[: job["max_chars"] + 1])._asdict()


def main() -> None:
    answer(_work, "Its text could not be read.")


if __name__ == "__main__":
    main()
