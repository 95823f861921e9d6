"""The files that keep each cycle's Temporal history for longer than Temporal does."""

import gzip
import hashlib
import threading
import time
import zlib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from weakref import WeakKeyDictionary

from memory.librarian import Librarian
from memory.packs import SUFFIX, PackError
from memory.shelf import Shelf
from schemas.base import now
from schemas.cycle_log import CycleFinished
from schemas.forensics.histories import HistoryArchived, HistoryFile

_ARCHIVIST = "archivist-"
_DUE_WITHIN = timedelta(seconds=10)
"""A running agent saves a cycle's history within this long of its reply."""
_SAVING = threading.Lock()
"""Not the Librarian's, so that no cycle waits for the disk here."""
_SHELVES: WeakKeyDictionary[Librarian, Shelf] = WeakKeyDictionary()
"""An `Archive` is made for each use. A shelf lasts, since it compresses a history against earlier ones."""


class ArchiveError(Exception):
    """An archive is missing, or is not what the journal says."""


class Archive:
    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian
        self._folder = librarian.journal.folder
        self._shelf = _SHELVES.setdefault(librarian, Shelf(self._folder / HistoryArchived.store))

    def has(self, cycle_id: str, workflow_type: str, run_id: str) -> bool:
        return self._librarian.has(HistoryArchived.store, f"{cycle_id}/{_name(workflow_type, run_id)}")

    def save(self, finished: CycleFinished, content: HistoryFile, events: int) -> HistoryArchived:
        cycle_id, root = finished.cycle_id, content.runs[0]
        record_id = f"{cycle_id}/{_name(root.workflow_type, root.run_id)}"
        with _SAVING:
            if earlier := self._librarian.get(HistoryArchived, record_id):
                return earlier
            digest, pack = self._shelf.put(content.model_dump_json().encode())
            self._shelf.flush()
            return self._librarian.write(
                HistoryArchived(
                    id=record_id,
                    cycle_id=cycle_id,
                    file=f"{HistoryArchived.store}/{pack}",
                    sha256=digest,
                    workflows=len(content.runs),
                    events=events,
                )
            )

    def load(self, record: HistoryArchived) -> HistoryFile:
        path = self._folder / record.file
        if not path.resolve().is_relative_to((self._folder / record.store).resolve()):
            raise ArchiveError(f"{record.file} is outside memory/{record.store}")
        try:
            path.stat()
            data = self._packed(path, record) if path.suffix == SUFFIX else _gzipped(path, record)
            if data is None:
                raise ArchiveError(f"memory/{record.file} does not match its hash in the journal")
            return HistoryFile.model_validate_json(data)
        except (gzip.BadGzipFile, EOFError, zlib.error, ValueError) as error:
            raise ArchiveError(f"memory/{record.file} holds no history") from error
        except OSError as error:
            raise ArchiveError(f"memory/{record.file} cannot be read: {error.strerror}") from error

    def _packed(self, path: Path, record: HistoryArchived) -> bytes | None:
        try:
            return self._shelf.get(record.sha256, path.name)
        except PackError:
            return None

    def records(self, cycle_id: str | None = None) -> list[HistoryArchived]:
        """Of one cycle or of all, oldest first."""
        if cycle_id:
            return self._librarian.of_cycle(HistoryArchived, cycle_id)
        return self._librarian.recent(HistoryArchived, self._librarian.count(HistoryArchived))

    def lacking(self) -> dict[str, datetime]:
        """The finished cycles that have no archive, each with the time of its message."""
        with self._librarian.reading() as db:
            rows = db.execute(
                "SELECT cycle_id, time FROM audit_cycles AS cycle WHERE status NOT IN ('open', 'imported')"
                " AND NOT EXISTS (SELECT 1 FROM records INDEXED BY records_by_cycle"
                " WHERE cycle_id = cycle.cycle_id AND type = 'history_archived' AND id NOT LIKE ?)",
                [f"%/{_ARCHIVIST}%"],
            )
            return {cycle_id: datetime.fromtimestamp(at, UTC) for cycle_id, at in rows}

    def archivists_kept_until(self) -> datetime | None:
        """They are saved in the order in which they closed, so none that closed before this is lacking."""
        cycle_id = self._librarian.cell(
            "SELECT cycle_id FROM records WHERE store = ? AND type = 'history_archived' AND id LIKE ?"
            " ORDER BY place DESC, seq DESC LIMIT 1",
            [HistoryArchived.store, f"%/{_ARCHIVIST}%"],
        )
        finished = self._librarian.of_cycle(CycleFinished, cycle_id) if cycle_id else []
        return finished[0].timestamp if finished else None

    def await_the_latest(self, seconds: float) -> None:
        """Give a running agent the time to save the cycles that have only just finished."""
        deadline = time.monotonic() + seconds
        due = self._librarian.recent(CycleFinished, 20, since=now() - _DUE_WITHIN)
        while time.monotonic() < deadline and not all(self.records(each.cycle_id) for each in due):
            time.sleep(0.1)
            self._librarian.refresh()


def _name(workflow_type: str, run_id: str) -> str:
    return f"{_ARCHIVIST}{run_id}" if workflow_type == "Archivist" else run_id


def _gzipped(path: Path, record: HistoryArchived) -> bytes | None:
    data = path.read_bytes()
    return gzip.decompress(data) if hashlib.sha256(data).hexdigest() == record.sha256 else None
