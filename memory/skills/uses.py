"""Which cycles read each skill, and how they ended."""

import sqlite3
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.narrative import NarrativeEntry
from schemas.skills import SkillChanged, SkillUsed


@dataclass
class Tally:
    uses: int = 0
    outcomes: Counter[str] = field(default_factory=Counter)
    last: datetime | None = None


class SkillUses:
    """The skills and the narrative may be indexed in either order."""

    schema: ClassVar[str] = """
        CREATE TABLE skill_uses (name TEXT, cycle_id TEXT, time REAL, PRIMARY KEY (name, cycle_id));
        CREATE INDEX skill_uses_by_cycle ON skill_uses (cycle_id);
        CREATE TABLE skill_versions (seq INTEGER PRIMARY KEY, name TEXT, id TEXT);
        CREATE INDEX skill_versions_by_name ON skill_versions (name);
        CREATE TABLE unsuccessful_cycles (cycle_id TEXT PRIMARY KEY, outcome TEXT);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (SkillUsed, SkillChanged, NarrativeEntry)

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: SkillUsed | SkillChanged | NarrativeEntry) -> None:
        if isinstance(record, SkillUsed):
            row = (record.name, record.cycle_id, record.timestamp.timestamp())
            db.execute("INSERT OR IGNORE INTO skill_uses VALUES (?, ?, ?)", row)
        elif isinstance(record, SkillChanged):
            db.execute("INSERT INTO skill_versions VALUES (NULL, ?, ?)", (record.name, record.id))
        elif record.status != "success" and record.origin != "import":
            db.execute("INSERT OR IGNORE INTO unsuccessful_cycles VALUES (?, ?)", (record.id, record.status))

    def tallies(self) -> dict[str, Tally]:
        found: dict[str, Tally] = {}
        for name, outcome, count, last in self._librarian.query(
            "SELECT name, coalesce(outcome, (SELECT 'success' FROM records WHERE store = 'narrative'"
            " AND id = skill_uses.cycle_id)) AS ended, count(*), max(time)"
            " FROM skill_uses LEFT JOIN unsuccessful_cycles USING (cycle_id) GROUP BY 1, 2 ORDER BY 4"
        ):
            tally = found.setdefault(name, Tally())
            tally.uses, tally.last = tally.uses + count, datetime.fromtimestamp(last, UTC)
            tally.outcomes.update({outcome: count} if outcome else {})
        return found

    def latest(self, name: str, since: datetime, limit: int) -> list[str]:
        """The cycles that read it, the newest first."""
        sql = "SELECT cycle_id FROM skill_uses WHERE name = ? AND time >= ? ORDER BY time DESC LIMIT ?"
        return self._librarian.column(sql, (name, since.timestamp(), limit))

    def read_in(self, cycle_id: str) -> list[str]:
        sql = "SELECT name FROM skill_uses WHERE cycle_id = ?"
        return self._librarian.column(sql, [cycle_id])

    def versions(self, name: str) -> list[SkillChanged]:
        """Oldest first."""
        return self._librarian.select(
            SkillChanged, "SELECT id FROM skill_versions WHERE name = ? ORDER BY seq", [name]
        )

    def ever_changed(self) -> list[str]:
        return self._librarian.column("SELECT DISTINCT name FROM skill_versions")
