"""Word documents, with their numbers, forms, tables, notes, comments, headers and footers."""

import re

from activities.files.readers.base import Reading, Source, deletions

_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
_MAIN = re.compile(r"word/document\d*\.xml")


def recognise(source: Source) -> str | None:
    return _TYPE if any(map(_MAIN.fullmatch, source.members)) else None


def read(source: Source) -> Reading:
    from activities.files.office.drawings import Drawings
    from activities.files.office.package import Package, attribute
    from activities.files.office.word_styles import Styles
    from activities.files.office.word_text import Document, WordText

    package, reading, main = Package(source), Reading(), next(filter(_MAIN.fullmatch, source.members))

    def part(kind: str) -> str:
        return next(iter(package.linked(main, kind)), f"word/{kind}.xml")

    def text(name: str) -> WordText:
        return WordText(document, Drawings(package, name, reading, source.max_chars))

    document = Document(Styles(package.tree(part("styles")), package.tree(part("numbering"))))
    sections = [text(main).of(package.tree(main), "\n\n")]
    for kind in ("footnote", "endnote", "comment"):
        for note in package.tree(name := part(f"{kind}s")):
            if words := text(name).of(note):
                by = f", by {author}" if (author := attribute(note, "author")) else ""
                sections.append(f"[{document.citation(kind, attribute(note, 'id'))}{by}] {words}")
    # A letter's sender and reference often stand only there.
    for name in source.members:
        margin = re.fullmatch(r"word/(header|footer)\w*\.xml", name)
        if margin and (words := text(name).of(package.tree(name))):
            sections.append(f"[{margin[1].title()}]\n{words}")
    reading.text = "\n\n".join(filter(None, dict.fromkeys(sections)))
    reading.notes += deletions(document.deleted)
    return reading
