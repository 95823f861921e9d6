"""Recall over episodes. An episode is one cycle, both as told and as said, or the summary of a period."""

import sqlite3
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import ClassVar

from pydantic import JsonValue

from memory.librarian import Librarian
from memory.search.documents import Documents
from memory.search.engine import Engine, Match
from memory.search.passages import passages
from memory.search.words import query_terms, terms
from schemas.base import Record
from schemas.cycle_log import CycleFinished, ImportedEvent, Message
from schemas.narrative import NarrativeEntry, NarrativeSummary, RecallHit
from schemas.text import well_formed

_WORDS, _NEARBY_WORDS, _MEANING = 0.3, 0.3, 0.4
_CLOSE_ENOUGH = 0.2
"""The closeness that an episode needs if it shares no word with the query."""
_EPISODE_FLOOR = 2 / 3
"""Of the cases' floor. An episode has no labels to be found by, and a stray one gives no bad advice."""

Episodic = Message | CycleFinished | NarrativeEntry | NarrativeSummary | ImportedEvent


class EpisodeIndex:
    """The cycle log and the narrative may arrive in either order, and give the same episode."""

    schema: ClassVar[str] = """
    CREATE TABLE episodes (
        id TEXT PRIMARY KEY, time REAL, source TEXT DEFAULT '', channel TEXT DEFAULT '', untrusted DEFAULT 0,
        summary TEXT DEFAULT '', told TEXT DEFAULT '', said TEXT DEFAULT '', unanswered TEXT DEFAULT ''
    );
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (
        Message,
        CycleFinished,
        NarrativeEntry,
        NarrativeSummary,
        ImportedEvent,
    )

    def __init__(self, documents: Documents) -> None:
        self._documents = documents

    def apply(self, db: sqlite3.Connection, record: Episodic) -> None:
        if isinstance(record, ImportedEvent) and not _imported_input(record):
            return
        key = record.id if isinstance(record, NarrativeSummary) else record.cycle_id or record.id
        time = record.timestamp.timestamp()
        db.execute("INSERT OR IGNORE INTO episodes (id, time) VALUES (?, ?)", (key, time))
        episode = dict(db.execute("SELECT * FROM episodes WHERE id = ?", (key,)).fetchone())
        episode["time"] = min(time, episode["time"])
        match record:
            case Message():
                # It has not passed the input gate yet, and a cycle must not recall its own question.
                episode |= {"unanswered": record.text, "source": record.source, "channel": record.channel}
            case CycleFinished():
                if not record.withheld:
                    episode["said"] = _lines(episode["unanswered"], record.reply)
                episode["unanswered"] = ""
            case ImportedEvent():
                episode["said"] = _lines(episode["said"], _imported_input(record))
                episode["source"] = episode["source"] or "import"
            case NarrativeEntry():
                episode["told"] = _lines(episode["told"], _told(record))
                episode["summary"] = record.summary or episode["summary"]
                episode["source"] = episode["source"] or record.source
                episode["channel"] = episode["channel"] or record.channel
            case NarrativeSummary():
                told = _lines(record.summary, ", ".join(record.keywords))
                episode |= {"told": told, "summary": record.summary, "source": "summary"}
        episode["untrusted"] |= not isinstance(record, ImportedEvent) and record.untrusted
        db.execute(f"REPLACE INTO episodes VALUES ({', '.join(f':{name}' for name in episode)})", episode)
        self._documents.put(db, "recall", key, _lines(episode["told"], episode["said"]))


class Recall:
    def __init__(self, librarian: Librarian, engine: Engine, floor: float) -> None:
        self._librarian, self._engine, self._floor = librarian, engine, floor

    def search(
        self, text: str, k: int = 10, *, unasked: bool = False, without: Collection[str] = ()
    ) -> list[RecallHit]:
        """Best first, one hit for each cycle, and none that is unrelated.

        `unasked` is for a prompt: one shared word is then not enough, and a relevance floor applies.
        """
        text = well_formed(text)
        # Someone who searches for "The Who" means those words.
        sought = query_terms(text) or ([] if unasked else terms(text))
        matches, _ = self._engine.matches("recall", text, sought, k + len(without))
        related = [match for match in matches if match.words or match.closeness >= _CLOSE_ENOUGH]
        related = [match for match in related if match.key not in without]
        if unasked:
            related = [match for match in related if match.relevance() >= self._floor * _EPISODE_FLOOR]
        return [self._hit(match) for match in sorted(related, key=_score, reverse=True)[: max(k, 0)]]

    def _hit(self, match: Match) -> RecallHit:
        row = self._librarian.query(
            "SELECT time, summary, source, channel, untrusted, text FROM episodes"
            " JOIN documents ON corpus = 'recall' AND key = id WHERE id = ?",
            [match.key],
        )[0]
        return RecallHit(
            id=match.key,
            score=round(_score(match), 6),
            timestamp=datetime.fromtimestamp(row["time"], UTC),
            summary=row["summary"],
            # With the passage after it, where the answer often is.
            excerpt="\n".join(passages(row["text"])[match.passage : match.passage + 2]),
            source=row["source"],
            channel=row["channel"],
            untrusted=row["untrusted"],
        )


def _score(match: Match) -> float:
    return _WORDS * match.words + _NEARBY_WORDS * match.nearby_words + _MEANING * match.meaning


def _told(entry: NarrativeEntry) -> str:
    labels = [*entry.topics, *entry.keywords, *entry.entities, *entry.locations, entry.domain, entry.intent]
    # An imported entry keeps its figures and the description of its intent here.
    labels += _texts([entry.extras.get("intent"), entry.extras.get("entities")])
    return _lines(entry.summary, ", ".join(dict.fromkeys(filter(None, labels))), entry.assessment)


def _texts(value: JsonValue) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _imported_input(event: ImportedEvent) -> str:
    text = event.original.get("text") if event.original.get("type") == "human_input" else None
    return text if isinstance(text, str) and text != "[REDACTED]" else ""


def _lines(*texts: str) -> str:
    return "\n".join(filter(None, texts))
