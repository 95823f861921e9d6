"""A saved page or an export, whole. Unlike a fetched article, any part of it may be the point."""

import re

from activities.files.decoding import decode_declared
from activities.files.readers.base import Reading, Source, is_text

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
    reading = Reading(declared) if (declared := decode_declared(source.data)) else source.decoded()
    reading.text = markdown(reading.text)
    return reading


def markdown(markup: str) -> str:
    from bs4 import BeautifulSoup
    from markdownify import MarkdownConverter

    page = BeautifulSoup(re.sub(r"\A\s*<\?xml[^>]*>", "", markup), "lxml")
    for unseen in page(["script", "style", "template", "svg"]):
        unseen.decompose()
    for image in page("img"):
        image.replace_with(f"[Image: {image['alt']}]" if image.get("alt") else "")
    for title in page("title"):
        title.name = "p"
    for cell in page(["td", "th"]):
        for text in cell.find_all(string=re.compile(r"\|")):
            text.replace_with(str(text).replace("|", r"\|"))
    converter = MarkdownConverter(
        heading_style="ATX", escape_asterisks=False, escape_underscores=False, table_infer_header=True
    )
    return re.sub(r"\n{3,}", "\n\n", converter.convert_soup(page)).strip()
