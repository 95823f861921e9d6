"""Word documents, as Markdown, with their tables, footnotes, comments, headers and footers."""

import io
import re
import zipfile

from activities.files.readers.base import Reading, Source
from activities.files.readers.html import markdown

_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"


def recognise(source: Source) -> str | None:
    return _TYPE if any(re.fullmatch(r"word/document\d*\.xml", name) for name in source.members) else None


def read(source: Source) -> Reading:
    import mammoth

    page = mammoth.convert_to_html(
        _with_fields(source),
        style_map="comment-reference => sup\np[style-name='Title'] => h1:fresh",
        convert_image=mammoth.images.img_element(lambda image: {"alt": image.alt_text or "untitled"}),
        include_embedded_style_map=False,
    )
    # Links inside the document, to a footnote and back, lead nowhere in text.
    body = re.sub(r'<a href="#[^"]*"[^>]*>(.*?)</a>', lambda link: link[1].strip("↑"), page.value)
    pictures = any(name.startswith("word/media/") for name in source.members)
    notes = ["The pictures in it are not shown."] if pictures else []
    return Reading("\n\n".join([markdown(body), *_margins(source)]).strip(), notes=notes)


def _with_fields(source: Source) -> io.BytesIO:
    """mammoth drops a simple field, such as a merged name or a date. It reads what is inside a smart tag."""
    with zipfile.ZipFile(source.stream) as given, zipfile.ZipFile(out := io.BytesIO(), "w") as copy:
        for name in source.members:
            part = b"" if name.startswith("word/media/") else given.read(name)
            copy.writestr(name, re.sub(rb"(</?\w+:)fldSimple\b", rb"\1smartTag", part))
    return out


def _margins(source: Source) -> list[str]:
    """A letter's sender and reference often stand only there."""
    from lxml import etree  # type: ignore[import-untyped]

    found = []
    with zipfile.ZipFile(source.stream) as archive:
        for name in source.members:
            if part := re.fullmatch(r"word/(header|footer)\d*\.xml", name):
                tree = etree.fromstring(archive.read(name), etree.XMLParser(resolve_entities=False))
                lines = ("".join(run.text or "" for run in line.iter("{*}t")) for line in tree.iter("{*}p"))
                if text := "\n".join(filter(None, lines)):
                    found.append(f"[{part[1].title()}]\n{text}")
    return list(dict.fromkeys(found))
