"""The tables that an audit counts from, the same for cycles that ran here and for imported ones."""

import sqlite3
from typing import ClassVar

from memory.audit.original import Original
from memory.indexing import place_in
from schemas.base import Record
from schemas.cases import CaseOperation, CaseUsed
from schemas.cycle_log import (
    CycleFinished,
    ImportedEvent,
    Message,
    ModelError,
    ModelResponse,
    ToolCall,
    ToolResult,
    Usage,
)
from schemas.gates import ApprovalDecided, ApprovalRequested, GateVerdict, Override
from schemas.narrative import NarrativeEntry
from schemas.services.schedule import JobSaved
from schemas.text import headline

UNKNOWN = "(not recorded)"
_HEADLINE = 200


class Ledger:
    schema: ClassVar[str] = """
        CREATE TABLE audit_cycles (
            cycle_id TEXT PRIMARY KEY, time REAL, ended REAL, source, channel DEFAULT '', status, outcome,
            headline DEFAULT '', summary DEFAULT '', model_calls DEFAULT 0, tokens DEFAULT 0,
            tool_calls DEFAULT 0, tool_failures DEFAULT 0, rejections DEFAULT 0, place REAL
        );
        CREATE INDEX audit_cycles_by_time ON audit_cycles (time);
        CREATE INDEX audit_cycles_in_order ON audit_cycles (place);
        CREATE VIEW operator_cycles AS SELECT cycle_id FROM audit_cycles WHERE source = 'operator';
        CREATE TABLE audit_calls (
            time REAL, model, purpose, failed, input, output, cached, imported, dollars
        );
        CREATE INDEX audit_calls_by_time ON audit_calls (time);
        CREATE TABLE audit_tools (time REAL, name, calls, failures);
        CREATE INDEX audit_tools_by_time ON audit_tools (time);
        CREATE TABLE audit_tool_names (cycle_id, use_id, name, PRIMARY KEY (cycle_id, use_id)) WITHOUT ROWID;
        CREATE TABLE audit_gates (time REAL, cycle_id, gate, decision, score REAL, verdict_id);
        CREATE INDEX audit_gates_by_time ON audit_gates (time);
        -- An entry's tokens and delegations are kept for imports only, whose log cannot be summed for them.
        CREATE TABLE audit_entries (time REAL, status, input, output, delegations);
        CREATE INDEX audit_entries_by_time ON audit_entries (time);
        CREATE TABLE audit_approvals (id TEXT PRIMARY KEY, time REAL, cycle_id, outcome);
        CREATE INDEX audit_approvals_open ON audit_approvals (cycle_id) WHERE outcome = 'waiting';
        CREATE TABLE audit_changes (seq INTEGER PRIMARY KEY, subject TEXT, id TEXT, time REAL);
        CREATE INDEX audit_changes_by_subject ON audit_changes (subject);
        CREATE VIEW changes AS SELECT seq, subject, id, time FROM audit_changes;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        CycleFinished,
        ModelResponse,
        ModelError,
        ToolCall,
        ToolResult,
        GateVerdict,
        ApprovalRequested,
        ApprovalDecided,
        Override,
        NarrativeEntry,
        ImportedEvent,
        JobSaved,
        *(kind for kind in CaseOperation.__subclasses__() if kind is not CaseUsed),
    )

    def apply(self, db: sqlite3.Connection, record: Record) -> None:
        book = _Book(db, record.cycle_id or record.id, record.timestamp.timestamp())
        match record:
            case Message():
                book.open(record.source, "open")
                book.set(
                    channel=record.channel,
                    headline=headline(record.text, _HEADLINE),
                    place=place_in(db, record),
                )
            case CycleFinished():
                book.set(status=record.status, ended=book.time)
                sql = "UPDATE audit_approvals SET outcome = 'unanswered' WHERE outcome = 'waiting'"
                db.execute(f"{sql} AND cycle_id = ?", (book.cycle_id,))
            case ModelResponse() | ModelError():
                # A call that was stopped in flight is paid for, and nothing went wrong with it.
                failed = isinstance(record, ModelError) and not (
                    record.trouble == "interrupted" and record.usage.total
                )
                book.call(record.model, record.purpose, record.usage, failed=failed, dollars=record.dollars)
            case ToolCall():
                book.tool(record.name, calls=1)
            case ToolResult(success=False, held=False):
                book.tool(record.name, failures=1)
            case GateVerdict():
                score = record.judgement.score if record.judgement else None
                book.gate(record.gate, record.decision, score, record.id)
            case ApprovalRequested() | Override():
                outcome = "overridden" if isinstance(record, Override) else "waiting"
                book.insert("audit_approvals", record.id, book.time, book.cycle_id, outcome)
            case ApprovalDecided():
                sql = "UPDATE audit_approvals SET outcome = ? WHERE id = ?"
                db.execute(sql, (record.outcome, record.parent_id))
            case JobSaved(moved=False) | CaseOperation():
                subject = record.job_id if isinstance(record, JobSaved) else record.case_id
                book.insert("audit_changes", None, subject, record.id, book.time)
            case NarrativeEntry():
                book.entry(record)
            case ImportedEvent():
                book.imported(Original(record.original))


class _Book:
    """Enters one record."""

    def __init__(self, db: sqlite3.Connection, cycle_id: str, time: float) -> None:
        self._db, self.cycle_id, self.time = db, cycle_id, time

    def insert(self, table: str, *row: object) -> None:
        self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def open(self, source: str, status: str) -> None:
        sql = "INSERT OR IGNORE INTO audit_cycles (cycle_id, time, place, source, status)"
        self._db.execute(
            f"{sql} VALUES (?, ?, ?, ?, ?)", (self.cycle_id, self.time, self.time, source, status)
        )

    def set(self, **values: object) -> None:
        self._update(", ".join(f"{column} = ?" for column in values), *values.values())

    def call(
        self,
        model: str,
        purpose: str,
        usage: Usage,
        *,
        failed: bool,
        imported: bool = False,
        dollars: float | None = None,
    ) -> None:
        tokens = (usage.input_tokens, usage.output_tokens, usage.cache_read_tokens)
        self.insert(
            "audit_calls",
            self.time,
            model,
            purpose,
            failed,
            *tokens,
            imported,
            dollars if usage.total else None,
        )
        self._update("model_calls = model_calls + ?, tokens = tokens + ?", not failed, usage.total)

    def tool(self, name: str, calls: int = 0, failures: int = 0) -> None:
        self.insert("audit_tools", self.time, name, calls, failures)
        self._update("tool_calls = tool_calls + ?, tool_failures = tool_failures + ?", calls, failures)

    def gate(self, gate: str, decision: str, score: float | None, verdict_id: str | None = None) -> None:
        self.insert("audit_gates", self.time, self.cycle_id, gate, decision, score, verdict_id)
        if decision == "reject":
            self._update("rejections = rejections + 1")

    def entry(self, entry: NarrativeEntry) -> None:
        reported = [0, 0, 0]
        if entry.origin == "import":
            self.open("import", "imported")
            metrics = (entry.metrics.input_tokens, entry.metrics.output_tokens, entry.metrics.delegations)
            reported = [value if abs(value) < 10**12 else 0 for value in metrics]
        self.insert("audit_entries", self.time, entry.status, *reported)
        self.set(outcome=entry.status, summary=headline(entry.summary, _HEADLINE))

    def imported(self, line: Original) -> None:
        self.open("import", "imported")
        # Until its first line arrives, a cycle has only the time of its narrative entry.
        self._update(
            "time = iif(ended IS NULL, ?, min(time, ?)), ended = max(coalesce(ended, ?), ?)", *[self.time] * 4
        )
        self._update("place = time")
        match line.type:
            case "human_input":
                self.set(headline=headline(line.text("text"), _HEADLINE))
            case "llm_response" | "llm_error":
                model, failed = line.text("model") or UNKNOWN, line.type == "llm_error"
                self.call(model, "imported", line.usage, failed=failed, imported=True)
            case "tool_call":
                name = line.text("name") or UNKNOWN
                self.insert("audit_tool_names", self.cycle_id, line.text("tool_use_id"), name)
                self.tool(name, calls=1)
            case "tool_result" if line.failed:
                sql = "SELECT name FROM audit_tool_names WHERE cycle_id = ? AND use_id = ?"
                found = self._db.execute(sql, (self.cycle_id, line.text("tool_use_id"))).fetchone()
                self.tool(found[0] if found else UNKNOWN, failures=1)
            case "dprime_layer":
                self.gate(line.text("layer") or UNKNOWN, line.text("decision").lower(), line.number("score"))

    def _update(self, changes: str, *values: object) -> None:
        self._db.execute(f"UPDATE audit_cycles SET {changes} WHERE cycle_id = ?", (*values, self.cycle_id))
