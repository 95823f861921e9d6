"""What an import reports as it goes."""

from typing import Literal

from pydantic import Field

from schemas.base import Shape


class ImportProgress(Shape):
    kind: Literal["progress"] = "progress"
    stage: str = Field(description="A store's name, counted in bytes read, or `embedding`, in records.")
    done: int
    total: int


class ImportProblem(Shape):
    """A line, or with `line` 0 a whole file, that was left out."""

    kind: Literal["problem"] = "problem"
    file: str
    line: int
    reason: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.reason}" if self.line else f"{self.file}: {self.reason}"


class ImportSummary(Shape):
    """Always the last event."""

    kind: Literal["summary"] = "summary"
    added: dict[str, int] = Field(description="New records, for each store that the folder holds.")
    already_present: dict[str, int]
    problems: int
    embedder: str


ImportEvent = ImportProgress | ImportProblem | ImportSummary
