"""Tasks and endeavours as they stand, with their histories, forecasts and appraisals."""

import re
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import ClassVar, TypeVar

from character.work.health import Situation, forecast
from memory.librarian import Librarian, type_of
from schemas import ids
from schemas.agency.appraisal import Appraisal, Health, HealthForecast, ReplanRequested, Stage
from schemas.agency.work import (
    Change,
    Endeavour,
    EndeavourChanged,
    Item,
    Kind,
    Task,
    TaskChanged,
    WorkSettings,
    WorkStatus,
)
from schemas.base import Record
from schemas.text import headline

A = TypeVar("A", HealthForecast, ReplanRequested, Appraisal)

_ID = re.compile(r"\b(?:(t)(?:ask[ -]?)?|(e)(?:ndeavou?r[ -]?)?)([1-9][0-9]{0,8})\b", re.I | re.ASCII)
_SENSED = 5
"""The sensorium shows this many, and only counts the rest."""


def ids_in(text: str) -> list[str]:
    """The ids that `text` names, as `t3`, `T3` or `task 3`, whether or not they exist."""
    return list(
        dict.fromkeys(f"{task or other}{number}".lower() for task, other, number in _ID.findall(text))
    )


@dataclass(frozen=True)
class Due:
    """An appraisal that has yet to be written, and the change that calls for it."""

    id: str
    stage: Stage
    change: Change


