"""The episodes. An episode is one cycle, both as told and as said, or the summary of a period."""

import json
import sqlite3
from collections.abc import Iterable
from typing import ClassVar

from memory.librarian import Librarian
from memory.record_types import strings
from memory.search.documents import Documents
from schemas.base import Record
from schemas.cycle_log import CycleFinished, ImportedEvent, Message
from schemas.narrative import EpisodeSuppressed, NarrativeEntry, NarrativeSummary

Episodic = Message | CycleFinished | NarrativeEntry | NarrativeSummary | ImportedEvent | EpisodeSuppressed


class EpisodeIndex:
    """The cycle log and the narrative may arrive in either order, and give the same episode.

    An episode is `idle` if it is a scheduled check that found nothing, or `/new`. It is `admitted` unless its
    message has yet to pass the input gate, or did not.
    """

    schema: ClassVar[str] = """
    CREATE TABLE episodes (
        id TEXT PRIMARY KEY, time REAL, source TEXT DEFAULT '', channel TEXT DEFAULT '', untrusted DEFAULT 0,
        idle DEFAULT 0, suppressed DEFAULT 0, admitted DEFAULT 1, thread TEXT, period_start, period_end,
        summary TEXT DEFAULT '', told TEXT DEFAULT '', said TEXT DEFAULT '', unanswered TEXT DEFAULT ''
    );
    CREATE INDEX episodes_by_time ON episodes (time, id) WHERE NOT idle;
    CREATE INDEX episodes_by_thread ON episodes (thread, suppressed, time);
    CREATE INDEX episodes_suppressed ON episodes (id) WHERE suppressed;
    CREATE VIEW suppressed_episodes AS SELECT id FROM episodes WHERE suppressed;
    CREATE INDEX episodes_by_period ON episodes (period_end) WHERE period_end NOT NULL;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        CycleFinished,
        NarrativeEntry,
        NarrativeSummary,
        ImportedEvent,
        EpisodeSuppressed,
    )

    def __init__(self, documents: Documents) -> None:
        self._documents = documents

    def apply(self, db: sqlite3.Connection, record: Episodic) -> None:
        if isinstance(record, ImportedEvent) and not _imported_input(record):
            return
        key, time = _key(record), _time(record)
        db.execute("INSERT OR IGNORE INTO episodes (id, time) VALUES (?, ?)", (key, time))
        episode = dict(db.execute("SELECT * FROM episodes WHERE id = ?", (key,)).fetchone())
        episode["time"] = min(time, episode["time"])
        match record:
            case Message():
                # It has not passed the input gate yet, and a cycle must not recall its own question.
                episode |= {"unanswered": _lines(record.text, record.quoted), "admitted": False}
                episode |= {"source": record.source, "channel": record.channel}
                episode["untrusted"] |= bool(record.quoted)
            case CycleFinished():
                if not record.withheld:
                    episode["said"] = _lines(episode["unanswered"], "" if record.silent else record.reply)
                episode |= {"unanswered": "", "admitted": not record.withheld}
                # A mail that needed no answer was still news.
                episode["idle"] = record.fresh_start or (record.silent and episode["source"] == "scheduler")
            case ImportedEvent():
                episode["said"] = _lines(episode["said"], _imported_input(record))
                episode["source"] = episode["source"] or "import"
            case NarrativeEntry():
                episode["told"] = _lines(episode["told"], _told(record))
                episode["summary"] = record.summary or episode["summary"]
                episode["source"] = episode["source"] or record.source
                episode["channel"] = episode["channel"] or record.channel
                episode["thread"] = episode["thread"] or record.thread_id
            case NarrativeSummary():
                told = _lines(record.summary, ", ".join(record.keywords))
                episode |= {"told": told, "summary": record.summary, "source": "summary"}
                if record.period_start and record.period_end:
                    episode |= {"period_start": time, "period_end": record.period_end.timestamp()}
            case EpisodeSuppressed():
                episode["suppressed"] = not record.lifted
        episode["untrusted"] |= not isinstance(record, ImportedEvent | EpisodeSuppressed) and record.untrusted
        db.execute(f"REPLACE INTO episodes VALUES ({', '.join(f':{name}' for name in episode)})", episode)
        hidden = episode["idle"] or episode["suppressed"]
        self._documents.put(db, "recall", key, "" if hidden else _lines(episode["told"], episode["said"]))


class Episodes:
    """Keeping an episode out of all that the agent recalls. The journal and the audit still have it."""

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian

    def suppressed(self, ids: Iterable[str]) -> set[str]:
        """Those of `ids` that are."""
        sql = (
            "SELECT id FROM episodes INDEXED BY episodes_suppressed"
            " WHERE suppressed AND id IN (SELECT value FROM json_each(?))"
        )
        return {row[0] for row in self._librarian.query(sql, [json.dumps(list(ids))])}

    def suppress(self, record_id: str, cycle_id: str | None, episode_id: str, reason: str = "") -> str:
        """With its case, its artifacts and its day's summary. Returns its whole id, given the start."""
        return self._set(record_id, cycle_id, episode_id, reason, lifted=False)

    def restore(self, record_id: str, cycle_id: str | None, episode_id: str) -> str:
        return self._set(record_id, cycle_id, episode_id, "", lifted=True)

    def _set(self, record_id: str, cycle_id: str | None, start: str, reason: str, lifted: bool) -> str:
        with self._librarian.lock:
            episode_id = self._whole_id(start)
            self._librarian.write_all(
                EpisodeSuppressed(
                    id=f"{record_id}/{key}", cycle_id=cycle_id, episode_id=key, reason=reason, lifted=lifted
                )
                for key in [episode_id, *self._summaries(episode_id, lifted)]
            )
        return episode_id

    def _whole_id(self, start: str) -> str:
        sql = "SELECT id FROM episodes WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 2"
        found = self._librarian.column(sql, (start, f"{start}\U0010ffff"))
        if not start or not found or (len(found) > 1 and found[0] != start):
            raise LookupError(
                f"{'More than one' if found else 'No'} episode has an id that begins {start!r}."
            )
        return found[0]

    def _summaries(self, episode_id: str, lifted: bool) -> list[str]:
        """Those that may tell of it. One comes back only with the last of its period's episodes."""
        return self._librarian.column(
            """
            SELECT summary.id FROM episodes AS told JOIN episodes AS summary
            ON summary.period_end > told.time AND summary.period_start <= told.time
            WHERE told.id = ? AND told.period_end IS NULL AND NOT (? AND EXISTS (
                SELECT 1 FROM episodes WHERE NOT idle AND suppressed AND id NOT IN (told.id, summary.id)
                AND time >= summary.period_start AND time < summary.period_end
            ))
            """,
            (episode_id, lifted),
        )


def _key(record: Episodic) -> str:
    if isinstance(record, EpisodeSuppressed):
        return record.episode_id
    return record.id if isinstance(record, NarrativeSummary) else record.cycle_id or record.id


def _time(record: Episodic) -> float:
    """A summary belongs to the day that it tells of, and not to the day when it was written."""
    told_of = record.period_start if isinstance(record, NarrativeSummary) else None
    return (told_of or record.timestamp).timestamp()


def _told(entry: NarrativeEntry) -> str:
    labels = [*entry.topics, *entry.keywords, *entry.entities, *entry.locations, entry.domain, entry.intent]
    # An imported entry keeps its figures and the description of its intent here.
    labels += strings([entry.extras.get("intent"), entry.extras.get("entities")])
    return _lines(entry.summary, ", ".join(dict.fromkeys(filter(None, labels))), entry.assessment)


def _imported_input(event: ImportedEvent) -> str:
    text = event.original.get("text") if event.original.get("type") == "human_input" else None
    return text if isinstance(text, str) and text != "[REDACTED]" else ""


def _lines(*texts: str) -> str:
    return "\n".join(filter(None, texts))
