"""Artifacts in recall: files, long pastes and long results, cut into parts that are searched one by one."""

import logging
import sqlite3
from collections.abc import Iterator
from typing import ClassVar

from memory.blobs import BlobError, Blobs
from memory.librarian import Librarian
from memory.search.documents import Documents
from memory.search.passages import spans
from schemas.base import Record
from schemas.facts import Artifact

log = logging.getLogger(__name__)

_PART_CHARS = 3_000
_ECHO = "recall_"
"""How the title begins of a long result of recall itself. All that it holds is found in its own place."""


class TextIndex:
    """Writing an artifact only lists it, so that no cycle waits while a book is cut up."""

    schema: ClassVar[str] = """
    CREATE TABLE texts (id TEXT PRIMARY KEY, cycle_id TEXT, time REAL, title, content, untrusted, cut);
    CREATE INDEX texts_by_cycle ON texts (cycle_id);
    CREATE INDEX texts_by_time ON texts (time);
    CREATE INDEX texts_to_cut ON texts (id) WHERE NOT cut;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (Artifact,)

    def __init__(self, librarian: Librarian, documents: Documents, blobs: Blobs | None) -> None:
        self._librarian, self._documents, self._blobs = librarian, documents, blobs

    def apply(self, db: sqlite3.Connection, record: Artifact) -> None:
        if not record.title.startswith(_ECHO):
            facts = (record.cycle_id, record.timestamp.timestamp(), record.title, record.content)
            db.execute(
                "INSERT INTO texts VALUES (?, ?, ?, ?, ?, ?, 0)", (record.id, *facts, record.untrusted)
            )
            self._documents.changed.set()

    def cutting(self) -> Iterator[None]:
        """Pauses after each part. If it is dropped there, the next run carries on."""
        sql = "SELECT id, title, content FROM texts WHERE NOT cut LIMIT 1"
        while self._blobs and (rows := self._librarian.query(sql)):
            generation, (artifact_id, title, content) = self._librarian.generation, rows[0]
            try:
                text = self._blobs.get(content)
            except BlobError as error:
                log.warning("%s is left out of recall: %s", artifact_id, error)
                text = ""
            for number, (start, end) in enumerate(spans(text, _PART_CHARS)):
                # A file is also found by its name.
                part = text[start:end] if number else f"{title}\n{text[start:end]}"
                with self._librarian.transaction() as db:
                    self._documents.put(db, "texts", f"{artifact_id}#{start}", part)
                yield
            with self._librarian.transaction() as db:
                if generation == self._librarian.generation:
                    db.execute("UPDATE texts SET cut = 1 WHERE id = ?", [artifact_id])


def place_of(key: str) -> tuple[str, int]:
    """A part's artifact, and where in it the part begins."""
    artifact_id, _, start = key.rpartition("#")
    return artifact_id, int(start)
