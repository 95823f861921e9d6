"""The text of a page, PDF or plain file. `reading.py` runs it as a script, so it imports nothing of ours.

Standard input is one line of JSON, then the bytes. Standard output is JSON.
"""

import codecs
import contextlib
import io
import json
import re
import resource
import signal
import sys
from typing import NamedTuple

_MEMORY_BYTES = 1_500_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_IN_HEADER = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_IN_MARKUP = re.compile(
    r"""(?:<meta\s[^>]{0,300}?charset|<\?xml\s[^>]{0,100}?encoding)\s*=\s*["']?\s*([\w.:-]+)""", re.IGNORECASE
)
_LABELS = {
    "iso-8859-8-i": "iso-8859-8",
    "windows-31j": "cp932",
    "windows-874": "cp874",
    "windows-949": "cp949",
}
"""Names on the web that Python does not know."""
_SUPERSETS = {
    "ascii": "cp1252",
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "tis-620": "cp874",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "big5hkscs",
}
"""What browsers use when a page declares the other, and so what pages really hold."""
_HTML = re.compile(r"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype\s+html|html|head|body|!--)", re.IGNORECASE)
_UNDECLARED = ("", "application/octet-stream", "binary/octet-stream")
_TEXTUAL = re.compile(r"^text/|[/+](?:(?:x-)?(?:nd)?json|xml|(?:x-)?yaml|toml|javascript|x-sh|x-tex)$")


class Unreadable(Exception):
    pass


class Document(NamedTuple):
    text: str
    title: str = ""
    date: str = ""


def parse(body: bytes, content_type: str, url: str, max_chars: int) -> Document:
    kind = content_type.partition(";")[0].strip().lower()
    if body[:1_024].lstrip().startswith(b"%PDF-") or (kind.endswith("pdf") and b"%PDF-" in body[:1_024]):
        return _pdf(body, max_chars)
    # A paywall answers for a PDF with a page of its own, under either type.
    unsure = kind in _UNDECLARED or kind.endswith("pdf")
    binary = b"\0" in body[:1_024] and not body.startswith(tuple(_MARKS))
    if binary if unsure else not _TEXTUAL.search(kind):
        raise Unreadable(f"It is {kind or 'binary'}. Only HTML, PDF and text can be read.")
    text = decode(body, content_type)
    if not text.strip():
        raise Unreadable("It is empty.")
    return _html(text, url) if "html" in kind or (unsure and _HTML.match(text)) else Document(text)


def decode(body: bytes, content_type: str) -> str:
    """In a browser's order: byte-order mark, header, the document's own word, and then a guess."""
    labels = [codec for mark, codec in _MARKS.items() if body.startswith(mark)]
    labels += _IN_HEADER.findall(content_type)
    # Markup that can be read as ASCII is not UTF-16, whatever it says.
    own = _IN_MARKUP.findall(body[:16_384].decode("latin-1"))
    labels += (label for label in own if not label.lower().startswith("utf-16"))
    for label in map(str.lower, labels):
        with contextlib.suppress(LookupError, ValueError):
            codec = codecs.lookup(_LABELS.get(label, label.removeprefix("x-"))).name
            return body.decode(_SUPERSETS.get(codec, codec), "replace")
    with contextlib.suppress(UnicodeDecodeError):
        return body.decode()
    from charset_normalizer import from_bytes

    guess = from_bytes(body).best()
    return str(guess) if guess else body.decode("cp1252", "replace")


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
    from pypdf import PdfReader

    reader, pages, chars = PdfReader(io.BytesIO(body)), [], 0
    if reader.is_encrypted and not reader.decrypt(""):
        raise Unreadable("The PDF needs a password.")
    for number, page in enumerate(reader.pages, start=1):
        if text := page.extract_text().strip():
            pages.append(f"[Page {number}]\n{text}")
        if (chars := chars + len(text)) > max_chars:
            break
    if not pages:
        raise Unreadable("The PDF has no text. It may be a scan.")
    return Document("\n\n".join(pages), str(reader.metadata.title or "") if reader.metadata else "")


def main() -> None:
    job = json.loads(sys.stdin.buffer.readline())
    # For when the agent was killed, and cannot end this process.
    signal.alarm(int(job["seconds"]) + 5)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    try:
        found = parse(sys.stdin.buffer.read(), job["content_type"], job["url"], job["max_chars"])
        answer = found._replace(text=found.text[: job["max_chars"] + 1])._asdict()
    except Unreadable as error:
        answer = {"error": str(error)}
    except Exception as error:
        answer = {"error": f"Its text could not be read. {type(error).__name__}: {error}"}
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()