class WorkStore:
    schema: ClassVar[str] = """
        CREATE TABLE work_items (
            id TEXT PRIMARY KEY, kind, number INTEGER, status, source, endeavour_id TEXT, due REAL,
            changed REAL, change_id TEXT
        );
        CREATE INDEX work_items_by_status ON work_items (status, changed);
        CREATE INDEX work_items_by_number ON work_items (kind, number);
        CREATE INDEX work_items_by_endeavour ON work_items (endeavour_id);
        CREATE TABLE work_log (seq INTEGER PRIMARY KEY, item_id TEXT, type, id TEXT);
        CREATE INDEX work_log_by_item ON work_log (item_id, type);
        CREATE TABLE work_health (item_id TEXT PRIMARY KEY, score REAL);
        CREATE TABLE work_unappraised (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, stage, item_id TEXT, change_id TEXT
        );
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        TaskChanged,
        EndeavourChanged,
        HealthForecast,
        ReplanRequested,
        Appraisal,
    )

    def __init__(self, librarian: Librarian, zone: tzinfo, settings: WorkSettings | None = None) -> None:
        self.settings = settings or WorkSettings()
        self._librarian = librarian
        self.zone = zone

    def apply(
        self, db: sqlite3.Connection, record: Change | HealthForecast | ReplanRequested | Appraisal
    ) -> None:
        if isinstance(record, Change):
            item_id = record.item.id
            _apply_change(db, record)
        else:
            item_id = record.item_id
        db.execute("INSERT INTO work_log VALUES (NULL, ?, ?, ?)", (item_id, record.type, record.id))
        if isinstance(record, HealthForecast):
            db.execute("INSERT OR REPLACE INTO work_health VALUES (?, ?)", (item_id, record.health.score))
        elif isinstance(record, Appraisal):
            db.execute("DELETE FROM work_unappraised WHERE id = ?", (record.id,))

    def get(self, item_id: str) -> Item | None:
        """By its id as a person might type it: `t3`, `T3` or `task 3`."""
        change = self.last_change(item_id)
        return change.item if change else None

    def last_change(self, item_id: str) -> Change | None:
        if not _ID.fullmatch(item_id.strip()):
            return None
        rows = self._librarian.query("SELECT id, change_id FROM work_items WHERE id = ?", ids_in(item_id))
        return self._change(*rows[0]) if rows else None

    def items(
        self,
        kind: Kind | None = None,
        status: WorkStatus | None = None,
        *,
        endeavour_id: str | None = None,
        limit: int = 50,
        offset: int = 0,
    ) -> list[Item]:
        """The latest changed first. A limit of -1 gives all."""
        where, values = _where(kind=kind, status=status, endeavour_id=endeavour_id)
        sql = f"SELECT id, change_id FROM work_items {where} ORDER BY changed DESC, id LIMIT ? OFFSET ?"
        return [self._change(*row).item for row in self._librarian.query(sql, [*values, limit, offset])]

    def tasks(
        self,
        status: WorkStatus | None = None,
        *,
        endeavour_id: str | None = None,
        limit: int = 50,
        offset: int = 0,
    ) -> list[Task]:
        found = self.items("task", status, endeavour_id=endeavour_id, limit=limit, offset=offset)
        return [item for item in found if isinstance(item, Task)]

    def count(
        self, kind: Kind | None = None, status: WorkStatus | None = None, *, endeavour_id: str | None = None
    ) -> int:
        where, values = _where(kind=kind, status=status, endeavour_id=endeavour_id)
        return self._librarian.number(f"SELECT count(*) FROM work_items {where}", values)

    def next_id(self, kind: Kind) -> str:
        last = self._librarian.number("SELECT max(number) FROM work_items WHERE kind = ?", (kind,))
        return f"{kind[0]}{last + 1}"

    def related(self, item: Item) -> list[Task]:
        """The tasks that a task depends on, or that belong to an endeavour."""
        if isinstance(item, Endeavour):
            return sorted(self.tasks(endeavour_id=item.id, limit=-1), key=lambda task: task.created)
        return [task for task_id in item.depends_on if isinstance(task := self.get(task_id), Task)]

    def endeavour_of(self, item: Item) -> Endeavour | None:
        found = self.get(item.endeavour_id) if isinstance(item, Task) and item.endeavour_id else None
        return found if isinstance(found, Endeavour) else None

    def history(self, item_id: str, *, limit: int = 50, offset: int = 0) -> list[Change]:
        """The newest first. Each names its cycle."""
        ids = self._logged(item_id, _change_kind(item_id), limit, offset)
        return [self._change(item_id, change_id) for change_id in ids]

    def changed_in(self, cycle_id: str) -> list[Change]:
        of_cycle = self._librarian.of_cycle
        changes: list[Change] = [*of_cycle(EndeavourChanged, cycle_id), *of_cycle(TaskChanged, cycle_id)]
        return sorted(changes, key=lambda change: change.timestamp)

    def forecast(self, item_id: str) -> HealthForecast | None:
        """The latest. There is none for work that has always been in perfect health."""
        return self._latest(HealthForecast, item_id)

    def health(self, item: Item) -> Health | None:
        """The latest forecast's, worked out again if the item has changed since, as in a replan."""
        latest, change = self.forecast(item.id), self.last_change(item.id)
        if latest is None or change is None or latest.timestamp > change.timestamp:
            return latest.health if latest else None
        standing = Situation(
            item, change.timestamp, self.settings, self.related(item), self.endeavour_of(item)
        )
        return forecast(standing)

    def last_replan(self, item_id: str) -> ReplanRequested | None:
        return self._latest(ReplanRequested, item_id)

    def premortem(self, item_id: str) -> Appraisal | None:
        return self._librarian.get(Appraisal, ids.premortem(item_id))

    def postmortem(self, item_id: str) -> Appraisal | None:
        """The latest: work that is reopened gets another when it ends again."""
        latest = self._latest(Appraisal, item_id)
        return latest if latest and latest.stage == "postmortem" else None

    def unappraised(self, limit: int) -> list[str]:
        """Pre-mortems first, since work waits for them."""
        sql = "SELECT id FROM work_unappraised ORDER BY stage = 'postmortem', seq LIMIT ?"
        return self._librarian.column(sql, (limit,))

    def due(self, appraisal_id: str) -> Due | None:
        sql = "SELECT stage, item_id, change_id FROM work_unappraised WHERE id = ?"
        for stage, item_id, change_id in self._librarian.query(sql, (appraisal_id,)):
            return Due(appraisal_id, stage, self._change(item_id, change_id))
        return None

    def sensed(self, moment: datetime) -> list[Mapping[str, object]]:
        """For the sensorium, the most pressing first."""
        rows = self._librarian.query(
            "SELECT id, change_id FROM work_items LEFT JOIN work_health ON item_id = id WHERE status = 'open'"
            " ORDER BY source IN ('email', 'external'), coalesce(score, 0) DESC,"
            " due IS NULL, due, changed DESC"
        )
        shown = [self._sensed(self._change(*row).item) for row in rows[:_SENSED]]
        return [*shown, *({"id": row["id"]} for row in rows[_SENSED:])]

    def needs_attention(self) -> bool:
        """Whether anything is open, or has yet to be appraised."""
        return bool(self.count(status="open") or self.unappraised(1))

    def _sensed(self, item: Item) -> Mapping[str, object]:
        health, premortem = self.health(item), self.premortem(item.id)
        counted = [part for part in item.parts if part.status != "dropped"]
        left = [part for part in counted if not part.finished]
        waits_for = {part.number for part in left}
        ready = [part for part in left if waits_for.isdisjoint(getattr(part, "after", ()))]
        predictions = premortem.predictions if premortem else []
        return {
            "id": item.id,
            "untrusted": "true" if item.untrusted or (premortem and premortem.untrusted) else None,
            "title": headline(item.title, 70),
            "done": f"{len(counted) - len(left)}/{len(counted)}" if counted else None,
            "next": headline(ready[0].title, 70) if ready else None,
            "due": item.due and item.due.astimezone(self.zone).date(),
            "blockers": len(item.open_blockers) or None,
            "off_course": health.score if health and health.off_course else None,
            "premortem": "; ".join(headline(each.failure, 60) for each in predictions[:2]) or None,
        }

    def _latest(self, kind: type[A], item_id: str) -> A | None:
        ids = self._logged(item_id, kind, 1, 0)
        return self._librarian.require(kind, ids[0]) if ids else None

    def _logged(self, item_id: str, kind: type[Record], limit: int, offset: int) -> list[str]:
        sql = "SELECT id FROM work_log WHERE item_id = ? AND type = ? ORDER BY seq DESC LIMIT ? OFFSET ?"
        return self._librarian.column(sql, (item_id, type_of(kind), limit, offset))

    def _change(self, item_id: str, change_id: str) -> Change:
        if _change_kind(item_id) is TaskChanged:
            return self._librarian.require(TaskChanged, change_id)
        return self._librarian.require(EndeavourChanged, change_id)


