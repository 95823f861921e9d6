"""Following the folders in the background. It gives way whenever the agent has a message to answer."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from pathlib import Path

from activities.files.reading import Unreadable, read_bytes
from activities.folders.catalogue import Catalogue, Due
from memory.folders.grants import FolderError, Grant
from schemas.files import FileSettings

log = logging.getLogger(__name__)

START_SECONDS = 3.0
"""Start-up comes first. A search that cannot wait fills the index itself."""
_GIVE_WAY_SECONDS = 0.5
_RECHECK_SECONDS = 600
"""A network drive tells no watcher of what another machine changes."""
_UNWATCHED_SECONDS = 30


class Keeper:
    def __init__(
        self, grants: dict[str, Grant], catalogue: Catalogue, settings: FileSettings, busy: Callable[[], bool]
    ) -> None:
        self._grants, self._catalogue, self._settings, self._busy = grants, catalogue, settings, busy
        self._news = asyncio.Event()

    async def run(self) -> None:
        await asyncio.sleep(START_SECONDS)
        async with asyncio.TaskGroup() as tasks:
            for grant in self._grants.values():
                tasks.create_task(self._watch(grant))
            tasks.create_task(self._work())

    async def _work(self) -> None:
        while True:
            self._news.clear()
            try:
                if not await self._advance():
                    await asyncio.wait_for(self._news.wait(), _RECHECK_SECONDS)
            except TimeoutError:
                self._catalogue.doubt_all()
            except (OSError, sqlite3.DatabaseError, FolderError) as error:
                log.warning("The folders could not be indexed, and are tried again later: %s", error)
                await asyncio.sleep(_RECHECK_SECONDS)
                self._catalogue.doubt_all()

    async def _advance(self) -> bool:
        """False when nothing is left to do."""
        catalogue = self._catalogue
        document = None if catalogue.behind else await asyncio.to_thread(catalogue.next_document)
        if not (catalogue.behind or document):
            return False
        if await asyncio.to_thread(self._busy):
            await asyncio.sleep(_GIVE_WAY_SECONDS)
        elif document:
            await parse(catalogue, document, self._settings)
        else:
            await asyncio.to_thread(catalogue.step)
        return True

    async def _watch(self, grant: Grant) -> None:
        """The news only says where to look, so a watcher that follows a link gives nothing away."""
        import watchfiles

        logging.getLogger("watchfiles").setLevel(logging.WARNING)
        while True:
            try:
                changes = watchfiles.awatch(
                    grant.root, watch_filter=None, debounce=500, ignore_permission_denied=True
                )
                async for batch in changes:
                    paths = (Path(path) for _, path in batch)
                    for path in (path for path in paths if path.is_relative_to(grant.root)):
                        self._catalogue.doubt(grant.name, path.relative_to(grant.root).parts)
                    self._news.set()
            except Exception as error:  # The folder is missing, or the system has run out of watches.
                log.debug("%s cannot be watched: %s", grant.root, error)
            await asyncio.sleep(_UNWATCHED_SECONDS)
            self._catalogue.doubt(grant.name)
            self._news.set()


async def parse(catalogue: Catalogue, due: Due, settings: FileSettings) -> None:
    """A document that cannot be read is found by its name, and not tried again until it changes."""
    try:
        data = await asyncio.to_thread(due.grant.read, due.entry.parts, settings.max_bytes)
        text = (await read_bytes(data, due.entry.parts[-1], settings, images=False)).text
    except (FolderError, Unreadable):
        text = ""
    await asyncio.to_thread(catalogue.parsed, due, text)
