"""An OpenDocument file as text. An element that is not known is looked into, so no word is passed over."""

import base64
from collections.abc import Iterator
from functools import partial

from activities.files.office.counting import Count, Level
from activities.files.office.package import Element, Package, attribute, beside, find, name_of, whole
from activities.files.readers.base import Reading, table, with_address
from schemas.html_text import reading_aids

_FORMS = {"a": "lowerLetter", "A": "upperLetter", "i": "lowerRoman", "I": "upperRoman", "": "none"}
_SIGNS = {
    "tab": "\t",
    "line-break": "\n",
    "plugin": "[Video or recording]",
    "object-ole": "[Embedded object]",
}
_UNSHOWN = {"forms", "number", "creator", "creator-initials", "date-string", "binary-data", "note-citation"}
_MOST_REPEATS = 100


class OpenText:
    def __init__(self, package: Package, reading: Reading, max_chars: int) -> None:
        self._package, self._reading, self._max_chars = package, reading, max_chars
        self.content, self.styles = package.tree("content.xml"), package.tree("styles.xml")
        self.deleted: list[str] = []
        trees = (self.styles, self.content)
        self._list_styles = {attribute(s, "name"): s for tree in trees for s in tree.iter("{*}list-style")}
        self._outline, self._headings = self.styles.find(".//{*}outline-style"), Count()
        self._controls = {attribute(c, "id"): c for form in self.content.iter("{*}form") for c in form}
        self._counts: dict[str, Count] = {}
        """By a list's id, and by its style for the latest list of that style."""
        self._aids: list[tuple[str, str]] = []
        self._slides = 0

    def of(self, parent: Element | None, between: str = "\n") -> str:
        return "" if parent is None else between.join(filter(None, map(self.block, parent)))

    def block(self, element: Element) -> str:
        match name_of(element):
            case "p":
                return self._paragraph(element)
            case "h":
                depth = min(max(whole(attribute(element, "outline-level"), 1), 1), 10) - 1
                listed = (
                    name_of(element.getparent()) == "list-item"
                    or attribute(element, "is-list-header") == "true"
                )
                number = "" if listed else self._headings.label(depth, partial(_level, self._outline, ""))
                return f"{number} {self._paragraph(element)}".strip()
            case "list":
                return "\n".join(
                    self._list(element, attribute(element, "style-name"), self._count(element), 0)
                )
            case "table":
                return table(self._rows(element), self._max_chars)
            case "tracked-changes":
                self.deleted += (
                    line
                    for each in element.iter("{*}deletion")
                    for line in map(self._paragraph, each.iter("{*}p", "{*}h"))
                )
                return ""
            case "page":
                self._slides += 1
                return f"[Slide {self._slides}]\n{self.of(element)}"
            case "notes":
                return f"Speaker's notes: {words}" if (words := self.of(element)) else ""
            case "annotation":
                by = f", by {author}" if (author := element.findtext("{*}creator")) else ""
                lines = (self.block(each) for each in element if name_of(each) in ("p", "list"))
                return f"[Comment{by}: {' '.join(lines)}]"
            case "frame":
                return self._frame(element)
            case "control":
                return _control(self._controls.get(attribute(element, "control")))
            case "title" | "desc":
                return f"[Drawing: {element.text}]" if element.text else ""
            case name if name in _UNSHOWN or name.endswith("-source"):
                return ""
            case name:
                return _SIGNS.get(name) or self.of(
                    element, "\n\n" if name in ("text", "presentation", "section") else "\n"
                )

    def _paragraph(self, element: Element) -> str:
        outer, self._aids = self._aids, []
        text = self._inside(element).strip() + reading_aids(self._aids)
        self._aids = outer
        return text

    def _inside(self, element: Element | None) -> str:
        if element is None:
            return ""
        return str(element.text or "") + "".join(self._inline(each) + (each.tail or "") for each in element)

    def _inline(self, element: Element) -> str:
        match name := name_of(element):
            case "page-number" | "page-count":
                return ""
            case "s":
                return " "
            case "a":
                return with_address(self._inside(element), attribute(element, "href"))
            case "ruby":
                word = self._inside(find(element, "ruby-base"))
                self._aids.append((word, self._inside(find(element, "ruby-text"))))
                return word
            case "note":
                return f"[{attribute(element, 'note-class').title() or 'Note'}: {self.of(element, ' ')}]"
            case "fieldmark" | "fieldmark-start":
                return _form_field(element)
            case _ if name in _UNSHOWN:
                return ""
            case _ if name in ("annotation", "frame", "control", *_SIGNS) or (
                element.find(".//{*}p") is not None and name != "span"
            ):
                return self.block(element)
        return self._inside(element)

    def _count(self, element: Element) -> Count:
        style = f"style {attribute(element, 'style-name')}"
        earlier = attribute(element, "continue-list") or style * (
            attribute(element, "continue-numbering") == "true"
        )
        count = self._counts.get(earlier) or Count()
        self._counts[style] = self._counts[f"{attribute(element, 'id') or style}"] = count
        return count

    def _list(self, element: Element, style: str, count: Count, depth: int) -> Iterator[str]:
        style = attribute(element, "style-name") or style
        for item in element:
            for place, child in enumerate(item):
                if name_of(child) == "list":
                    yield from self._list(child, style, count, depth + 1)
                elif place == 0 and name_of(item) == "list-item":
                    start = attribute(item, "start-value")
                    levels = partial(_level, self._list_styles.get(style), "-")
                    label = count.label(depth, levels, whole(start) if start else None)
                    yield f"{'  ' * depth * (label == '-')}{label} {self.block(child)}"
                else:
                    yield self.block(child)

    def _rows(self, parent: Element) -> Iterator[list[str]]:
        for child in parent:
            if name_of(child) != "table-row":
                yield from self._rows(child)
                continue
            cells = [text for cell in child for text in [self.of(cell, " ")] * _repeats(cell, "columns")]
            yield from [cells] * _repeats(child, "rows")

    def _frame(self, frame: Element) -> str:
        """Its children are ways of showing one thing, the best first."""
        description = " ".join(each.text or "" for each in frame if name_of(each) in ("title", "desc"))
        if (shown := next((each for each in frame if name_of(each) not in ("title", "desc")), None)) is None:
            return description
        part = beside("", attribute(shown, "href"))
        if name_of(shown) == "image":
            if part in self._package:
                mark = self._reading.picture(partial(self._package.data, part), description)
            elif inline := shown.findtext("{*}binary-data"):
                mark = self._reading.picture(partial(base64.b64decode, inline), description)
            else:
                mark = f"[A picture that is not in the file: {description or 'untitled'}]"
            return mark + self.of(shown)
        text = (
            self._object(self._package.tree(f"{part}/content.xml"))
            if name_of(shown) == "object"
            else self.block(shown)
        )
        return "\n".join(filter(None, [text, f"[Drawing: {description}]" * bool(description)]))

    def _object(self, tree: Element) -> str:
        """A formula as it was typed, or a chart's titles and data."""
        if name_of(tree) == "math":
            return str(tree.findtext(".//{*}annotation") or "".join("".join(tree.itertext()).split()))
        return f"[Embedded object]\n{self.of(find(tree, 'body'))}".strip()