def _change_kind(item_id: str) -> type[Change]:
    return TaskChanged if item_id.startswith("t") else EndeavourChanged


def _where(**wanted: str | None) -> tuple[str, list[str]]:
    given = {column: value for column, value in wanted.items() if value}
    return "WHERE " + (" AND ".join(f"{column} = ?" for column in given) or "1"), list(given.values())


def _apply_change(db: sqlite3.Connection, change: Change) -> None:
    item = change.item
    db.execute(
        "INSERT OR REPLACE INTO work_items VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            *(item.id, item.kind, int(item.id[1:]), item.status, item.source),
            item.endeavour_id if isinstance(item, Task) else None,
            *(item.due and item.due.timestamp(), change.timestamp.timestamp(), change.id),
        ),
    )
    if item.closed:
        db.execute("DELETE FROM work_unappraised WHERE id = ?", (ids.premortem(item.id),))
        due = (ids.postmortem(item.id, item.revision), "postmortem")
    elif isinstance(item, Endeavour) or item.complexity == "complex":
        due = (ids.premortem(item.id), "premortem")
    else:
        return
    # The stores are replayed one after another, so an endeavour's appraisal may be here before it.
    db.execute(
        "INSERT OR IGNORE INTO work_unappraised SELECT NULL, ?, ?, ?, ?"
        " WHERE NOT EXISTS (SELECT 1 FROM records WHERE store = 'tasks' AND id = ?)",
        (*due, item.id, change.id, due[0]),
    )
