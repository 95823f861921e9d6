"""The web addresses that the agent itself has written, and when it first had outside text in view."""

import sqlite3
from collections.abc import Iterator
from datetime import datetime
from typing import ClassVar

from pydantic import JsonValue

from character.links import addresses
from memory.librarian import Librarian
from schemas.base import Record
from schemas.cycle_log import ContextAssembled, CycleFinished, Message, ToolCall, ToolResult


class Addresses:
    schema: ClassVar[str] = """
        CREATE TABLE own_addresses (key TEXT PRIMARY KEY, time REAL, cycle_id TEXT) WITHOUT ROWID;
        -- A calendar's events come into view with no message or result.
        CREATE TABLE first_exposure (only INTEGER PRIMARY KEY, cycle_id TEXT);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        ContextAssembled,
        ToolCall,
        ToolResult,
        CycleFinished,
    )

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(
        self,
        db: sqlite3.Connection,
        record: Message | ContextAssembled | ToolCall | ToolResult | CycleFinished,
    ) -> None:
        if isinstance(record, ToolCall | CycleFinished):
            text = "\n".join(values(record.input)) if isinstance(record, ToolCall) else record.reply
            rows = [(key, record.timestamp.timestamp(), record.cycle_id) for key in addresses(text)]
            db.executemany("INSERT OR IGNORE INTO own_addresses VALUES (?, ?, ?)", rows)
        elif record.untrusted or (isinstance(record, Message) and (record.quoted or record.files)):
            db.execute("INSERT OR IGNORE INTO first_exposure VALUES (1, ?)", (record.cycle_id,))

    def written_before(self, key: str, moment: datetime) -> bool:
        sql = "SELECT 1 FROM own_addresses WHERE key = ? AND time <= ?"
        return bool(self._librarian.query(sql, (key, moment.timestamp())))

    def first_written_in(self, key: str) -> list[str]:
        """The cycle that will show where the agent had it from, if there is one."""
        return self._librarian.column("SELECT cycle_id FROM own_addresses WHERE key = ?", (key,))

    def ever_exposed(self) -> bool:
        return bool(self._librarian.query("SELECT 1 FROM first_exposure"))


def values(value: JsonValue) -> Iterator[str]:
    """The text of a call's arguments, without JSON's escapes."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from values(item)
    else:
        yield str(value)
