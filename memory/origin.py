"""Putting on record that a home came from a backup, by `restore` or by a plain `git clone`."""

import contextlib
import uuid
from datetime import datetime
from pathlib import Path
from typing import Protocol

from memory.disk import write_whole
from memory.git import GitError, Repository
from memory.journal import Journal
from schemas.base import now
from schemas.forensics.backup import Restored
from schemas.gates import SensoryEvent


class Place(Protocol):
    """Where a home is."""

    path: Path
    memory: Path


def mark_restored(home: Place, commit: str, committed_at: datetime) -> None:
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


def notice_clone(home: Place) -> None:
    """A plain `git clone` is a restore too. A home that has only lost its key is not."""
    if (home.path / ".git").is_dir() and not _marker(home).exists():
        commit, committed_at = "", now()
        with contextlib.suppress(GitError):
            repository = Repository(home.path)
            if tip := repository.resolve():
                commit, committed_at = tip, repository.time_of(tip)
        mark_restored(home, commit, committed_at)


def adopt(home: Place) -> None:
    if (home.path / ".git").is_dir() and not _marker(home).exists():
        write_whole(_marker(home), b"This repository is a home in use. A clone of it lacks this file.\n")


def _marker(home: Place) -> Path:
    return home.path / ".git" / "springdrift-home"
