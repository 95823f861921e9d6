"""Knowing that a home came from a backup, and which of its cycles the original may have finished."""

from memory.librarian import Librarian
from memory.origin import adopt, mark_restored, notice_clone
from schemas.cycle_log import Message
from schemas.forensics.backup import Restored
from schemas.forensics.erasure import Erasure

__all__ = [
    "MAY_HAVE_HAPPENED",
    "adopt",
    "inherited",
    "last_erasure",
    "last_restore",
    "mark_restored",
    "notice_clone",
]

MAY_HAVE_HAPPENED = "This work began before the home was restored, so the original may have done it already."


def last_restore(librarian: Librarian) -> Restored | None:
    return next(iter(librarian.recent(Restored, 1)), None)


def last_erasure(librarian: Librarian) -> Erasure | None:
    return next(iter(librarian.recent(Erasure, 1)), None)


def inherited(librarian: Librarian, cycle_id: str) -> bool:
    """Whether the cycle's message came with the backup."""
    restore, message = last_restore(librarian), librarian.get(Message, cycle_id)
    if not (restore and message):
        return False
    # The original's clock may have been ahead of ours, and git keeps whole seconds.
    moment = max(restore.timestamp.timestamp(), restore.committed_at.timestamp() + 1)
    return message.timestamp.timestamp() <= moment
