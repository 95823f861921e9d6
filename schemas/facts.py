"""Facts and artifacts: what the agent keeps on purpose."""

from datetime import datetime
from typing import ClassVar, Literal

from pydantic import Field

from schemas.base import Record

Scope = Literal["persistent", "session", "ephemeral"]


class Fact(Record):
    """An operation on a key. They are replayed as written; an imported one is placed by its timestamp."""

    store: ClassVar[str] = "facts"

    type: Literal["fact"] = "fact"
    operation: Literal["write", "clear", "superseded"] = "write"
    key: str
    value: str = ""
    scope: Scope = "persistent"
    confidence: float = Field(default=1.0, ge=0, le=1, description="As written; decay applies on reading.")
    source: str = Field(description="The source of the cycle that wrote it, or its source before import.")
    untrusted: bool = False
    imported: bool = False
    supersedes: str | None = Field(default=None, description="The id of a write that no longer stands.")

    def confidence_at(self, moment: datetime, half_life_days: float) -> float:
        age_days = max(0.0, (moment - self.timestamp).total_seconds() / 86_400)
        return float(self.confidence * 2 ** (-age_days / half_life_days))


class Artifact(Record):
    store: ClassVar[str] = "artifacts"

    type: Literal["artifact"] = "artifact"
    title: str
    content: str = Field(description="Blob: the text.")
    chars: int
    untrusted: bool = False
