"""The git backup, restoring from it, and checking a home against it."""

import hashlib
import re
from typing import ClassVar, Literal

from pydantic import AwareDatetime, Field, field_validator

from schemas.base import Config, Record, Shape
from schemas.holds import SharedWords, Structure

EVENT_PREFIX = "backup/"
"""Starts the id of each sensory event that the backup writes about itself."""


class BackupSettings(Config):
    enabled: bool = Field(default=True, description="Commit the home to git as it changes.")
    commit_minutes: float = Field(default=5, gt=0, le=10_080, description="Minutes between commits.")
    remote: str = Field(
        default="",
        max_length=2_000,
        description="A private repository to push to: a URL, a path, or the name of a git remote of the home."
        " Empty: nothing is pushed. Keep passwords out of it: see docs/backup.md.",
    )
    branch: str = Field(
        default="", max_length=200, description="The branch to push to. Empty: the remote's default branch."
    )
    recipient: str = Field(
        default="",
        description="An age public key (age1...). With one, the remote gets only ciphertext."
        " `springdrift backup --new-key FILE` makes one.",
    )
    push_minutes: float = Field(default=60, gt=0, le=10_080, description="Minutes between pushes.")
    transfer_seconds: float = Field(
        default=900, gt=0, le=3_000, description="Seconds after which a push is given up."
    )

    @field_validator("recipient")
    @classmethod
    def _public_key(cls, key: str) -> str:
        if key.strip().upper().startswith("AGE-SECRET-KEY"):
            raise ValueError("this is the secret half of the key. Give the public half, which begins age1")
        if not re.fullmatch(r"(age1[a-z0-9]{58})?", key.strip()):
            raise ValueError("not an age public key: that is age1 and 58 more letters and digits")
        return key.strip()


class Restored(Record):
    """This home was made from a backup, at `timestamp`. The original may have run on until then."""

    store: ClassVar[str] = "meta"

    type: Literal["restored"] = "restored"
    commit: Structure
    committed_at: AwareDatetime


class Trouble(Shape):
    key: str = Field(description="The same for as long as this trouble lasts, so that it is told once.")
    text: str
    failed: bool = Field(default=False, description="The commit or push did not happen.")
    damaged: str | None = Field(default=None, description="The file of `memory/` that is damaged, if one is.")


class BackupReport(Shape):
    commit: str | None = Field(default=None, description="The commit that holds the home as it is.")
    files: int = Field(default=0, description="Files that it changed. 0: it was there already.")
    pushed: str | None = Field(default=None, description="The remote and branch that now hold it.")
    troubles: list[Trouble] = []

    def with_push(self, sent: "BackupReport") -> "BackupReport":
        return self.model_copy(update={"pushed": sent.pushed, "troubles": self.troubles + sent.troubles})


class Pause(Shape):
    seconds: float | None = Field(description="Until the next round. Unset: it is switched off.")


class Problem(Shape):
    file: Structure = Field(description="Relative to the home.")
    line: int | None = None
    what: SharedWords
    about: Structure = Field(
        default="", description="Names what is lacking, if a repair can put that on record."
    )
    loss: bool = Field(default=True, description="False: the chain has a seam here, but lacks nothing.")

    def __str__(self) -> str:
        return f"{self.file}{f':{self.line}' if self.line else ''}: {self.what}"


def lack(*what: object) -> str:
    """For `Problem.about`. It is a hash, so that no erasure has cause to change it."""
    return hashlib.sha256(repr(what).encode()).hexdigest()[:16]


class ErasureSeen(Shape):
    id: str
    timestamp: AwareDatetime
    subject: str
    reason: str
    lines: dict[str, list[int]] = Field(description="The records that it changed, by file.")
    signed: bool | None = Field(description="Unset: the key that signed it is not in this copy of the home.")


class Verification(Shape):
    ok: bool
    records: int
    blobs: int
    histories: int
    witnesses: list[str] = Field(description="What the journal was compared with, beside itself.")
    notes: list[str]
    erasures: list[ErasureSeen] = []
    missing: list[Problem] = Field(default=[], description="What a repair found to be beyond mending.")
    before_erasure: bool = Field(default=False, description="A witness lacks one of the erasures.")
    problem_count: int
    problems: list[Problem] = Field(description="The first thousand, the most direct evidence first.")


class Restoration(Shape):
    home: str
    commit: str
    committed_at: AwareDatetime
    verification: Verification
    notes: list[str]
