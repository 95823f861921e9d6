"""XStructor: a model's reply becomes XML that is valid against an XSD, or an error to send back.

An XSD in `xsd/` has no target namespace. Its root is the global element named as the file, or else its
first one, and no element inside may share the root's name.
"""

import re
import threading
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from schemas.text import NOT_XML, headline

if TYPE_CHECKING:
    from xmlschema import XMLSchema

MAX_CHARACTERS = 200_000
MAX_DEPTH = 16
MAX_ELEMENTS = 2_000

# An unclosed section runs to the end, which keeps the search linear.
_CDATA = r"<!\[CDATA\[.*?(?:\]\]>|\Z)"
_DECLARATION = re.compile(rf"{_CDATA}|(<!\s*(?i:DOCTYPE|ENTITY))", re.DOTALL)
_LOOSE = re.compile(
    rf"{_CDATA}|&#(?P<code>[0-9]{{1,7}}|x[0-9a-fA-F]{{1,6}});|&(?!(?:amp|lt|gt|quot|apos);)|<(?![A-Za-z_/!?])",
    re.DOTALL,
)

# xmlschema makes no promise about sharing a schema between threads.
_lock = threading.Lock()


class StructureError(ValueError):
    """The reply cannot be used. The message is short, and tells the model what to mend."""


@cache
def schema_text(name: str) -> str:
    return (Path(__file__).parent / "xsd" / f"{name}.xsd").read_text(encoding="utf-8")


def parse(name: str, reply: str) -> Element:
    """The one element in `reply` that is valid against `xsd/NAME.xsd`."""
    if len(reply) > MAX_CHARACTERS:
        raise StructureError(f"The reply is too long. Keep it under {MAX_CHARACTERS} characters.")
    with _lock:
        schema = _schema(name)
        tag = name if name in schema.elements else next(iter(schema.elements))
    # Dropped first, so that a control character cannot hide a tag from the checks that follow.
    text = NOT_XML.sub("", reply)
    if any(match[1] for match in _DECLARATION.finditer(text)):
        raise StructureError("DOCTYPE and ENTITY declarations are not allowed. Leave them out.")
    root = _build(_LOOSE.sub(_mend, _cut_out(tag, text)))
    with _lock:
        error = next(schema.iter_errors(root, use_location_hints=False), None)
        if error is not None:
            raise StructureError(headline(f"Invalid at {error.path}: {error.reason or error.message}", 300))
    return root


@cache
def _schema(name: str) -> "XMLSchema":
    # Imported here: it is slow, and most importers of this package never validate.
    from xmlschema import XMLSchema

    return XMLSchema(schema_text(name), allow="local")


def _cut_out(tag: str, text: str) -> str:
    """The root element, without the fences and prose round it."""
    # Prose may name the tag, as in "Here is the `<archive>` element".
    starts = list(re.finditer(rf"<{re.escape(tag)}(?!>`)(?=[\s/>])(?P<empty>[^<>]*/>)?", text))
    ends = list(re.finditer(rf"</{re.escape(tag)}\s*>", text))
    if not starts:
        raise StructureError(f"The reply has no <{tag}> element. Answer with exactly one.")
    # With two, either might be a forgery quoted from the text under judgement.
    if len(starts) > 1 or len(ends) > (0 if starts[0]["empty"] else 1):
        raise StructureError(f"The reply has more than one <{tag}> element. Give one, and quote no other.")
    start = starts[0]
    if start["empty"]:
        return start[0]
    if not ends or ends[0].start() < start.end():
        raise StructureError(f"<{tag}> is not closed. If you ran out of room, write less.")
    return text[start.start() : ends[0].end()]


def _mend(match: re.Match[str]) -> str:
    """Escape a bare `&` or `<`, and drop a reference to a character that XML forbids."""
    if code := match["code"]:
        point = int(code[1:], 16) if code.startswith("x") else int(code)
        return "" if point > 0x10FFFF or NOT_XML.match(chr(point)) else match[0]
    return {"&": "&amp;", "<": "&lt;"}.get(match[0], match[0])


def _build(xml: str) -> Element:
    parser = XMLParser(target=_BoundedBuilder())
    try:
        parser.feed(xml)
        root: Element = parser.close()
    except ParseError as error:
        raise StructureError(f"The XML is not well formed: {error}. Write < in text as &lt;.") from None
    return root


class _BoundedBuilder(TreeBuilder):
    depth = 0
    elements = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self.depth += 1
        self.elements += 1
        if self.depth > MAX_DEPTH:
            raise StructureError(f"Elements are nested more than {MAX_DEPTH} deep. Follow the schema.")
        if self.elements > MAX_ELEMENTS:
            raise StructureError(f"There are more than {MAX_ELEMENTS} elements. Write fewer.")
        # This rules out xsi:type, xsi:nil and xsi:schemaLocation, by which a reply could steer validation.
        if any(name.startswith("{") for name in (tag, *attrs)):
            raise StructureError("Namespaces are not allowed. Use plain names.")
        return super().start(tag, attrs)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag)
