"""Writes that are on the disk when they return."""

import os
import shutil
import tempfile
from pathlib import Path

ROOM_BYTES = 1 << 20
"""With less than this, a disk counts as full."""


def sync_folder(folder: Path) -> None:
    """A new file's name is durable only once its folder is flushed too."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        sync_folder(folder.parent)


def read_part(path: Path, offset: int, length: int) -> bytes:
    """A cycle reads dozens, and `open` would make twice the system calls."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.pread(descriptor, length, offset)
    finally:
        os.close(descriptor)


def write_failure(folder: Path) -> OSError | None:
    """Why the folder has no room, found by writing: a count of free blocks misses a quota."""
    try:
        make_folder(folder)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(ROOM_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return OSError(error.errno, error.strerror, str(folder))
    return None


def write_whole(path: Path, data: bytes) -> None:
    """After a crash the file is either complete or as it was. Only its owner can read it."""
    make_folder(path.parent)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def remove(path: Path) -> None:
    """A file, a link, or a folder with all in it. It need not exist."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
