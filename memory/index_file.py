"""The Librarian's SQLite file, and telling a damaged one from a disk that cannot be written."""

import errno
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from memory.disk import make_folder, write_failure

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_UNREADABLE = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
_WAL_HEADER = 32
_COPY_ATTEMPTS = 3


class IndexFile:
    def __init__(self, path: Path, version: int) -> None:
        self.path = path
        self._version = version

    def connect(self) -> sqlite3.Connection:
        make_folder(self.path.parent)
        # Without a mapped -shm file: that needs room on the disk, and cutting it short kills the process.
        address = f"{self.path.absolute().as_uri()}?vfs=unix-excl"
        db = sqlite3.connect(address, uri=True, check_same_thread=False)
        db.row_factory = sqlite3.Row
        return db

    def fits(self, db: sqlite3.Connection) -> bool:
        """Whether it has today's tables."""
        return bool(db.execute("PRAGMA user_version").fetchone()[0] == self._version)

    def create(self, db: sqlite3.Connection, schema: str) -> None:
        db.executescript(f"PRAGMA journal_mode = WAL; {schema}\nPRAGMA user_version = {self._version};")

    def erase(self) -> None:
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def damage(self) -> str | None:
        """Reads every page, past the cache of any other connection."""
        try:
            with closing(self.connect()) as db:
                if not self.fits(db):
                    return "it was emptied or replaced"
                found = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
        except sqlite3.DatabaseError as error:
            return None if self.disk_failure(error) else str(error)
        return None if found == "ok" else " ".join(found.split())

    def damage_behind(self, error: sqlite3.DatabaseError) -> str | None:
        """Damage can show as any error, such as text that does not decode. None: the statement is wrong."""
        if isinstance(error, sqlite3.ProgrammingError):
            return None
        return str(error) if _code(error) in (*_DAMAGED, *_UNREADABLE) else self.damage()

    def disk_failure(self, error: sqlite3.DatabaseError) -> OSError | None:
        if _code(error) == sqlite3.SQLITE_FULL:
            return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.path))
        return write_failure(self.path.parent) if _code(error) in _UNREADABLE else None


def _code(error: sqlite3.DatabaseError) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def copy_index(index: Path, copy: Path) -> None:
    """As plain files, because SQLite writes beside a database even to read it.

    The log's frames carry checksums, so a copy is sound unless a checkpoint fell within it.
    """
    wal, wal_copy = Path(f"{index}-wal"), Path(f"{copy}-wal")

    def checkpoint() -> tuple[int, int, bytes]:
        header, stat = b"", index.stat()
        with suppress(FileNotFoundError), wal.open("rb") as file:
            header = file.read(_WAL_HEADER)
        return stat.st_mtime_ns, stat.st_size, header

    for _ in range(_COPY_ATTEMPTS):
        with suppress(OSError):
            before = checkpoint()
            shutil.copyfile(index, copy)
            if before[-1]:
                shutil.copyfile(wal, wal_copy)
            if checkpoint() == before:
                return
        copy.unlink(missing_ok=True)
        wal_copy.unlink(missing_ok=True)
