"""PowerPoint: each slide's text, tables, chart data, speaker's notes and comments."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from activities.files.readers.base import Reading, Source

if TYPE_CHECKING:
    from activities.files.office.package import Element, Package

_TYPE = "application/vnd.openxmlformats-officedocument.presentationml.presentation"
_MAIN = "ppt/presentation.xml"


def recognise(source: Source) -> str | None:
    return _TYPE if _MAIN in source.members else None


def read(source: Source) -> Reading:
    from activities.files.office.drawings import Drawings
    from activities.files.office.package import Package, lines_in

    package, reading = Package(source), Reading()
    slides, layouts = [], {}
    for number, listed in enumerate(package.tree(_MAIN).iterfind("{*}sldIdLst/{*}sldId"), start=1):
        slide = package.tree(part := package.target(_MAIN, listed, "id"))
        layout = next(iter(package.linked(part, "slideLayout")), "")
        for name in (layout, *package.linked(layout, "slideMaster")):
            if name not in layouts:
                layouts[name] = package.tree(name)
        drawings = Drawings(package, part, reading, source.max_chars)
        lines = [f"[Slide {number}{', hidden' * (slide.get('show') in ('0', 'false'))}]"]
        lines += map(drawings.text, _in_reading_order(slide, layouts[layout]))
        lines += map(drawings.diagram, package.linked(part, "diagramData"))
        for name in package.linked(part, "notesSlide"):
            shapes = (shape for shape in package.tree(name).iter("{*}sp") if _role(shape) != "sldNum")
            texts = map(Drawings(package, name, reading, source.max_chars).text, shapes)
            if notes := "\n".join(filter(None, texts)):
                lines.append(f"Speaker's notes: {notes}")
        slides.append("\n".join(filter(None, [*lines, *_comments(package, part)])))
    fixed = (shape for tree in layouts.values() for shape in tree.iter("{*}sp") if _role(shape) is None)
    if behind := dict.fromkeys(line for shape in fixed for line in lines_in(shape)):
        slides.append("\n".join(["[On the slides' background]", *behind]))
    reading.text = "\n\n".join(slides)
    return reading


def _role(shape: "Element") -> str | None:
    """If it fills a place that the layout keeps, such as the title's."""
    place = shape.find("*/{*}nvPr/{*}ph")
    return None if place is None else str(place.get("type", ""))


def _in_reading_order(slide: "Element", layout: "Element") -> list["Element"]:
    """The title, and then from the top left. They are stored in the order in which they were added."""
    from activities.files.office.package import children, whole

    def order(shape: "Element") -> tuple[bool, int, int]:
        corner, place = shape.find(".//{*}off"), shape.find("*/{*}nvPr/{*}ph")
        if corner is None and place is not None:
            same = (each for each in layout.iter("{*}ph") if each.get("idx") == place.get("idx"))
            corner = next((next(each.iterancestors("{*}sp"), each).find(".//{*}off") for each in same), None)
        top, left = (0 if corner is None else whole(corner.get(axis, "")) for axis in "yx")
        return _role(shape) not in ("title", "ctrTitle"), top, left

    return sorted((shape for tree in slide.iter("{*}spTree") for shape in children(tree)), key=order)


def _comments(package: "Package", slide: str) -> Iterator[str]:
    from activities.files.office.package import lines_in

    for part in package.linked(slide, "comments"):
        lists = map(package.tree, package.linked(_MAIN, "commentAuthors", "authors"))
        authors = {author.get("id"): author.get("name") for listed in lists for author in listed}
        for comment in package.tree(part).iter("{*}cm", "{*}reply"):
            body = comment.find("{*}txBody")
            words = comment.findtext("{*}text", "") if body is None else " ".join(lines_in(body))
            by = f", by {author}" if (author := authors.get(comment.get("authorId"))) else ""
            yield f"[Comment{by}] {words}"
