"""The comms store's current state: each mail, what became of it, and how far the mailbox has been read."""

import sqlite3
import threading
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import ClassVar

from memory.blobs import Blobs
from memory.comms.threads import is_answer, topic
from memory.days import horizon
from memory.librarian import Librarian
from schemas.base import Record, now
from schemas.services.mail import (
    Direction,
    MailboxPosition,
    MailHealth,
    MailOutcome,
    MailReceived,
    MailRouted,
    MailSending,
    MailView,
)

_DAY = timedelta(days=1)
_LATE_SECONDS = 15


class Comms:
    schema: ClassVar[str] = """
        CREATE TABLE mails (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, direction TEXT, time REAL, status TEXT, detail TEXT,
            cycle_id TEXT, message_id TEXT, remote_id TEXT, thread TEXT, topic TEXT, answers TEXT,
            words TEXT
        );
        CREATE INDEX mails_by_direction ON mails (direction);
        CREATE INDEX mails_by_status ON mails (status, time);
        CREATE INDEX mails_by_cycle ON mails (cycle_id);
        CREATE INDEX mails_by_message_id ON mails (message_id);
        CREATE INDEX mails_by_remote_id ON mails (remote_id);
        CREATE INDEX mails_by_thread ON mails (thread);
        CREATE INDEX mails_by_topic ON mails (topic);
        CREATE INDEX mails_by_answered ON mails (answers);
        CREATE VIEW listed_mails AS SELECT id, time, direction, words FROM mails;
        CREATE TABLE mail_latest (subject TEXT PRIMARY KEY, id TEXT);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        MailReceived,
        MailRouted,
        MailSending,
        MailOutcome,
        MailboxPosition,
        MailHealth,
    )

    def __init__(self, librarian: Librarian, blobs: Blobs, zone: tzinfo) -> None:
        self._librarian = librarian
        self._blobs = blobs
        self.zone = zone
        self.collecting = threading.Lock()
        """Held while the mailbox is read, which the poller and `check_inbox` both do."""
        self.next_watch = now().timestamp()
        """When the Mailroom should begin its next watch. Infinite during one."""

    def unwatched(self) -> bool:
        """Whether a watch is overdue, as when Temporal lost the start or the end of one."""
        return now().timestamp() > self.next_watch + _LATE_SECONDS

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        match record:
            case MailReceived():
                own = {"remote_id": record.remote_id, "status": record.kept or "waiting"}
                _insert(db, record, record.arrived_at, [record.sender], direction="in", **own)
            case MailSending():
                sent = {"answers": record.answers, "status": "doubt"}
                _insert(db, record, record.timestamp, record.recipients, direction="out", **sent)
            case MailRouted():
                row = (record.kept or "handed_in", record.cycle_id, record.mail_id)
                db.execute("UPDATE mails SET status = ?, cycle_id = ? WHERE id = ?", row)
            case MailOutcome():
                db.execute(
                    "UPDATE mails SET status = ?, detail = ?, message_id = coalesce(?, message_id)"
                    " WHERE id = ?",
                    (record.status, record.detail, record.message_id, record.mail_id),
                )
            case MailboxPosition():
                db.execute("INSERT OR REPLACE INTO mail_latest VALUES (?, ?)", (record.mailbox, record.id))
            case MailHealth():
                db.execute("INSERT OR REPLACE INTO mail_latest VALUES (?, ?)", (record.direction, record.id))

    def page(
        self,
        limit: int = 50,
        before: str | None = None,
        *,
        direction: Direction | None = None,
        containing: str = "",
    ) -> list[MailView]:
        """Newest first. For the next page, pass the last one's id as `before`.

        `containing` is looked for in the subject and in the other side's name and addresses.
        """
        filters = {
            "seq < (SELECT seq FROM mails WHERE id = ?)": before,
            "direction = ?": direction,
            "instr(words, ?)": containing.casefold(),
        }
        used = {condition: value for condition, value in filters.items() if value}
        return self._views(f"{' AND '.join(used) or 1} ORDER BY seq DESC LIMIT ?", *used.values(), limit)

    def get(self, mail_id: str) -> MailView | None:
        """By its id in the store, or by its Message-ID."""
        found = self._views("id = ? OR message_id = ? ORDER BY seq LIMIT 1", mail_id, mail_id)
        return found[0] if found else None

    def body(self, mail: MailView | MailReceived | MailSending) -> str:
        return self._blobs.get(mail.body)

    def of_cycle(self, cycle_id: str) -> list[MailView]:
        """The mail that began the cycle, and those that it sent."""
        return self._views("cycle_id = ? ORDER BY seq", cycle_id)

    def replies_to(self, mail_id: str) -> list[MailView]:
        """Those that went out, or may have."""
        return self._views("answers = ? AND status != 'failed' ORDER BY seq", mail_id)

    def before_in_thread(self, mail: MailView, most: int) -> list[MailView]:
        """The latest others that were handed in or sent, oldest first."""
        which = "thread = ? AND id != ? AND status IN ('handed_in', 'sent') ORDER BY seq DESC LIMIT ?"
        return self._views(which, mail.thread, mail.id, most)[::-1]

    def sent_since(self, moment: datetime) -> list[MailView]:
        """Those that went out, or may have."""
        return self._views(
            "status IN ('sent', 'doubt') AND time >= ? AND time < ? ORDER BY seq",
            moment.timestamp(),
            horizon(moment).timestamp(),
        )

    def next_waiting(self) -> MailReceived | None:
        return self._librarian.select_one(
            MailReceived, "SELECT id FROM mails WHERE status = 'waiting' ORDER BY time, seq LIMIT 1"
        )

    def received_after(self, mail_id: str, since: datetime, limit: int) -> tuple[list[MailReceived], str]:
        """New mail that was stored after that one and that time, and the id to go on from."""
        with self._librarian.lock:
            found = self._librarian.column(
                "SELECT mails.id FROM mails CROSS JOIN records ON store = ? AND records.id = mails.id"
                " WHERE mails.seq > coalesce((SELECT seq FROM mails WHERE id = ?), 0) AND +direction = 'in'"
                " AND status != 'old' AND records.time >= ? ORDER BY mails.seq LIMIT ?",
                (MailReceived.store, mail_id, since.timestamp(), limit),
            )
            newest = "SELECT id FROM mails ORDER BY seq DESC LIMIT 1"
            last = found if len(found) == limit else self._librarian.column(newest)
        return [self._librarian.require(MailReceived, each) for each in found], last[-1] if last else ""

    def without_outcome(self) -> list[MailSending]:
        return self._librarian.select(
            MailSending, "SELECT id FROM mails WHERE status = 'doubt' AND detail IS NULL"
        )

    def has_remote(self, remote_id: str) -> bool:
        return bool(self._librarian.query("SELECT 1 FROM mails WHERE remote_id = ?", (remote_id,)))

    def thread_of(self, references: Sequence[str], party: str, subject: str) -> str | None:
        """The known thread that a mail with these headers continues."""
        for reference in reversed(references):
            if thread := self._librarian.cell("SELECT thread FROM mails WHERE message_id = ?", (reference,)):
                return thread
        sql = "SELECT thread FROM mails WHERE topic = ? ORDER BY seq DESC LIMIT 1"
        return self._librarian.cell(sql, (topic(party, subject),)) if is_answer(subject) else None

    def position(self, mailbox: str) -> MailboxPosition | None:
        return self._librarian.get(MailboxPosition, self._latest(mailbox))

    def health(self, direction: Direction) -> MailHealth | None:
        return self._librarian.get(MailHealth, self._latest(direction))

    def sensed(self, moment: datetime) -> list[Mapping[str, object]]:
        """For the sensorium, the most pressing first. It holds no word that a sender wrote."""
        items: list[Mapping[str, object]] = [
            {"failing": what, "since": health.timestamp.astimezone(self.zone).isoformat(timespec="minutes")}
            for what, health in (("receiving", self.health("in")), ("sending", self.health("out")))
            if health and health.trouble
        ]
        start = (moment - _DAY).timestamp()
        count = "SELECT count(*) FROM (SELECT 1 FROM mails WHERE status = ? AND time >= ? LIMIT 999)"
        spans = {"doubt": start, "failed": start, "waiting": 0, "capped": start, "unlisted": start}
        for status, since in spans.items():
            if number := self._librarian.number(count, (status, since)):
                items.append({"status": status, "count": number})
        return items

    def _latest(self, subject: str) -> str:
        return self._librarian.cell("SELECT id FROM mail_latest WHERE subject = ?", (subject,)) or ""

    def _views(self, condition: str, *parameters: object) -> list[MailView]:
        columns = "id, direction, time, status, coalesce(detail, '') AS detail, cycle_id, message_id"
        rows = self._librarian.query(f"SELECT {columns} FROM mails WHERE {condition}", parameters)
        kinds: dict[str, type[Record]] = {"in": MailReceived, "out": MailSending}
        return [
            MailView.model_validate(dict(self._librarian.require(kinds[row[1]], row[0])) | dict(row))
            for row in rows
        ]


def _insert(
    db: sqlite3.Connection,
    mail: MailReceived | MailSending,
    time: datetime,
    others: list[str],
    **more: object,
) -> None:
    row = {
        "id": mail.id,
        "time": time.timestamp(),
        "cycle_id": mail.cycle_id,
        "message_id": mail.message_id,
        "thread": mail.thread,
        "topic": topic(others[0], mail.subject),
        "words": " ".join([*others, mail.sender_name, mail.subject]).casefold(),
        **more,
    }
    db.execute(f"INSERT INTO mails ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()])
