"""The schedule store's current state."""

import sqlite3
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import ClassVar

from memory.blobs import Blobs
from memory.librarian import Librarian
from schemas.base import Record


class Schedule:
    schema: ClassVar[str] = ""
    kinds: ClassVar[tuple[type[Record], ...]] = ()

    def __init__(self, librarian: Librarian, blobs: Blobs, zone: tzinfo) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        pass

    def sensed(self, moment: datetime) -> list[Mapping[str, object]]:
        """For the sensorium, the most pressing first."""
        return []
