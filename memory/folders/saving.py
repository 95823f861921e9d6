"""Replacing a file in one step, and only if it is still as it was read."""

import ctypes
import os
import uuid
from contextlib import suppress

from memory.folders.grants import read_at

_SWAP = 2
"""RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS."""


class ChangedMeanwhile(Exception):
    pass


def save(at: int, name: str, data: bytes, expected: bytes | None) -> None:
    """`at` is the folder's descriptor. With `expected` None, there must be no such file yet."""
    spare = f".springdrift-{uuid.uuid4().hex}"
    try:
        with os.fdopen(os.open(spare, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=at), "wb") as file:
            if expected is not None:
                os.fchmod(file.fileno(), os.stat(name, dir_fd=at, follow_symlinks=False).st_mode & 0o666)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if expected is None:
            os.close(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=at))
        _replace(at, spare, name, expected or b"")
        os.fsync(at)
    except FileExistsError:
        raise ChangedMeanwhile from None
    finally:
        with suppress(FileNotFoundError):
            os.unlink(spare, dir_fd=at)


def _replace(at: int, spare: str, name: str, expected: bytes) -> None:
    if not _holds(at, name, expected):
        raise ChangedMeanwhile
    # An editor may save between that look and the rename. A swap lets us see what we really replaced.
    if not _swap(at, spare, name):
        os.replace(spare, name, src_dir_fd=at, dst_dir_fd=at)
    elif not _holds(at, spare, expected):
        os.replace(spare, name, src_dir_fd=at, dst_dir_fd=at)
        raise ChangedMeanwhile


def _holds(at: int, name: str, expected: bytes) -> bool:
    try:
        return read_at(at, name, len(expected)) == expected
    except OSError:
        return False


def _swap(at: int, one: str, other: str) -> bool:
    """False where the system or the disk cannot."""
    libc = ctypes.CDLL(None)
    rename = getattr(libc, "renameat2", None) or getattr(libc, "renameatx_np", None)
    return rename is not None and rename(at, os.fsencode(one), at, os.fsencode(other), _SWAP) == 0
