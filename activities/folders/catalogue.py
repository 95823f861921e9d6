"""Keeping the index level with the folders, a little at a time."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from activities.files.decoding import decode_text
from memory.folders.grants import Entry, FolderError, Grant, Parts
from memory.folders.index import FolderIndex, Indexed
from schemas.charsets import is_text
from schemas.files import FileSettings

log = logging.getLogger(__name__)

T = TypeVar("T")

DOCUMENTS = (
    *(".pdf", ".docx", ".doc", ".xlsx", ".xlsm", ".xls", ".pptx", ".ppt", ".odt", ".ods", ".odp", ".rtf"),
    *(".html", ".htm", ".epub", ".msg", ".eml"),
)
"""Read by the confined parser. Any other file is searched if it is text, and else by its name alone."""
_MEDIA = (".jpg", ".jpeg", ".png", ".gif", ".heic", ".webp", ".mp3", ".m4a", ".mp4", ".mov", ".zip")
_UNPARSED = " unparsed"
_SLICE_SECONDS = 0.005
_FEW = 1_000
"""With so few files, looking at each before a search is quicker than a watcher's news."""
_PATIENCE_SECONDS = 20


class Due(NamedTuple):
    grant: Grant
    entry: Entry


class Catalogue:
    """Safe to use from any thread."""

    def __init__(self, grants: dict[str, Grant], index: Path, settings: FileSettings) -> None:
        self._grants, self._settings = grants, settings
        self._index = FolderIndex(index)
        self._lock = threading.RLock()
        self._doubted: set[tuple[str, Parts]] = set()
        self._due: dict[str, Due] = {}
        self._documents: dict[str, Due] = {}
        self._sizes: dict[str, int] = {}
        self._closed = False
        self.doubt_all()

    def doubt(self, name: str, parts: Parts = ()) -> None:
        """Something may have changed there. It takes no lock, so the event loop may call it."""
        self._doubted.add((name, parts))

    def doubt_all(self) -> None:
        for name in self._grants:
            self.doubt(name)

    @property
    def behind(self) -> bool:
        return bool(self._doubted or self._due)

    def step(self) -> None:
        """A few milliseconds of the work that is due, or one look through a folder."""
        self._mending(self._step)

    def search(self, query: str, limit: int, under: str) -> tuple[list[Indexed], int]:
        """The hits, and how many files could not yet be searched by their words."""
        if sum(self._sizes.values()) <= _FEW:
            self.doubt_all()
        deadline = time.monotonic() + _PATIENCE_SECONDS

        def level_and_search() -> tuple[list[Indexed], int]:
            while self.behind and time.monotonic() < deadline:
                self._step()
            return self._index.search(query, limit, under), len(self._due) + len(self._documents)

        return self._mending(level_and_search)

    def next_document(self) -> Due | None:
        with self._lock:
            return next(iter(self._documents.values()), None)

    def parsed(self, due: Due, text: str) -> None:
        path = due.grant.path(due.entry.parts)
        with self._lock:
            # Otherwise it has changed or gone meanwhile.
            if self._documents.get(path) == due:
                del self._documents[path]
                self._mending(lambda: self._index.put([Indexed(path, due.entry.stamp, text)]))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._index.close()

    def _mending(self, work: Callable[[], T]) -> T:
        with self._lock:
            if self._closed:
                raise FolderError("The agent is stopping.")
            try:
                return work()
            except sqlite3.DatabaseError as error:
                log.warning("The folders' index is damaged (%s). Rebuilding it.", error)
                self._index.reset()
                self.doubt_all()
                return work()

    def _step(self) -> None:
        if self._doubted:
            return self._compare(*self._doubted.pop())
        read, until = [], time.monotonic() + _SLICE_SECONDS
        while self._due and time.monotonic() < until:
            read.append(self._read(*self._due.popitem()))
        self._index.put(read)

    def _compare(self, name: str, parts: Parts) -> None:
        grant = self._grants[name]
        if not self._sizes:
            self._index.remove(
                [path for path in self._index.stamps() if path.split("/")[0] not in self._grants]
            )
        known, count = self._index.stamps(grant.path(parts)), 0
        for entry in grant.walk(parts):
            path, count = grant.path(entry.parts), count + 1
            if known.pop(path, None) != entry.stamp and self._documents.get(path) != (grant, entry):
                self._due[path] = Due(grant, entry)
        self._sizes[name] = self._sizes.get(name, 0) if parts else count
        self._index.remove(known)
        for path in known:
            self._documents.pop(path, None)

    def _read(self, path: str, due: Due) -> Indexed:
        if path.lower().endswith(DOCUMENTS):
            self._documents[path] = due
            return Indexed(path, due.entry.stamp + _UNPARSED, "")
        try:
            wanted = not path.lower().endswith(_MEDIA) and due.entry.size <= self._settings.max_bytes
            data = due.grant.read(due.entry.parts, self._settings.max_bytes) if wanted else b""
        except FolderError:
            data = b""
        text = decode_text(data, self._settings.code_page)[0] if is_text(data) else ""
        return Indexed(path, due.entry.stamp, text[: self._settings.max_chars])
