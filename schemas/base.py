"""What every shape and every journal record has in common."""

from datetime import UTC, datetime
from typing import ClassVar, Literal

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

Source = Literal["operator", "scheduler", "email", "external"]
"""Who sent a message. `external` is anything that reached Temporal without the home's signature."""

Gate = Literal["input", "tool", "output"]
Decision = Literal["accept", "modify", "reject"]

CheckStatus = Literal["ok", "note", "fail"]
"""What `doctor` makes of one thing."""

ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
"""For a word that the operator may write in any letter case."""


def now() -> datetime:
    return datetime.now(UTC)


class Shape(BaseModel):
    """An immutable value. Unknown fields are ignored, so that stored values outlive their code."""

    model_config = ConfigDict(frozen=True)


class Config(BaseModel):
    """Something that the operator writes. An unknown key is an error, since it is usually a typo."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Record(Shape):
    """One line of the journal. A subclass sets `store`, and `type` as a literal with a default."""

    store: ClassVar[str]

    v: int = Field(default=1, description="The format version of this record type.")
    type: str
    id: str = Field(description="Unique in its store, and derived from the step, so a retry repeats it.")
    timestamp: AwareDatetime = Field(default_factory=now)
    cycle_id: str | None = None
