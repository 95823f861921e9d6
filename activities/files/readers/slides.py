"""PowerPoint: each slide's text, tables, chart data and speaker's notes."""

from collections.abc import Iterator
from typing import Any

from activities.files.readers.base import Reading, Source, table

_TYPE = "application/vnd.openxmlformats-officedocument.presentationml.presentation"


def recognise(source: Source) -> str | None:
    return _TYPE if "ppt/presentation.xml" in source.members else None


def read(source: Source) -> Reading:
    from pptx.package import Package

    # Not `Presentation`, which refuses a slide show (.ppsx) and a template.
    package: Any = Package.open(source.stream)
    slides = []
    for number, slide in enumerate(package.main_document_part.presentation.slides, start=1):
        parts = [f"[Slide {number}]", *_texts(slide.shapes, source.max_chars)]
        parts += _diagrams(slide)
        if slide.has_notes_slide and (notes := slide.notes_slide.notes_text_frame) is not None and notes.text:
            parts.append(f"Speaker's notes: {notes.text}")
        slides.append("\n".join(filter(None, parts)).replace("\v", "\n"))
    pictures = any(name.startswith("ppt/media/") for name in source.members)
    return Reading("\n\n".join(slides), notes=["The pictures in it are not shown."] if pictures else [])


def _texts(shapes: Any, max_chars: int) -> Iterator[str]:
    # As they are read, from the top left, and not as they were added.
    for shape in sorted(shapes, key=lambda shape: (shape.top or 0, shape.left or 0)):
        if hasattr(shape, "shapes"):
            yield from _texts(shape.shapes, max_chars)
        elif shape.has_text_frame:
            yield shape.text_frame.text.strip()
        elif getattr(shape, "has_table", False):
            yield table(([cell.text for cell in row.cells] for row in shape.table.rows), max_chars)
        elif getattr(shape, "has_chart", False):
            yield _chart(shape.chart, max_chars)


def _diagrams(slide: Any) -> Iterator[str]:
    """SmartArt keeps its words in a part of its own."""
    from lxml import etree  # type: ignore[import-untyped]

    for link in slide.part.rels.values():
        if link.reltype.endswith("/diagramData"):
            tree = etree.fromstring(link.target_part.blob, etree.XMLParser(resolve_entities=False))
            yield from ("".join(run.text or "" for run in line.iter("{*}t")) for line in tree.iter("{*}p"))


def _chart(chart: Any, max_chars: int) -> str:
    rows = []
    try:
        for plot in chart.plots:
            rows.append(["Chart", *map(str, plot.categories)])
            for series in plot.series:
                rows.append(
                    [series.name, *("" if value is None else f"{value:.15g}" for value in series.values)]
                )
    except (ValueError, NotImplementedError):
        return "[A chart of a kind that cannot be read]"
    return table(rows, max_chars)
