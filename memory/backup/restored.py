"""Knowing that a home came from a backup, and which of its cycles the original may have finished."""

import contextlib
import uuid
from datetime import datetime
from pathlib import Path

from memory.backup.repository import GitError, Repository
from memory.disk import write_whole
from memory.home import Home
from memory.journal import Journal
from memory.librarian import Librarian
from schemas.base import now
from schemas.cycle_log import Message
from schemas.forensics.backup import Restored
from schemas.gates import SensoryEvent

MAY_HAVE_HAPPENED = "This work began before the home was restored, so the original may have done it already."


def last_restore(librarian: Librarian) -> Restored | None:
    return next(iter(librarian.recent(Restored, 1)), None)


def inherited(librarian: Librarian, cycle_id: str) -> bool:
    """Whether the cycle's message came with the backup."""
    restore, message = last_restore(librarian), librarian.get(Message, cycle_id)
    if not (restore and message):
        return False
    # The original's clock may have been ahead of ours, and git keeps whole seconds.
    moment = max(restore.timestamp.timestamp(), restore.committed_at.timestamp() + 1)
    return message.timestamp.timestamp() <= moment


def mark_restored(home: Home, commit: str, committed_at: datetime) -> None:
    journal, record_id = Journal(home.memory), f"restored-{uuid.uuid4()}"
    for day in journal.days(Restored.store)[-1:]:
        journal.mend(Restored.store, day)
    text = (
        f"This home was restored from a backup of {committed_at:%Y-%m-%d %H:%M} UTC."
        " Whatever the agent did after that is not remembered."
    )
    records = [
        Restored(id=record_id, commit=commit, committed_at=committed_at),
        SensoryEvent(id=f"{record_id}/event", name="restored", text=text),
    ]
    journal.append(Restored.store, records)
    adopt(home)


def notice_clone(home: Home) -> None:
    """A plain `git clone` is a restore too. A home that has only lost its key is not."""
    if (home.path / ".git").is_dir() and not _marker(home).exists():
        commit, committed_at = "", now()
        with contextlib.suppress(GitError):
            repository = Repository(home.path)
            if tip := repository.resolve():
                commit, committed_at = tip, repository.time_of(tip)
        mark_restored(home, commit, committed_at)


def adopt(home: Home) -> None:
    if (home.path / ".git").is_dir() and not _marker(home).exists():
        write_whole(_marker(home), b"This repository is a home in use. A clone of it lacks this file.\n")


def _marker(home: Home) -> Path:
    return home.path / ".git" / "springdrift-home"
