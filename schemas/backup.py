"""The git backup."""

from typing import ClassVar, Literal

from pydantic import AwareDatetime, Field

from schemas.base import Config, Record


class BackupSettings(Config):
    enabled: bool = Field(default=True, description="Commit the home to git as it changes.")


class Restored(Record):
    """This home was made from a backup, at `timestamp`. The original may have run on until then."""

    store: ClassVar[str] = "meta"

    type: Literal["restored"] = "restored"
    commit: str
    committed_at: AwareDatetime
