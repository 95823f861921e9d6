"""The channels' inbox and outbox, as the journal has them."""

import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import ClassVar

from memory.days import horizon
from memory.librarian import Librarian
from schemas.base import Record
from schemas.channels import (
    Account,
    ChannelRecord,
    ChatAttempt,
    ChatHandled,
    ChatIgnored,
    ChatMark,
    ChatOutcome,
    ChatQueued,
    ChatReceived,
    Incoming,
    PairingChanged,
    PairingOffered,
)
from schemas.cycle_log import Message

_OF = "channel = ? AND user = ?"
_PLACE = "(SELECT seq FROM chat_in WHERE id = ?)"
_AWAKE_SECONDS = 600


@dataclass(frozen=True)
class Posted:
    """A letter, and what has become of it."""

    letter: ChatQueued
    waiting: bool
    attempts: int
    unsure: bool
    """An earlier attempt may have arrived."""
    message: str
    """The service's number for it, once it is sent."""


class ChannelStore:
    schema: ClassVar[str] = """
        CREATE TABLE chat_in (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, channel, user, message TEXT, edits TEXT, time REAL,
            conversation TEXT, waiting DEFAULT 1
        );
        CREATE INDEX chat_in_edits ON chat_in (edits) WHERE edits != '';
        CREATE TABLE chat_parts (id TEXT PRIMARY KEY, cycle_id TEXT) WITHOUT ROWID;
        CREATE INDEX chat_in_waiting ON chat_in (channel) WHERE waiting;
        CREATE INDEX chat_in_by_message ON chat_in (channel, user, message);
        CREATE INDEX chat_in_by_account ON chat_in (channel, user);
        CREATE TABLE chat_out (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, channel, user, kind, about TEXT, token TEXT, can_wait,
            time REAL, open, waiting DEFAULT 1, attempts DEFAULT 0, unsure DEFAULT 0, message TEXT, sent REAL,
            thread TEXT
        );
        CREATE INDEX chat_out_waiting ON chat_out (channel, user) WHERE waiting;
        CREATE INDEX chat_out_open ON chat_out (kind) WHERE open;
        CREATE INDEX chat_out_by_about ON chat_out (about);
        CREATE INDEX chat_out_by_token ON chat_out (token);
        CREATE INDEX chat_out_by_message ON chat_out (message);
        CREATE INDEX chat_out_by_sent ON chat_out (sent);
        CREATE TABLE chat_pairings (channel, user, id TEXT, PRIMARY KEY (channel, user));
        CREATE TABLE chat_offer (only INTEGER PRIMARY KEY, id TEXT);
        CREATE TABLE chat_guesses (channel, user, time REAL);
        CREATE TABLE chat_mark (only INTEGER PRIMARY KEY, id TEXT);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        *(ChatReceived, ChatHandled, ChatIgnored, PairingChanged, PairingOffered),
        *(ChatQueued, ChatAttempt, ChatOutcome, ChatMark, Message),
    )

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: ChannelRecord | Message) -> None:
        time = record.timestamp.timestamp()
        match record:
            case ChatReceived(incoming=incoming):
                said = (incoming.message, incoming.edits, time, incoming.conversation_id)
                sql = "INSERT INTO chat_in VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 1)"
                db.execute(sql, (record.id, *_of(incoming.account), *said))
            case Message():
                rows = [(part, record.cycle_id) for part in record.part_ids]
                db.executemany("INSERT OR REPLACE INTO chat_parts VALUES (?, ?)", rows)
            case ChatHandled():
                db.execute("UPDATE chat_in SET waiting = 0 WHERE id = ?", (record.received,))
            case ChatIgnored(guess=True):
                db.execute("INSERT INTO chat_guesses VALUES (?, ?, ?)", (*_of(record.account), time))
            case PairingChanged():
                sql = "INSERT OR REPLACE INTO chat_pairings VALUES (?, ?, ?)"
                db.execute(sql, (*_of(record.account), record.id))
                db.execute("DELETE FROM chat_offer WHERE id = ?", (record.offer,))
            case PairingOffered():
                db.execute("INSERT OR REPLACE INTO chat_offer VALUES (1, ?)", (record.id,))
            case ChatQueued():
                told = (record.kind, record.about, record.token, record.can_wait, time, bool(record.token))
                db.execute(
                    "INSERT INTO chat_out"
                    " (id, channel, user, kind, about, token, can_wait, time, open, thread)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (record.id, *_of(record.account), *told, record.content and record.content.thread),
                )
                db.execute("UPDATE chat_out SET open = 0 WHERE id = ?", (record.replaces,))
            case ChatAttempt():
                sql = "UPDATE chat_out SET attempts = attempts + 1, unsure = unsure + 1 WHERE id = ?"
                db.execute(sql, (record.letter,))
            case ChatOutcome(status="failed"):
                db.execute("UPDATE chat_out SET unsure = unsure - 1 WHERE id = ?", (record.letter,))
            case ChatOutcome(status="sent"):
                sql = "UPDATE chat_out SET waiting = 0, message = ?, sent = ? WHERE id = ?"
                db.execute(sql, (record.message, time, record.letter))
            case ChatOutcome(status="dropped"):
                db.execute("UPDATE chat_out SET waiting = 0 WHERE id = ?", (record.letter,))
            case ChatMark():
                db.execute("INSERT OR REPLACE INTO chat_mark VALUES (1, ?)", (record.id,))

    def unhandled(self, channel: str) -> list[ChatReceived]:
        """The first few, in the order of their arrival."""
        sql = "SELECT id FROM chat_in WHERE waiting AND channel = ? ORDER BY seq LIMIT 100"
        return self._librarian.select(ChatReceived, sql, (channel,))

    def arriving(self, conversation_id: str, since: datetime) -> bool:
        """Whether the operator has sent something there that is not yet a message: a voice note, say."""
        sql = (
            "SELECT 1 FROM chat_in INDEXED BY chat_in_waiting WHERE waiting AND conversation = ? AND time > ?"
        )
        return bool(self._librarian.query(sql, (conversation_id, since.timestamp())))

    def received_before(self, received: ChatReceived) -> ChatReceived | None:
        condition = f"{_OF} AND seq < {_PLACE} ORDER BY seq DESC LIMIT 1"
        return self._received(condition, *_of(received.incoming.account), received.id)

    def wording_before(self, edit: ChatReceived) -> ChatReceived | None:
        """The edit before it, or else the message itself."""
        account, number = edit.incoming.account, edit.incoming.edits
        condition = f"edits != '' AND edits = ? AND {_OF} AND seq < {_PLACE} ORDER BY seq DESC LIMIT 1"
        return self._received(condition, number, *_of(account), edit.id) or self.received(account, number)

    def message_holding(self, received: ChatReceived) -> Message | None:
        whole = self._librarian.cell("SELECT cycle_id FROM chat_parts WHERE id = ?", (received.id,))
        return self._librarian.get(Message, whole or str(received.cycle_id))

    def received(self, account: Account, message: str) -> ChatReceived | None:
        return self._received(f"{_OF} AND message = ? LIMIT 1", *_of(account), message)

    def last_received(self, account: Account, *, numbered: bool = False) -> ChatReceived | None:
        condition = f"{_OF} AND (message != '' OR NOT ?) ORDER BY seq DESC LIMIT 1"
        return self._received(condition, *_of(account), numbered)

    def last_about_topic(self, account: Account, conversation_id: str) -> Incoming | None:
        """The latest there that was neither a message nor an edit."""
        condition = f"{_OF} AND conversation = ? AND message = '' AND edits = '' ORDER BY seq DESC LIMIT 1"
        received = self._received(condition, *_of(account), conversation_id)
        return received.incoming if received else None

    def waiting(self) -> list[Posted]:
        return self._letters("waiting ORDER BY seq")

    def awaited_by(self) -> list[Account]:
        rows = self._librarian.query("SELECT DISTINCT channel, user FROM chat_out WHERE waiting")
        return [Account(channel=channel, user=user) for channel, user in rows]

    def next_for(self, account: Account, *, quiet: bool) -> Posted | None:
        """In quiet hours, what can wait does so, unless the operator has written since and so is awake.

        A job's result or card also goes if it comes soon after they wrote: they may just have had it run.
        """
        heard = self.last_received(account) if quiet else None
        asleep = f"time > ? + (kind IN ('result', 'approval')) * {_AWAKE_SECONDS}"
        condition = f"waiting AND {_OF} AND NOT (? AND can_wait AND {asleep}) ORDER BY seq LIMIT 1"
        return self._letter(condition, *_of(account), quiet, heard.timestamp.timestamp() if heard else 0)

    def letter(self, letter_id: str) -> Posted | None:
        return self._letter("id = ?", letter_id)

    def with_token(self, account: Account, token: str) -> Posted | None:
        return self._letter(f"token = ? AND token != '' AND {_OF}", token, *_of(account))

    def sent_as(self, account: Account, message: str) -> Posted | None:
        condition = f"message = ? AND {_OF} AND kind != 'change' ORDER BY seq DESC LIMIT 1"
        return self._letter(condition, message, *_of(account))

    def last_sent(self, account: Account, *kinds: str, thread: str | None = None) -> Posted | None:
        """Of those kinds, or of any that makes a message of its own. In that thread, or in any."""
        kind = f"kind IN ({', '.join('?' * len(kinds))})" if kinds else "kind != 'change'"
        condition = (
            f"sent > 0 AND {_OF} AND {kind} AND thread = coalesce(?, thread) ORDER BY sent DESC LIMIT 1"
        )
        return self._letter(condition, *_of(account), *kinds, thread)

    def open_cards(self, kind: str, about: str = "") -> list[ChatQueued]:
        """Those whose buttons have not been taken away, about records whose ids begin with `about`."""
        found = self._letters("open AND kind = ? AND instr(about, ?) = 1 ORDER BY seq", kind, about)
        return [posted.letter for posted in found]

    def is_open(self, letter_id: str) -> bool:
        return bool(self._librarian.query("SELECT 1 FROM chat_out WHERE id = ? AND open", (letter_id,)))

    def told(self, about: str) -> bool:
        """Whether that record has gone to the phone, or is on its way."""
        return bool(
            self._librarian.query("SELECT 1 FROM chat_out WHERE about = ? AND (waiting OR sent)", (about,))
        )

    def is_chat(self, channel: str) -> bool:
        return bool(self._librarian.query("SELECT 1 FROM chat_in WHERE channel = ? LIMIT 1", (channel,)))

    def pairings(self) -> list[PairingChanged]:
        """The latest change of each account."""
        return self._librarian.select(PairingChanged, "SELECT id FROM chat_pairings ORDER BY rowid")

    def offer(self) -> PairingOffered | None:
        """The latest, unless it has been used."""
        return self._librarian.select_one(PairingOffered, "SELECT id FROM chat_offer")

    def guesses(self, account: Account, since: datetime) -> tuple[int, int]:
        """Wrong codes from this account, and from all."""
        sql = f"SELECT count(*) FILTER (WHERE {_OF}), count(*) FROM chat_guesses WHERE time > ? AND time < ?"
        own, everyone = self._librarian.query(
            sql, (*_of(account), since.timestamp(), horizon(since).timestamp())
        )[0]
        return own, everyone

    def mark(self) -> ChatMark | None:
        return self._librarian.select_one(ChatMark, "SELECT id FROM chat_mark")

    def first_on(self) -> datetime | None:
        """When this home first had a channel."""
        sql = "SELECT min(time) FROM records WHERE store = ? AND type = 'chat_mark'"
        (time,) = self._librarian.query(sql, (ChatMark.store,))[0]
        return datetime.fromtimestamp(time, UTC) if time else None

    def _received(self, condition: str, *values: object) -> ChatReceived | None:
        return self._librarian.select_one(ChatReceived, f"SELECT id FROM chat_in WHERE {condition}", values)

    def _letter(self, condition: str, *values: object) -> Posted | None:
        return next(iter(self._letters(condition, *values)), None)

    def _letters(self, condition: str, *values: object) -> list[Posted]:
        return [
            Posted(
                letter=self._librarian.require(ChatQueued, row["id"]),
                waiting=bool(row["waiting"]),
                attempts=row["attempts"],
                unsure=row["unsure"] > 0,
                message=row["message"] or "",
            )
            for row in self._librarian.query(f"SELECT * FROM chat_out WHERE {condition}", values)
        ]


def _of(account: Account) -> tuple[str, str]:
    return account.channel, account.user
