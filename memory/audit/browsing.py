"""Pages of narrative entries, verdicts, jobs, mail, facts and cases. A search puts the best first."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from memory.audit.words import excerpt, folded, holding, said_in
from memory.days import local_time
from memory.stores import Memory
from schemas.base import Record, Shape
from schemas.cases import Case
from schemas.chat import Hit
from schemas.cycle_log import Message
from schemas.facts import Fact
from schemas.forensics.audit import Page, Span
from schemas.gates import ApprovalDecided, ApprovalRequested, GateVerdict
from schemas.narrative import NarrativeEntry
from schemas.services.mail import MailView
from schemas.services.schedule import JobView

_RANKED = 100
"""Matches by meaning or by whole words. Those that merely contain the text follow them."""
_RANK = "(SELECT hit_rank FROM (SELECT key AS hit_rank, value AS hit FROM json_each(:ranked)) WHERE hit = {})"
"""json_each is kept apart, since its own columns, such as `id`, would hide the outer query's."""


@dataclass(frozen=True)
class Window:
    offset: int = 0
    limit: int = 50
    text: str = ""
    span: Span = field(default_factory=Span)


class VerdictRow(Shape):
    at: datetime
    cycle_id: str
    gate: str
    decision: str
    score: float | None
    headline: str
    verdict: GateVerdict | None = None
    """None for an imported one."""


def narrative(memory: Memory, window: Window, outcome: str) -> Page[NarrativeEntry]:
    hits = memory.experience.recall.search(window.text, _RANKED) if window.text else []
    rank, (said, words) = _RANK.format("id"), holding(window.text)
    rows, total = _page(
        memory,
        "SELECT id, r.time, r.place, r.seq FROM records r"
        " LEFT JOIN audit_cycles c ON c.cycle_id = coalesce(r.cycle_id, id)"
        " WHERE store = 'narrative' AND type = 'narrative' AND :outcome IN ('', outcome)"
        f" AND ({_contains('id')} OR c.cycle_id IN ({said}) OR {rank} NOT NULL)",
        f"{rank} NULLS LAST, place DESC, seq DESC",
        window,
        [hit.id for hit in hits],
        outcome=outcome,
        **words,
    )
    entries = [memory.librarian.require(NarrativeEntry, row["id"]) for row in rows]
    return Page(items=entries, total=total, offset=window.offset)


def verdicts(memory: Memory, window: Window, gate: str, decision: str) -> Page[VerdictRow]:
    said, words = holding(window.text)
    rows, total = _page(
        memory,
        "SELECT g.*, coalesce(headline, '') AS headline FROM audit_gates g"
        " LEFT JOIN audit_cycles USING (cycle_id) WHERE :gate IN ('', gate) AND :decision IN ('', decision)"
        f" AND ({_contains('cycle_id', 'verdict_id')} OR cycle_id IN ({said}))",
        "time DESC",
        window,
        (),
        **words,
        gate=gate,
        decision=decision,
    )
    items = [
        VerdictRow(
            **row,
            at=local_time(row["time"], memory.zone),
            verdict=memory.librarian.get(GateVerdict, row["verdict_id"] or ""),
        )
        for row in rows
    ]
    return Page(items=items, total=total, offset=window.offset)


def jobs(memory: Memory, window: Window, state: str, kind: str) -> Page[JobView]:
    """The soonest first, and last those that are over."""
    rows, total = _page(
        memory,
        "SELECT * FROM listed_jobs"
        f" WHERE :state IN ('', state) AND :kind IN ('', kind) AND {_contains('job_id', 'name')}",
        "state != 'active', state != 'paused', next_due NULLS LAST, time DESC",
        window,
        state=state,
        kind=kind,
    )
    items = [job for row in rows if (job := memory.schedule.job(row["job_id"]))]
    return Page(items=memory.schedule.priced(items), total=total, offset=window.offset)


def mails(memory: Memory, window: Window, direction: str) -> Page[MailView]:
    sql = "SELECT id, time FROM listed_mails WHERE :direction IN ('', direction) AND instr(words, :folded)"
    rows, total = _page(memory, sql, "time DESC", window, direction=direction, folded=window.text.casefold())
    items = [mail for row in rows if (mail := memory.comms.get(row["id"]))]
    return Page(items=items, total=total, offset=window.offset)


