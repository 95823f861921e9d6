"""The named conversations, the order of the messages in each, and which cycle has heard which."""

import sqlite3
from datetime import UTC, datetime
from typing import ClassVar

from memory.librarian import Librarian
from schemas.base import Record
from schemas.cycle_log import CycleFinished, Message
from schemas.lanes import MAIN_ID, MAIN_NAME, ConversationNamed, ConversationView, Heard


class Conversations:
    schema: ClassVar[str] = """
        CREATE TABLE conversations (id TEXT PRIMARY KEY, name TEXT, folded TEXT, active REAL);
        CREATE TABLE said (seq INTEGER PRIMARY KEY, cycle_id TEXT UNIQUE, conversation TEXT, to_be_heard);
        CREATE INDEX said_in ON said (conversation, seq);
        CREATE VIEW messages_in_order AS SELECT seq, cycle_id FROM said;
        CREATE TABLE heard (cycle_id TEXT, listener TEXT, PRIMARY KEY (cycle_id, listener)) WITHOUT ROWID;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (ConversationNamed, Message, CycleFinished, Heard)

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        match record:
            case ConversationNamed():
                db.execute(
                    "INSERT INTO conversations VALUES (?, ?, ?, NULL)"
                    " ON CONFLICT (id) DO UPDATE SET name = excluded.name, folded = excluded.folded",
                    (record.conversation_id, record.name, record.name.casefold()),
                )
            case Message():
                row = (record.cycle_id, record.conversation_id, record.to_be_heard)
                db.execute("INSERT INTO said VALUES (NULL, ?, ?, ?)", row)
                if record.from_operator:
                    _touch(db, record)
            case CycleFinished() if not record.silent:
                _touch(db, record)
            case Heard():
                rows = [(cycle_id, record.cycle_id) for cycle_id in record.cycle_ids]
                db.executemany("INSERT OR IGNORE INTO heard VALUES (?, ?)", rows)

    def find(self, name: str) -> str | None:
        """The id of the conversation with that name or id."""
        if name.casefold() in (MAIN_ID, MAIN_NAME):
            return MAIN_ID
        sql = "SELECT id FROM conversations WHERE id = ?1 OR folded = ?2 ORDER BY id = ?1 DESC, rowid LIMIT 1"
        return self._librarian.cell(sql, (name, name.casefold()))

    def name(self, conversation_id: str) -> str:
        sql = "SELECT name FROM conversations WHERE id = ?"
        return self._librarian.cell(sql, (conversation_id,)) or conversation_id or MAIN_NAME

    def all(self) -> list[ConversationView]:
        """The main one, and then the latest first."""
        rows = self._librarian.query(
            "SELECT id, name, active FROM conversations ORDER BY active DESC NULLS FIRST, rowid DESC"
        )
        found = {MAIN_ID: ConversationView(id=MAIN_ID, name=MAIN_NAME)}
        for conversation_id, name, active in rows:
            found[conversation_id] = ConversationView(
                id=conversation_id,
                name=name or conversation_id or MAIN_NAME,
                active=active and datetime.fromtimestamp(active, UTC),
            )
        return list(found.values())

    def first(self, conversation_id: str) -> str | None:
        sql = "SELECT cycle_id FROM said WHERE conversation = ? ORDER BY seq LIMIT 1"
        return self._librarian.cell(sql, (conversation_id,))

    def messages_before(self, conversation_id: str, cycle_id: str | None, count: int) -> list[str]:
        """The cycles just before that one, or the latest. Newest first."""
        return self._librarian.column(
            "SELECT cycle_id FROM said WHERE conversation = ?1 AND seq < CASE WHEN ?2 IS NULL THEN 1e18"
            " ELSE (SELECT seq FROM said WHERE cycle_id = ?2) END ORDER BY seq DESC LIMIT ?3",
            (conversation_id, cycle_id, count),
        )

    def messages_after(self, conversation_id: str, cycle_id: str, count: int) -> list[str]:
        return self._librarian.column(
            "SELECT cycle_id FROM said WHERE conversation = ?"
            " AND seq > (SELECT seq FROM said WHERE cycle_id = ?) ORDER BY seq LIMIT ?",
            (conversation_id, cycle_id, count),
        )

    def interjected_after(self, message: Message) -> list[str]:
        """The cycles of the messages that an operator's cycle must hear, oldest first."""
        if not message.from_operator:
            return []
        return self._librarian.column(
            "SELECT cycle_id FROM said WHERE conversation = ? AND to_be_heard"
            " AND seq > (SELECT seq FROM said WHERE cycle_id = ?) ORDER BY seq",
            (message.conversation_id, message.cycle_id),
        )

    def listeners(self, cycle_id: str) -> list[str]:
        """The earlier cycles that have heard this one's message."""
        return self._librarian.column("SELECT listener FROM heard WHERE cycle_id = ?", (cycle_id,))


def _touch(db: sqlite3.Connection, record: Message | CycleFinished) -> None:
    db.execute(
        "INSERT INTO conversations (id, active) SELECT conversation, ? FROM said WHERE cycle_id = ?"
        " ON CONFLICT (id) DO UPDATE SET active = excluded.active",
        (record.timestamp.timestamp(), record.cycle_id),
    )
