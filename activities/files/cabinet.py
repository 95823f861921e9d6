"""Keeping a file, and reading it once."""

import asyncio
from collections.abc import Awaitable, Callable
from weakref import WeakValueDictionary

from activities.files.readers import reader_of
from activities.files.readers.base import Source
from activities.files.reading import Reading, Unreadable, read_bytes
from activities.files.showing import Shown, shown
from activities.runtime.secrets import Secrets
from memory.blobs import BlobError
from memory.files import FileStore, safe_name
from memory.stores import Memory
from schemas.cycle_log import Message
from schemas.files import EDITION, FileRead, FileRefused, FileSeen, FileSettings, StoredFile, seen_id
from schemas.gates import SensoryEvent

Transcribe = Callable[[bytes, str], Awaitable[str]]
"""From a recording and its media type to its words. It raises `Unreadable`."""

_MESSAGE_SECONDS = 110
"""For all the files of one message."""


class Files(FileStore):
    def __init__(
        self, memory: Memory, settings: FileSettings, secrets: Secrets, transcriber: Transcribe | None = None
    ) -> None:
        super().__init__(memory.librarian, memory.blobs)
        self.settings = settings
        self._artifacts = memory.artifacts
        self._clean = secrets.clean
        self._transcriber = transcriber
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def keep(self, name: str, data: bytes, origin: str, cycle_id: str | None = None) -> StoredFile:
        """Durable on return. It raises `FileRefused` for one that is empty or too large."""
        name = safe_name(self._clean(name))
        self.check_size(name, len(data))
        if not data:
            raise FileRefused(f"{name} is empty.")
        return self.put(name, data, reader_of(Source(data, name))[1], origin, cycle_id)

    def check_size(self, name: str, size: int) -> None:
        if size > self.settings.max_bytes:
            raise FileRefused(
                f"{safe_name(name)} is over the limit of {self.settings.max_mb} MB (files.max_mb).",
                too_large=True,
            )

    async def read(self, file_id: str, cycle_id: str | None = None) -> FileRead:
        """A failure is not recorded, so it is tried again once its cause is mended."""
        async with self._turns.setdefault(file_id, asyncio.Lock()):
            earlier, file = self.reading(file_id), self.get(file_id)
            # A transcript was paid for, and would be no better.
            if earlier and (earlier.edition >= EDITION or not file or file.media_type.startswith("audio/")):
                return earlier
            if not file:
                raise Unreadable("It is no longer kept.")
            try:
                reading = await self._parse(file)
            except Unreadable:
                if earlier:
                    return earlier
                raise
            record_id = f"{file_id}/read/{EDITION}" if earlier else f"{file_id}/read"
            return await asyncio.to_thread(self._record, record_id, file, reading, cycle_id)

    async def read_inside(self, file: StoredFile, inside: str) -> Reading:
        """One of the files in an archive or a mail. It is not kept."""
        return await read_bytes(
            await self._bytes(file), file.name, self.settings, images=False, inside=inside
        )

    def show_with_result(self, seen: Reading, file_id: str | None, cycle_id: str, step_id: str) -> None:
        images = [self._blobs.put(image) for image in seen.images]
        self._librarian.write(
            FileSeen(
                id=seen_id(step_id),
                cycle_id=cycle_id,
                source_id=file_id,
                images=images,
                image_type=seen.image_type,
            )
        )

    def text(self, reading: FileRead) -> str:
        return self._artifacts.read(reading.artifact_id)[1] if reading.artifact_id else ""

    async def transcribe(self, file_id: str) -> str:
        return self.text(await self.read(file_id))

    async def show(self, message: Message) -> Shown:
        """What a model is shown of a message's files. The operator is told of any that cannot be read."""

        async def attempt(file_id: str) -> tuple[StoredFile | None, FileRead | str]:
            try:
                async with asyncio.timeout(_MESSAGE_SECONDS):
                    return self.get(file_id), await self.read(file_id, message.cycle_id)
            except TimeoutError:
                return self.get(file_id), "There was no time to read it. Send it again by itself."
            except Unreadable as error:
                return self.get(file_id), self._clean(str(error))

        results = await asyncio.gather(*map(attempt, message.files))
        found = [(file, result) for file, result in results if file]
        if message.from_operator:
            await asyncio.to_thread(self._tell_unread, message.cycle_id, found)
        return await asyncio.to_thread(shown, found, self.text, self.settings.shown_chars)

    def _tell_unread(self, cycle_id: str, found: list[tuple[StoredFile, FileRead | str]]) -> None:
        self._librarian.write_all(
            SensoryEvent(
                id=f"{cycle_id}/{file.id}/unread",
                cycle_id=cycle_id,
                name="file_unread",
                text="A file was not read.",
                detail=f"{file.name}: {problem}",
            )
            for file, problem in found
            if isinstance(problem, str)
        )

    async def _bytes(self, file: StoredFile) -> bytes:
        try:
            return await asyncio.to_thread(self.data, file.id)
        except BlobError as error:
            raise Unreadable(f"Its kept copy is damaged: {error}.") from None

    async def _parse(self, file: StoredFile) -> Reading:
        data = await self._bytes(file)
        if not file.media_type.startswith("audio/"):
            return await read_bytes(data, file.name, self.settings)
        if not self._transcriber:
            raise Unreadable("It is a recording, and no model is set to transcribe it (files.transcriber).")
        return Reading(await self._transcriber(data, file.media_type), notes=["This is a transcript."])

    def _record(self, record_id: str, file: StoredFile, reading: Reading, cycle_id: str | None) -> FileRead:
        text, artifact_id = self._clean(reading.text), None
        if text.strip():
            artifact_id = self._artifacts.store(cycle_id or file.id, file.id, file.name, text, True).id
        return self._librarian.write(
            FileRead(
                id=record_id,
                edition=EDITION,
                cycle_id=cycle_id,
                file_id=file.id,
                artifact_id=artifact_id,
                images=[self._blobs.put(image) for image in reading.images],
                image_type=reading.image_type,
                notes=[*map(self._clean, reading.notes)],
            )
        )
