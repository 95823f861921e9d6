"""What the agent wrote in the operator's folders, and what was there before."""

import hashlib

from memory.librarian import Librarian
from schemas.folders import FolderWrite


def write_id(path: str, step_id: str) -> str:
    """It begins with the path's hash, so that one file's writes are a range in the index."""
    return f"{_prefix(path)}/{step_id}"


def writes_to(librarian: Librarian, path: str) -> list[FolderWrite]:
    """Newest first."""
    sql = "SELECT id FROM records WHERE store = ? AND id BETWEEN ? AND ? ORDER BY seq DESC"
    rows = librarian.query(sql, (FolderWrite.store, f"{_prefix(path)}/", f"{_prefix(path)}0"))
    return [librarian.require(FolderWrite, row["id"]) for row in rows]


def _prefix(path: str) -> str:
    return hashlib.sha256(path.casefold().encode(errors="replace")).hexdigest()[:16]