def facts(memory: Memory, window: Window, moment: datetime) -> Page[Fact]:
    found = memory.facts.search(window.text, _RANKED, moment) if window.text else []
    rank = _RANK.format("name")
    rows, total = _page(
        memory,
        "SELECT key AS name, time, max(place) AS place FROM listed_facts"
        " WHERE scope != 'ephemeral' GROUP BY key"
        f" HAVING {_contains('name')} OR {rank} NOT NULL",
        f"{rank} NULLS LAST, place DESC",
        window,
        [fact.key for fact in found],
    )
    values = (
        [memory.facts.read(row["name"], moment), *memory.facts.ahead(row["name"], moment)] for row in rows
    )
    items = [fact for of_key in values if (fact := next(filter(None, of_key), None))]
    return Page(items=items, total=total, offset=window.offset)


def cases(memory: Memory, window: Window, *, active: bool) -> Page[Case]:
    store = memory.experience.cases
    hits = store.search(window.text, k=_RANKED) if window.text and active else []
    rank = _RANK.format("name")
    rows, total = _page(
        memory,
        "SELECT id AS name, time FROM listed_cases WHERE active = :active"
        f" AND ({_contains('name', 'told')} OR {rank} NOT NULL)",
        f"{rank} NULLS LAST, time DESC",
        window,
        [hit.id for hit in hits],
        active=active,
    )
    items = [case for row in rows if (case := store.get(row["name"]))]
    return Page(items=items, total=total, offset=window.offset)


def exchanges(memory: Memory, text: str, limit: int, offset: int) -> list[Hit]:
    """The newest first."""
    found, words = holding(text)
    sql = f"SELECT cycle_id FROM messages_in_order WHERE cycle_id IN ({found})"
    sql += " ORDER BY seq DESC LIMIT :limit OFFSET :offset"
    with memory.librarian.reading() as db:
        rows = db.execute(sql, {**words, "limit": limit, "offset": offset}).fetchall()
    return [_hit(memory, memory.inbox.message(row[0]), text) for row in rows]


def _hit(memory: Memory, message: Message, sought: str) -> Hit:
    cycle_id, librarian = message.cycle_id, memory.librarian
    records: list[Record | None] = [
        message,
        memory.inbox.finished(cycle_id),
        *librarian.of_cycle(ApprovalRequested, cycle_id),
        *librarian.of_cycle(ApprovalDecided, cycle_id),
        librarian.get(NarrativeEntry, cycle_id),
    ]
    return Hit(
        id=message.message_id,
        cycle_id=cycle_id,
        conversation=memory.conversations.name(message.conversation_id),
        timestamp=message.timestamp,
        excerpt=excerpt([text for record in records for text in said_in(record) if text], sought),
    )


def record_types(memory: Memory) -> list[str]:
    with memory.librarian.reading() as db:
        return sorted({row[1] for row in db.execute("SELECT DISTINCT store, type FROM records")})


def _contains(*columns: str) -> str:
    found = " OR ".join(f"instr(folded({column}), :text)" for column in columns)
    return f"(:text = '' OR {found})"


def _page(
    memory: Memory, select: str, order: str, window: Window, ranked: Sequence[str] = (), **more: object
) -> tuple[list[sqlite3.Row], int]:
    start, end = window.span.bounds(memory.zone)
    values = {"start": start, "end": end, "text": folded(window.text), "ranked": json.dumps(ranked), **more}
    within = f"FROM ({select}) WHERE time >= :start AND time < :end"
    with memory.librarian.reading() as db:
        db.create_function("folded", 1, lambda text: text and folded(text), deterministic=True)
        total = db.execute(f"SELECT count(*) {within}", values).fetchone()[0]
        sql = f"SELECT * {within} ORDER BY {order} LIMIT :limit OFFSET :offset"
        return db.execute(sql, {**values, "limit": window.limit, "offset": window.offset}).fetchall(), total
