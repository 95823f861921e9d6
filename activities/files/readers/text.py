"""Plain text, and tables saved as text. Values stay as written: 1.234 and 01/02/2024 have two readings."""

import csv
import io
import re
from collections import Counter

from activities.files.readers.base import Reading, Source
from schemas.charsets import is_text

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_BY_ENDING = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "md": "text/markdown",
    "ics": "text/calendar",
    "json": "application/json",
    "svg": "image/svg+xml",
}
"""Only a label: all of them are read as text."""
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?\n', re.IGNORECASE)


def recognise(source: Source) -> str | None:
    return _BY_ENDING.get(source.ending, "text/plain") if is_text(source.data) else None


def read(source: Source) -> Reading:
    reading = source.decoded()
    hint = _EXCEL_HINT.match(reading.text)
    reading.text = reading.text[hint.end() if hint else 0 :].strip("\n")
    if hint or source.ending in ("csv", "tsv"):
        separator = hint[1] if hint else _separator(reading.text[:65_536])
        if separator and separator != ",":
            reading.notes.append(f"Its columns are separated by {_SEPARATORS.get(separator, separator)}.")
    return reading


def _separator(sample: str) -> str | None:
    """The one that gives most lines the same width. A title above the header would mislead `csv.Sniffer`."""

    def fit(separator: str) -> tuple[int, bool]:
        widths = Counter(len(row) for row in csv.reader(io.StringIO(sample), delimiter=separator))
        # Between equals it is not the comma, which may be the decimal one.
        return max((lines for width, lines in widths.items() if width > 1), default=0), separator != ","

    best = max(_SEPARATORS, key=fit)
    return best if fit(best)[0] else None
