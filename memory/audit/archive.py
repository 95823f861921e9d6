"""The files that keep each cycle's Temporal history for longer than Temporal does."""

import gzip
import hashlib
import threading
import zlib
from datetime import UTC, datetime

from memory.disk import write_whole
from memory.librarian import Librarian
from schemas.cycle_log import CycleFinished
from schemas.histories import HistoryArchived, HistoryFile


class ArchiveError(Exception):
    """An archive is missing, or is not what the journal says."""


class Archive:
    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian
        self._folder = librarian.journal.folder
        # Its own, so that no cycle waits for the disk here.
        self._saving = threading.Lock()

    def has(self, cycle_id: str, run_id: str) -> bool:
        return self._librarian.has(HistoryArchived.store, f"{cycle_id}/{run_id}")

    def save(self, finished: CycleFinished, content: HistoryFile, events: int) -> HistoryArchived:
        """The file comes first, under a name that a retry repeats, so a crash leaves nothing stray."""
        cycle_id, run_id = finished.cycle_id, content.runs[0].run_id
        file = f"{HistoryArchived.store}/{finished.timestamp:%Y-%m}/{cycle_id}.{run_id}.json.gz"
        data = gzip.compress(content.model_dump_json().encode(), compresslevel=6, mtime=0)
        with self._saving:
            if not self.has(cycle_id, run_id):
                write_whole(self._folder / file, data)
            return self._librarian.write(
                HistoryArchived(
                    id=f"{cycle_id}/{run_id}",
                    cycle_id=cycle_id,
                    file=file,
                    sha256=hashlib.sha256(data).hexdigest(),
                    workflows=len(content.runs),
                    events=events,
                )
            )

    def load(self, record: HistoryArchived) -> HistoryFile:
        path = self._folder / record.file
        if not path.resolve().is_relative_to((self._folder / record.store).resolve()):
            raise ArchiveError(f"{record.file} is outside memory/{record.store}")
        try:
            data = path.read_bytes()
        except OSError as error:
            raise ArchiveError(f"memory/{record.file} cannot be read: {error.strerror}") from error
        if hashlib.sha256(data).hexdigest() != record.sha256:
            raise ArchiveError(f"memory/{record.file} does not match its hash in the journal")
        try:
            return HistoryFile.model_validate_json(gzip.decompress(data))
        except (OSError, EOFError, zlib.error, ValueError) as error:
            raise ArchiveError(f"memory/{record.file} holds no history") from error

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
                " WHERE cycle_id = cycle.cycle_id AND type = 'history_archived')"
            )
            return {cycle_id: datetime.fromtimestamp(time, UTC) for cycle_id, time in rows}
