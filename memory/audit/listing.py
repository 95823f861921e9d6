"""Lists of cycles and of records, a page at a time, and finding one by the start of its id."""

import heapq
import json
import sqlite3
from datetime import tzinfo
from itertools import groupby
from operator import itemgetter

from memory.audit.describe import describe
from memory.audit.reader import NotFound
from memory.audit.words import holding
from memory.days import local_time
from memory.stores import Memory
from schemas.forensics.audit import MAX_PAGE, CycleFilter, CycleRow, LogEntry, LogFilter, Page
from schemas.text import headline, well_formed

_CANDIDATES = 10


def list_cycles(
    memory: Memory, wanted: CycleFilter | None = None, *, offset: int = 0, limit: int = 50
) -> Page[CycleRow]:
    """The newest first."""
    wanted = wanted or CycleFilter()
    where, values = _where(
        wanted.span.bounds(memory.zone), wanted.model_dump(include={"source", "status", "outcome"})
    )
    if wanted.text:
        said, words = holding(wanted.text)
        where += f" AND (instr(lower(cycle_id), lower(:text)) OR cycle_id IN ({said}))"
        values |= {"text": well_formed(wanted.text), **words}
    rows, total = _page(memory, "audit_cycles", where, values, offset, limit)
    return Page[CycleRow](items=[_cycle(row, memory.zone) for row in rows], total=total, offset=offset)


def list_log(
    memory: Memory, wanted: LogFilter | None = None, *, offset: int = 0, limit: int = 100
) -> Page[LogEntry]:
    """Records of every store, the newest first."""
    wanted = wanted or LogFilter()
    where, values = _where(wanted.span.bounds(memory.zone), wanted.model_dump(exclude={"span"}))
    rows, total = _page(memory, "records", where, values, offset, limit)
    return Page[LogEntry](items=entries(memory, rows), total=total, offset=offset)


def entries(memory: Memory, rows: list[sqlite3.Row]) -> list[LogEntry]:
    """The records that these rows of the `records` table point to."""
    found = []
    for row in rows:
        data = memory.librarian.journal.read(row["store"], row["day"], row["offset"], row["length"])
        file = f"{row['store']}/{row['day']}.jsonl"
        try:
            record = json.loads(data)
            text = describe(record)
        except (ValueError, KeyError, TypeError):
            record, text = {}, f"This line of {file} is damaged. Run: springdrift audit verify"
        at = local_time(row["time"], memory.zone)
        found.append(LogEntry.model_validate({**row, "at": at, "file": file, "text": text, "record": record}))
    return found


def records_of(memory: Memory, cycle_id: str) -> list[LogEntry]:
    """All that a cycle wrote, in any store, oldest first."""
    with memory.librarian.reading() as db:
        rows = db.execute(
            "SELECT * FROM records WHERE cycle_id = ? ORDER BY store, place, seq", (cycle_id,)
        ).fetchall()
    stores = [list(of_store) for _, of_store in groupby(rows, itemgetter("store"))]
    return entries(memory, list(heapq.merge(*stores, key=itemgetter("time", "seq"))))


def entry_of(memory: Memory, store: str, record_id: str) -> LogEntry | None:
    rows = memory.librarian.query("SELECT * FROM records WHERE store = ? AND id = ?", (store, record_id))
    return next(iter(entries(memory, rows)), None)


def place_of(memory: Memory, entry: LogEntry) -> str:
    """Its file and line."""
    sql = "SELECT day, offset FROM records WHERE store = ? AND id = ?"
    day, offset = memory.librarian.query(sql, (entry.store, entry.id))[0]
    before = memory.librarian.journal.read(entry.store, day, 0, offset).count(b"\n")
    return f"memory/{entry.file}:{before + 1}"


def cycle_row(memory: Memory, cycle_id: str) -> CycleRow | None:
    rows = memory.librarian.query("SELECT * FROM audit_cycles WHERE cycle_id = ?", (cycle_id,))
    return _cycle(rows[0], memory.zone) if rows else None


def find_cycle(memory: Memory, prefix: str) -> str:
    """Also takes a workflow's id, and `last`. Raises NotFound unless exactly one cycle is meant."""
    prefix = well_formed(prefix).strip()
    for spelling in dict.fromkeys([prefix, prefix.lower(), prefix.lower().removeprefix("cycle-")]):
        ids = memory.librarian.cycle_ids(spelling, _CANDIDATES + 1) if spelling else []
        if len(ids) == 1 or spelling in ids:
            return ids[0]
        if ids:
            rows = (cycle_row(memory, cycle_id) for cycle_id in ids[:_CANDIDATES])
            shown = [
                f"  {headline(cycle_id)}" + (f"  {row.at:%Y-%m-%d %H:%M}  {row.headline[:50]}" if row else "")
                for cycle_id, row in zip(ids, rows, strict=False)
            ]
            more = ["  …"] * (len(ids) > _CANDIDATES)
            problem = f"More than one cycle begins with {headline(prefix)}. Give more of the id:"
            raise NotFound("\n".join([problem, *shown, *more]))
    sql = "SELECT cycle_id FROM audit_cycles ORDER BY place DESC, rowid DESC LIMIT 1"
    if prefix.lower() == "last" and (latest := memory.librarian.cell(sql)):
        return latest
    raise NotFound(f"No cycle begins with {headline(prefix)!r}. To list them: springdrift audit cycles")


def _where(seconds: tuple[float, float], equal: dict[str, str | None]) -> tuple[str, dict[str, object]]:
    given = {column: well_formed(value) for column, value in equal.items() if value}
    where = " AND ".join(["time >= :start", "time < :end", *(f"{column} = :{column}" for column in given)])
    return where, {"start": seconds[0], "end": seconds[1], **given}


def _page(
    memory: Memory, table: str, where: str, values: dict[str, object], offset: int, limit: int
) -> tuple[list[sqlite3.Row], int]:
    with memory.librarian.reading() as db:
        total = db.execute(f"SELECT count(*) FROM {table} WHERE {where}", values).fetchone()[0]
        sql = (
            f"SELECT * FROM {table} WHERE {where} ORDER BY place DESC, rowid DESC LIMIT :limit OFFSET :offset"
        )
        window = {"limit": max(0, min(limit, MAX_PAGE)), "offset": max(0, min(offset, total))}
        return db.execute(sql, values | window).fetchall(), total


def _cycle(row: sqlite3.Row, zone: tzinfo) -> CycleRow:
    elapsed_ms = round(((row["ended"] or row["time"]) - row["time"]) * 1_000)
    return CycleRow.model_validate({**row, "at": local_time(row["time"], zone), "elapsed_ms": elapsed_ms})
