"""Listing, searching, reading and writing in the folders that the operator granted."""

import asyncio
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime

from activities.files.decoding import decode_text
from activities.files.reading import Unreadable, read_bytes
from activities.folders.catalogue import DOCUMENTS, Catalogue
from activities.folders.keeper import Keeper, parse
from activities.folders.writing import SAVABLE, WRITABLE, Change, Changed, changed, version_of
from character.links import links
from memory.folders.grants import FolderError, Grant, Parts, grants, locate, read_at
from memory.folders.index import INDEX
from memory.folders.saving import ChangedMeanwhile, save
from memory.folders.versions import write_id, writes_to
from memory.home import Home
from memory.search.words import fold, query_terms
from memory.stores import Memory
from schemas.charsets import is_text
from schemas.files import FileSettings, StoredFile, size_in_words
from schemas.folders import FolderWrite
from schemas.text import headline

_PAGE = 100
_EXCERPT = 300
_PARSED_FOR_A_SEARCH = 5
"""So that a document saved a moment ago is found. A longer backlog is left to the keeper."""


class Folders:
    """Whatever goes wrong raises `FolderError`."""

    def __init__(self, home: Home, memory: Memory, settings: FileSettings) -> None:
        self._memory, self._settings = memory, settings
        self._grants = grants(settings, home.path)
        self.catalogue = Catalogue(self._grants, home.cache / INDEX, settings)
        self.keeper = Keeper(self._grants, self.catalogue, settings, self._answering)

    def listing(self, path: str, page: int = 1, newest_first: bool = False) -> str:
        if not path.strip("/. "):
            told = (
                f"{name}/{'' if grant.writable else ' (read only)'}" for name, grant in self._grants.items()
            )
            return "\n".join(told)
        grant, parts = self._locate(path)
        with grant.explaining(parts):
            entries = list(grant.walk(parts)) if newest_first else grant.entries(parts)
        entries.sort(key=lambda entry: (not entry.is_folder, entry.parts[-1].casefold()))
        if newest_first:
            entries.sort(key=lambda entry: -entry.modified)
        lines = [
            f"{grant.path(entry.parts)}/"
            if entry.is_folder
            else f"{grant.path(entry.parts)} ({size_in_words(entry.size)}, {self._day(entry.modified)})"
            for entry in entries[(page - 1) * _PAGE : page * _PAGE]
        ]
        if (more := len(entries) - page * _PAGE) > 0:
            lines.append(f"[{more:,} more, from page {page + 1}.]")
        return "\n".join(lines) or "Nothing is there."

    async def search(self, query: str, under: str = "", limit: int = 8) -> str:
        within = Grant.path(*self._locate(under)) if under.strip("/. ") else ""
        hits, unread = await asyncio.to_thread(self.catalogue.search, query, limit, within)
        if 0 < unread <= _PARSED_FOR_A_SEARCH:
            for _ in range(unread):
                if due := await asyncio.to_thread(self.catalogue.next_document):
                    await parse(self.catalogue, due, self._settings)
            hits, unread = await asyncio.to_thread(self.catalogue.search, query, limit, within)
        found = [f"{hit.path}\n{excerpt(hit.text, query)}".strip() for hit in hits] or ["Nothing was found."]
        late = [f"[The text of {unread:,} files is not indexed yet. Try again in a while.]"] if unread else []
        return "\n\n".join(found + late)

    def data(self, path: str) -> tuple[str, bytes]:
        """The path as the disk spells it, and the file's bytes."""
        grant, parts = self._locate(path)
        return grant.path(parts), grant.read(parts, self._settings.max_bytes)

    async def read(self, path: str) -> tuple[str, str]:
        """The path as the disk spells it, and a heading with the text."""
        path, data = await asyncio.to_thread(self.data, path)
        notes: list[str] = []
        if is_text(data) and not path.lower().endswith(DOCUMENTS) and not data.startswith(b"%PDF"):
            text, encoding, guessed = await asyncio.to_thread(decode_text, data, self._settings.code_page)
            notes += [f"Its encoding was guessed: {encoding}."] * guessed
        else:
            try:
                reading = await read_bytes(data, path.rpartition("/")[2], self._settings, images=False)
            except Unreadable as error:
                raise FolderError(f"{path} was not read. {error}") from None
            text, notes = reading.text, reading.notes
        if len(text) > (most := self._settings.max_chars):
            notes.append(f"Only the first {most:,} characters follow (files.max_chars).")
        return path, "\n".join([f"{path}, version {version_of(data)}", *notes, "", text[:most]])

    def earlier(self, path: str) -> tuple[str, str]:
        """Like `read`, for what the agent's last write replaced."""
        grant, parts = self._locate(path)
        path = grant.path(parts)
        last = next(iter(self.writes(path)), None)
        if not (last and last.earlier):
            raise FolderError(f"You have replaced no version of {path}.")
        when = self._day(last.timestamp.timestamp())
        return path, f"{path}, before your write of {when}\n\n{self._memory.blobs.get(last.earlier)}"

    def writes(self, path: str) -> list[FolderWrite]:
        return writes_to(self._memory.librarian, path)

    def writable(self, path: str) -> tuple[Grant, Parts]:
        grant, parts = self._to_write(path)
        if not parts or not parts[-1].lower().endswith(WRITABLE):
            raise FolderError(f"Only notes and tables can be written: {', '.join(WRITABLE)}.")
        return grant, parts

    def place_for(self, file: StoredFile, path: str) -> tuple[Grant, Parts]:
        """A path without an ending is a folder, in which the file keeps its name."""
        if path.rstrip().endswith("/") or "." not in path.rpartition("/")[2]:
            path = f"{path}/{file.name}"
        grant, parts = self._to_write(path)
        if not parts[-1].lower().endswith(SAVABLE):
            raise FolderError(f"Only documents, pictures and recordings can be saved: {' '.join(SAVABLE)}.")
        return grant, parts

    def save(self, file: StoredFile, data: bytes, path: str, cycle_id: str, step_id: str) -> str:
        """It replaces nothing. Returns the path."""
        grant, parts = self.place_for(file, path)
        path = grant.path(parts)
        taken = FolderError("Not saved: another file has that name. Choose a new one.")
        with grant.explaining(parts), grant.folder(parts[:-1], make=True) as at:
            with suppress(FileNotFoundError):
                if read_at(at, parts[-1], self._settings.max_bytes) != data:
                    raise taken
                return path
            record = FolderWrite(id=write_id(path, step_id), cycle_id=cycle_id, path=path, file_id=file.id)
            self._memory.librarian.write(record)
            try:
                save(at, parts[-1], data, None)
            except ChangedMeanwhile:
                raise taken from None
        self.catalogue.doubt(grant.name, parts)
        return path

    def new_links(self, path: str, change: Change) -> list[str]:
        """Those that the file would have after the change and has not now."""
        grant, parts = self.writable(path)
        before = None
        with grant.explaining(parts), suppress(FileNotFoundError), grant.folder(parts[:-1]) as at:
            before = read_at(at, parts[-1], self._settings.max_bytes)
        return _added_links(self._changed(grant.path(parts), before, change))

    def write(
        self, path: str, change: Change, cycle_id: str, step_id: str, judged: Collection[str] = ()
    ) -> str:
        """The gate `judged` its new links. Two changes at once could each write half of another."""
        grant, parts = self.writable(path)
        path, blobs, before = grant.path(parts), self._memory.blobs, None
        with grant.explaining(parts), grant.folder(parts[:-1], make=not (change.old or change.version)) as at:
            with suppress(FileNotFoundError):
                before = read_at(at, parts[-1], self._settings.max_bytes)
            after = self._changed(path, before, change)
            if set(_added_links(after)).difference(judged, links(change.text)):
                raise FolderError(f"Not written: {path} has just been changed. Read it again.")
            try:
                kept = None if after.earlier is None else blobs.put(after.earlier)
                record = {"path": path, "content": blobs.put(after.text), "earlier": kept}
                self._memory.librarian.write(
                    FolderWrite.model_validate(
                        {"id": write_id(path, step_id), "cycle_id": cycle_id, **record}
                    )
                )
                save(at, parts[-1], after.data, before)
            except ChangedMeanwhile:
                raise FolderError(f"Not written: {path} has just been changed. Read it again.") from None
        self.catalogue.doubt(grant.name, parts)
        done = f"Created {path}" if before is None else f"Changed {path}, and kept its earlier text"
        return f"{done}. It is now version {version_of(after.data)}."

    def _changed(self, path: str, before: bytes | None, change: Change) -> Changed:
        try:
            return changed(before, change, self._settings.code_page)
        except FolderError as error:
            raise FolderError(f"Not written: {path} {error}") from None

    def _to_write(self, path: str) -> tuple[Grant, Parts]:
        grant, parts = self._locate(path)
        if not grant.writable:
            raise FolderError(f"{grant.name} is read only. The operator can add it to files.writable.")
        return grant, parts

    def _locate(self, path: str) -> tuple[Grant, Parts]:
        return locate(list(self._grants.values()), path)

    def _answering(self) -> bool:
        return any(status != "waiting" for status in self._memory.inbox.unanswered().values())

    def _day(self, seconds: float) -> str:
        return f"{datetime.fromtimestamp(seconds, self._memory.zone):%Y-%m-%d %H:%M}"


def _added_links(after: Changed) -> list[str]:
    had = set(links(after.earlier or ""))
    return [link for link in links(after.text) if link not in had]


def excerpt(text: str, query: str) -> str:
    """The passage with most of the query's words."""
    stems = {term[: max(3, len(term) - 1)] for term in query_terms(query)}
    half, best, start = _EXCERPT // 2, 0, 0
    for at in range(0, min(len(text), 200_000), half):
        passage = fold(text[at : at + _EXCERPT]).lower()
        if (count := sum(stem in passage for stem in stems)) > best:
            best, start = count, at
        if best == len(stems):
            break
    passage = text[start : start + _EXCERPT + half]
    return headline(re.sub(r"^\S{1,30}\s", "… ", passage) if start else passage, _EXCERPT + half - 20)
