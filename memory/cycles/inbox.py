"""Where each message stands: unanswered, waiting for the operator, or finished."""

import sqlite3
from typing import ClassVar

from memory import catalogue
from memory.librarian import Librarian
from schemas import gates, ids
from schemas.base import Record, Source
from schemas.cycle_log import (
    ContextAssembled,
    CycleFinished,
    CycleStarted,
    Message,
    Node,
    Status,
    StopRequested,
)
from schemas.gates import ApprovalDecided, ApprovalRequested, GateVerdict

MOST_UNANSWERED = 1_000
"""From one source."""
_NOT_SUPPRESSED = "NOT EXISTS (SELECT 1 FROM suppressed_episodes WHERE id = cycle_id)"


class Inbox:
    schema: ClassVar[str] = """
        CREATE TABLE unanswered (
            seq INTEGER PRIMARY KEY, cycle_id TEXT UNIQUE, source, conversation TEXT, started DEFAULT 0
        );
        CREATE VIEW queued_cycles AS SELECT cycle_id FROM unanswered WHERE NOT started;
        CREATE TABLE operator_answered (seq INTEGER PRIMARY KEY, conversation TEXT UNIQUE, cycle_id TEXT);
        CREATE TABLE first_exchanges (conversation TEXT PRIMARY KEY, cycle_id TEXT);
        CREATE TABLE open_approvals (seq INTEGER PRIMARY KEY, id TEXT UNIQUE, cycle_id TEXT);
        -- Without silent checks.
        CREATE TABLE exchanges (seq INTEGER PRIMARY KEY, cycle_id TEXT UNIQUE, conversation TEXT, tokens);
        CREATE INDEX exchanges_in ON exchanges (conversation, seq);
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        CycleStarted,
        ContextAssembled,
        CycleFinished,
        ApprovalRequested,
        ApprovalDecided,
    )

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def apply(self, db: sqlite3.Connection, record: Node) -> None:
        cycle = (record.cycle_id,)
        match record:
            case Message():
                sql = "INSERT INTO unanswered (cycle_id, source, conversation) VALUES (?, ?, ?)"
                db.execute(sql, (*cycle, record.source, record.conversation_id))
            case ContextAssembled(with_conversation=True):
                db.execute(
                    "INSERT OR REPLACE INTO first_exchanges SELECT conversation, ? FROM unanswered"
                    " WHERE cycle_id = ?",
                    (record.first_exchange, *cycle),
                )
            case CycleStarted():
                db.execute("UPDATE unanswered SET started = 1 WHERE cycle_id = ?", cycle)
            case ApprovalRequested():
                # A gate may finish just after its cycle was stopped; nothing then waits for the answer.
                sql = "INSERT INTO open_approvals SELECT NULL, ?, cycle_id FROM unanswered WHERE cycle_id = ?"
                db.execute(sql, (record.id, *cycle))
            case ApprovalDecided():
                db.execute("DELETE FROM open_approvals WHERE id = ?", (record.parent_id,))
            case CycleFinished():
                _apply_ending(db, record)

    def message(self, cycle_id: str) -> Message:
        return self._librarian.require(Message, cycle_id)

    def finished(self, cycle_id: str) -> CycleFinished | None:
        return self._librarian.get(CycleFinished, ids.finished(cycle_id))

    def unanswered(self) -> dict[str, Status]:
        """By cycle id, oldest first."""
        rows = self._librarian.query(
            "SELECT cycle_id, started, cycle_id IN (SELECT cycle_id FROM open_approvals)"
            " FROM unanswered ORDER BY seq"
        )
        return {
            cycle_id: "waiting" if waiting else "running" if started else "queued"
            for cycle_id, started, waiting in rows
        }

    def operator_waits(self) -> bool:
        """For a reply. A cycle that has asked them something is the one that waits."""
        sql = (
            "SELECT 1 FROM unanswered WHERE source = 'operator'"
            " AND cycle_id NOT IN (SELECT cycle_id FROM open_approvals) LIMIT 1"
        )
        return bool(self._librarian.query(sql))

    def has_room(self, cycle_id: str, source: Source) -> bool:
        """A message that is already here always has room."""
        waiting = self._librarian.number("SELECT count(*) FROM unanswered WHERE source = ?", (source,))
        return waiting < MOST_UNANSWERED or self._librarian.has(Message.store, cycle_id)

    def open_approvals(self) -> list[ApprovalRequested]:
        return self._librarian.select(ApprovalRequested, "SELECT id FROM open_approvals ORDER BY seq")

    def decision(self, approval_id: str) -> ApprovalDecided | None:
        return self._librarian.get(ApprovalDecided, ids.decision(approval_id))

    def stands_refused(self, verdict: GateVerdict) -> bool:
        """A held text counts once its wait has ended without approval."""
        if verdict.decision == "reject" and verdict.needs_approval:
            decision = self.decision(gates.approval_id(verdict.cycle_id, verdict.step))
            return decision is not None and decision.outcome != "approved"
        return verdict.decision == "reject"

    def awaited_decisions(self) -> list[ApprovalDecided]:
        """Those of cycles that have not finished."""
        begun = (cycle_id for cycle_id, status in self.unanswered().items() if status != "queued")
        return [
            decision for cycle_id in begun for decision in self._librarian.of_cycle(ApprovalDecided, cycle_id)
        ]

    def last_reply_to_operator(self, conversation_id: str | None = None) -> CycleFinished | None:
        """In that conversation, or in any."""
        cycle_id = self._librarian.cell(
            "SELECT cycle_id FROM operator_answered WHERE conversation = coalesce(?, conversation)"
            " ORDER BY seq DESC LIMIT 1",
            (conversation_id,),
        )
        return self.finished(cycle_id) if cycle_id else None

    def place(self, record_id: str) -> int:
        """Higher for a later record of the cycle log, whatever the clock said."""
        return catalogue.position(self._librarian, Node.store, record_id)

    def begun(self, cycle_id: str) -> bool:
        return self._librarian.has(CycleStarted.store, ids.started(cycle_id))

    def stopped(self, cycle_id: str) -> bool:
        return self._librarian.has(StopRequested.store, ids.stop(cycle_id))

    def successor(self, cycle_id: str) -> str | None:
        """The cycle that has taken over this one's words, together with those that followed them."""
        record = self.finished(cycle_id) or self._librarian.get(StopRequested, ids.stop(cycle_id))
        return record.successor_id if record else None

    def first_exchange(self, conversation_id: str) -> str | None:
        """How far back the conversation's last cycle was shown it."""
        sql = "SELECT cycle_id FROM first_exchanges WHERE conversation = ?"
        return self._librarian.cell(sql, (conversation_id,))

    def unarchived(self, among_latest: int) -> list[str]:
        """Finished cycles that have no narrative entry."""
        return self._librarian.column(
            "SELECT cycle_id FROM (SELECT cycle_id FROM records WHERE store = 'cycle-log'"
            " AND type = 'cycle_finished' ORDER BY place DESC LIMIT ?) AS finished"
            " WHERE NOT EXISTS (SELECT 1 FROM records WHERE store = 'narrative' AND id = finished.cycle_id)",
            (among_latest,),
        )[::-1]

    def before(self, cycle_id: str | None, count: int, conversation_id: str = "") -> list[str]:
        """The cycles of this conversation that came just before that one, or the latest. Oldest first."""
        return self._librarian.column(
            f"SELECT cycle_id FROM exchanges WHERE conversation = ? AND {_NOT_SUPPRESSED}"
            " AND seq < coalesce((SELECT seq FROM exchanges WHERE cycle_id = ?), 1e18)"
            " ORDER BY seq DESC LIMIT ?",
            (conversation_id, cycle_id, count),
        )[::-1]

    def leading_to(self, message: Message, count: int) -> list[str]:
        """Like `before`, but none for a message that has ended and did not join its conversation."""
        joined = self._librarian.query("SELECT 1 FROM exchanges WHERE cycle_id = ?", [message.cycle_id])
        placed = joined or not self.finished(message.cycle_id)
        return self.before(message.cycle_id, count, message.conversation_id) if placed else []

    def conversation(self, budget: int, start: str | None, conversation_id: str = "") -> list[CycleFinished]:
        """The latest exchanges within `budget` tokens, reaching back no further than the cycle `start`.

        Once over budget it drops a quarter more than it must, so that the opening of the prompt, and
        with it the prompt cache, then stays the same for many cycles.
        """
        rows = self._librarian.query(
            "SELECT cycle_id, sum(tokens) OVER (ORDER BY seq DESC) AS from_here FROM exchanges"
            f" WHERE conversation = ? AND {_NOT_SUPPRESSED}"
            " AND seq >= coalesce((SELECT seq FROM exchanges WHERE cycle_id = ?), 0) ORDER BY seq",
            (conversation_id, start),
        )
        if rows and rows[0]["from_here"] > budget:
            newest = [row for row in rows[-1:] if row["from_here"] <= budget]
            rows = [row for row in rows if row["from_here"] <= budget * 0.75] or newest
        return [self._librarian.require(CycleFinished, ids.finished(row["cycle_id"])) for row in rows]


def _apply_ending(db: sqlite3.Connection, finished: CycleFinished) -> None:
    cycle = (finished.cycle_id,)
    sql = "SELECT conversation, source = 'operator' AND started FROM unanswered WHERE cycle_id = ?"
    conversation, answered = db.execute(sql, cycle).fetchone() or ("", False)
    db.execute("DELETE FROM unanswered WHERE cycle_id = ?", cycle)
    db.execute("DELETE FROM open_approvals WHERE cycle_id = ?", cycle)
    if answered and not finished.successor_id:
        db.execute("INSERT OR REPLACE INTO operator_answered VALUES (NULL, ?, ?)", (conversation, *cycle))
    if finished.fresh_start:
        db.execute("DELETE FROM exchanges WHERE conversation = ?", (conversation,))
    elif finished.exchange and not finished.silent:
        row = (*cycle, conversation, finished.exchange_tokens)
        db.execute("INSERT INTO exchanges VALUES (NULL, ?, ?, ?)", row)
