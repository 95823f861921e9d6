"""Temporal histories that are kept in the home."""

from typing import ClassVar, Literal

from pydantic import Field

from schemas.base import Record


class HistoryArchived(Record):
    """Ties a compressed file into the journal's chain."""

    store: ClassVar[str] = "histories"

    type: Literal["history_archived"] = "history_archived"
    file: str = Field(description="Relative to `memory/`.")
    sha256: str = Field(description="Of the file's bytes.")
