"""Pictures, charts, diagrams and embedded files, which Word, PowerPoint and Excel all store alike."""

import posixpath
import re
from collections import defaultdict
from datetime import date, timedelta
from functools import partial

from activities.files.office.counting import Count, Level
from activities.files.office.equations import equation
from activities.files.office.package import (
    Element,
    Package,
    attribute,
    children,
    find,
    lines_in,
    name_of,
    whole,
)
from activities.files.readers.base import Reading, table, with_address

_NOT_TEXT = {
    "contentPart": "Handwriting",
    "videoFile": "Video",
    "audioFile": "Recording",
    "model3d": "3D model",
}
_FORMS = {
    "alphaLc": "lowerLetter",
    "alphaUc": "upperLetter",
    "romanLc": "lowerRoman",
    "romanUc": "upperRoman",
}
_PATTERNS = {"ParenBoth": "({})", "ParenR": "{})", "Plain": "{}"}
_DAY_ZERO = date(1899, 12, 30)


class Drawings:
    """Those of one part. It adds their pictures and embedded files to the reading."""

    def __init__(self, package: Package, part: str, reading: Reading, max_chars: int) -> None:
        self._package, self._part, self._reading, self._max_chars = package, part, reading, max_chars
        self._description = ""
        self._diagrams: set[str] = set()

    def mark(self, element: Element) -> str | None:
        """What stands for an element that is not text. None for any other."""
        match name := name_of(element):
            case "docPr" | "cNvPr" | "shape":
                told = (element.get(key, "") for key in ("title", "descr", "alt"))
                self._description = " ".join(dict.fromkeys(filter(None, told))) or self._description
                return None
            case "blip" | "imagedata":
                description, self._description = self._description, ""
                if (target := self.target(element, "embed", "id")) in self._package:
                    return self._reading.picture(partial(self._package.data, target), description)
                return f"[A picture that is not in the file{f': {description}' if description else ''}]"
            case "chart":
                return self._chart(self._package.tree(self.target(element, "id")))
            case "relIds":
                return self.diagram(self.target(element, "dm"))
            case "OLEObject" | "oleObj" | "altChunk":
                kind = element.get("ProgID") or element.get("progId") or "file"
                if (target := self.target(element, "id")) not in self._package:
                    return f"[A linked {kind}, which is not in the file]"
                load = partial(self._package.data, target)
                return f"[Embedded {kind}: {self._reading.enclose(posixpath.basename(target), load)}]"
            case "textpath":
                return str(element.get("string", ""))
        return f"[{_NOT_TEXT[name]}]" if name in _NOT_TEXT else None

    def described(self) -> str:
        """What the author said of the last shape, if no picture has taken it."""
        description, self._description = self._description, ""
        return f"[Drawing: {description}]" if description else ""

    def target(self, element: Element, *names: str) -> str:
        return self._package.target(self._part, element, *names)

    def diagram(self, part: str) -> str:
        """SmartArt keeps its words in a part of its own."""
        seen, self._diagrams = part in self._diagrams, self._diagrams | {part}
        return "" if seen else "\n".join(lines_in(self._package.tree(part)))

    def text(self, element: Element) -> str:
        """Of a shape on a slide or a sheet, with all that is in it."""
        if (mark := self.mark(element)) is not None:
            return mark
        match name_of(element):
            case "txBody":
                return "\n".join(filter(None, self._paragraphs(element)))
            case "tbl":
                rows = (row.findall("{*}tc") for row in element.findall("{*}tr"))
                return table(([self.text(cell) for cell in row] for row in rows), self._max_chars)
            case "sp" | "graphicFrame" | "cxnSp":
                return "\n".join(filter(None, [*map(self.text, children(element)), self.described()]))
        return "\n".join(filter(None, map(self.text, children(element))))

    def _paragraphs(self, body: Element) -> list[str]:
        counts: defaultdict[int, Count] = defaultdict(Count)
        lines = []
        for paragraph in body.findall("{*}p"):
            if not (line := self._inline(paragraph).strip()):
                continue
            depth = whole(attribute(find(paragraph, "pPr"), "lvl"))
            numbered = find(paragraph, "pPr/buAutoNum")
            for ended in [at for at in counts if at > depth or (at == depth and numbered is None)]:
                del counts[ended]
            if numbered is not None:
                line = f"{counts[depth].label(0, partial(_level, numbered))} {line}"
            lines.append(line)
        return lines

    def _inline(self, element: Element) -> str:
        match name_of(element):
            case "t":
                return str(element.text or "")
            case "br":
                return "\n"
            case "oMath" | "oMathPara":
                return equation(element)
            case "r" if (link := find(element, "rPr/hlinkClick")) is not None:
                return with_address(element.findtext("{*}t", ""), self.target(link, "id"))
        return "".join(map(self._inline, children(element)))

    def _chart(self, chart: Element) -> str:
        rows: list[list[str]] = []
        heading = None
        for series in chart.iter("{*}ser"):
            across = ["Chart", *(_points(find(series, "cat")) or _points(find(series, "xVal")))]
            rows += [heading := across] if across != heading else []
            values = _points(find(series, "val")) or _points(find(series, "yVal"))
            rows.append([" ".join(_points(find(series, "tx"))), *values])
        # The newer kinds, such as a waterfall, keep their data apart.
        rows += [["Chart", *_points(each)] for each in chart.iter("{*}strDim", "{*}numDim")]
        titles = [*lines_in(chart), *(v.text or "" for t in chart.iter("{*}title") for v in t.iter("{*}v"))]
        return "\n".join([*titles, table(rows, self._max_chars) or "[A chart that cannot be read]"])


def _level(numbered: Element, depth: int) -> Level:
    kind = numbered.get("type", "")
    pattern = next((pattern for end, pattern in _PATTERNS.items() if kind.endswith(end)), "{}.")
    return Level(pattern.format("%1"), _FORMS.get(kind[:7], "decimal"), whole(numbered.get("startAt", ""), 1))


def _points(data: Element | None) -> list[str]:
    """The saved values, with a gap for each that is missing. With none, the cells that they come from."""
    if data is None:
        return []
    dated = re.search("yy|mmm|dd", data.findtext(".//{*}formatCode", ""))
    points: defaultdict[int, list[str]] = defaultdict(list)
    for point in data.iter("{*}pt"):
        text = "".join(point.itertext()).strip()
        if dated and 0 < whole(text) < 100_000:
            text = str(_DAY_ZERO + timedelta(whole(text)))
        elif re.fullmatch(r"-?\d+\.\d{10,}(?:E-?\d+)?", text):
            text = f"{float(text):.15g}"
        points[min(whole(point.get("idx", "")), 100_000)].insert(0, text)
    if not points:
        return [each.text or "" for each in data.iter("{*}f", "{*}v")]
    return [" ".join(points[at]) for at in range(max(points) + 1)]