def _repeats(element: Element, what: str) -> int:
    return min(whole(attribute(element, f"number-{what}-repeated"), 1), _MOST_REPEATS)


def _level(style: Element | None, unnumbered: str, depth: int) -> Level:
    levels = () if style is None else style
    level = next((each for each in levels if attribute(each, "level") == str(depth + 1)), None)
    if level is None or name_of(level).endswith(("bullet", "image")):
        return Level(unnumbered)
    form, shown = attribute(level, "num-format"), whole(attribute(level, "display-levels"), 1)
    numbers = ".".join(f"%{at + 1}" for at in range(max(depth + 1 - shown, 0), depth + 1)) * bool(form)
    pattern = attribute(level, "num-prefix") + numbers + attribute(level, "num-suffix")
    return Level(pattern, _FORMS.get(form, "decimal"), whole(attribute(level, "start-value"), 1))


def _control(control: Element | None) -> str:
    if control is None:
        return "[A form's field]"
    label = attribute(control, "label")
    if name_of(control) in ("checkbox", "radio"):
        ticked = (
            attribute(control, "current-state") == "checked"
            or attribute(control, "current-selected") == "true"
        )
        return f"{'☒' if ticked else '☐'} {label}"
    chosen = (attribute(each, "label") for each in control if attribute(each, "current-selected") == "true")
    return attribute(control, "current-value") or ", ".join(chosen) or label or "[Not filled in]"


def _form_field(field: Element) -> str:
    """One that came from Word."""
    settings = [(attribute(each, "name"), attribute(each, "value")) for each in field]
    if attribute(field, "type").endswith("FORMCHECKBOX"):
        return "☒" if ("Checkbox_Checked", "true") in settings else "☐"
    chosen = whole(dict(settings).get("Dropdown_Selected", ""))
    return "".join([entry for name, entry in settings if name == "Dropdown_ListEntry"][chosen : chosen + 1])
