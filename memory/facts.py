"""Key-value memory with scopes, provenance and decay."""

import difflib
import re
import sqlite3
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import ClassVar

from memory import catalogue
from memory.indexing import place_in
from memory.librarian import Librarian
from memory.search.words import query_terms, terms
from schemas.api import FactView
from schemas.base import Record, now
from schemas.cycle_log import Node
from schemas.facts import GUESS, SURE, Fact
from schemas.settings import MemorySettings

_HOUSEKEEPING = "housekeeping"
_QUERY_TERMS = 64
_TWINS_AMONG = 2_000
_OUTDATED_A_KEY = 20
"""Earlier values that are marked: a job may write a key every minute. Cleared ones have no limit."""


def plain_key(key: str) -> str:
    """`Home city`, `home-city` and `home_city` are one key."""
    return "_".join(re.split(r"[\s_-]+", key.strip().casefold()))


class Facts:
    schema: ClassVar[str] = """
        CREATE TABLE fact_operations (seq INTEGER PRIMARY KEY, id, key TEXT, place REAL, plain, operation);
        CREATE INDEX fact_operations_by_plain ON fact_operations (plain);
        CREATE INDEX fact_operations_by_key ON fact_operations (key, operation, place);
        CREATE TABLE live_facts (
            seq INTEGER PRIMARY KEY, id TEXT UNIQUE, key TEXT, place REAL, plain, scope, time REAL
        );
        -- The writes that an operation has cleared or outdated. stood: it was live until then.
        CREATE TABLE ended_facts (
            seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT, plain, operation INTEGER, cleared, stood,
            UNIQUE (id, cleared)
        );
        CREATE INDEX ended_facts_by_plain ON ended_facts (plain, cleared);
        CREATE TABLE pinned_facts (id TEXT PRIMARY KEY, key TEXT);
        CREATE INDEX live_facts_by_key ON live_facts (key, scope);
        CREATE INDEX live_facts_by_plain ON live_facts (plain);
        CREATE INDEX live_facts_in_order ON live_facts (place);
        CREATE VIRTUAL TABLE fact_words USING fts5(words, tokenize = 'ascii');
        CREATE VIEW fact_log AS SELECT seq, id, key, operation FROM fact_operations;
        CREATE VIEW listed_facts AS SELECT seq, id, key, scope, time, place FROM live_facts;
        CREATE VIEW fact_endings AS
            SELECT ended.seq AS rank, ended.id, op.id AS by_id, op.seq AS by_seq, cleared, stood
            FROM ended_facts AS ended JOIN fact_operations AS op ON op.seq = ended.operation;
        CREATE TRIGGER fact_retired AFTER DELETE ON live_facts
        BEGIN
            DELETE FROM fact_words WHERE rowid = old.seq;
            DELETE FROM pinned_facts WHERE id = old.id;
        END;
    """
    kinds: ClassVar[tuple[type[Record], ...]] = (Fact,)

    def __init__(self, librarian: Librarian, settings: MemorySettings) -> None:
        self._librarian = librarian
        self.settings = settings
        self._counted = (-1, 0), 0

    @property
    def profile_chars(self) -> int:
        return self.settings.profile_chars

    def apply(self, db: sqlite3.Connection, fact: Fact) -> None:
        place = place_in(db, fact)
        row = (fact.id, fact.key, place, plain_key(fact.key))
        seq = db.execute(
            "INSERT INTO fact_operations VALUES (NULL, ?, ?, ?, ?, ?)", (*row, fact.operation)
        ).lastrowid
        if fact.operation == "pin":
            sql = "INSERT OR IGNORE INTO pinned_facts SELECT id, key FROM live_facts WHERE id = ?"
            db.execute(sql, [fact.fact_id])
        elif fact.operation == "unpin":
            db.execute("DELETE FROM pinned_facts WHERE id = ?", [fact.fact_id])
        elif fact.operation == "clear":
            _end_cleared(db, fact.key, place, seq)
        if fact.supersedes:
            _end_outdated(db, fact, seq)
        if fact.operation != "write":
            return
        # An import can bring a write that is older than a clear which is here already.
        sql = "SELECT place, seq FROM fact_operations WHERE key = ? AND operation = 'clear' AND place > ?"
        if cleared := db.execute(sql, (fact.key, place)).fetchone():
            _end_cleared(db, fact.key, *cleared)
        else:
            live = (seq, *row, fact.scope, fact.timestamp.timestamp())
            db.execute("INSERT INTO live_facts VALUES (?, ?, ?, ?, ?, ?, ?)", live)
            if fact.pinned:
                db.execute("INSERT INTO pinned_facts VALUES (?, ?)", (fact.id, fact.key))
            words = " ".join(terms(f"{fact.key} {fact.value[:10_000]}"))
            db.execute("INSERT INTO fact_words (rowid, words) VALUES (?, ?)", (seq, words))

    def write(self, fact: Fact) -> Fact:
        """Record the write, and return the fact that stands for its key afterwards."""
        with self._librarian.lock:
            if not self._librarian.has(Fact.store, fact.id):
                fact = fact.model_copy(update={"key": self._spelling(fact.key), "after_id": self._log_end()})
                rival = self._rival(fact)
                # A working note only hides a lasting fact, which is back when the note expires.
                if rival and self._prevails(fact, rival) and fact.scope in ("persistent", rival.scope):
                    fact = fact.model_copy(update={"supersedes": rival.id})
            fact = self._librarian.write(fact)
            standing = self.read(fact.key, fact.begins, fact.cycle_id) or fact
            if standing.id == fact.id and fact.scope == "persistent" and not fact.days:
                self._retire(
                    other
                    for key in self._spellings(fact.key)
                    if key != fact.key
                    for other in self._live(key)
                    if self._prevails(fact, other)
                )
            return standing

    def _rival(self, fact: Fact) -> Fact | None:
        """The one that it replaces for good. A value for other days stands beside it."""
        if fact.is_ahead(fact.timestamp):
            ahead = self.ahead(fact.key, fact.timestamp)
            return next((it for it in ahead if fact.value == it.value or fact.days == it.days), None)
        rival = self.read(fact.key, fact.timestamp, fact.cycle_id)
        for_a_while = rival and fact.holds_until and not rival.holds_until and rival.value != fact.value
        return None if for_a_while else rival

    def ahead(self, key: str, moment: datetime) -> list[Fact]:
        """The values of a key that will take over, the soonest first."""
        later = (fact for fact in self._live(self._spelling(key)) if fact.is_ahead(moment))
        return [fact for fact in sorted(later, key=_begins) if self.read(key, fact.begins) == fact]

    def pinned_ahead(self) -> list[Fact]:
        return [fact for key in self._pinned_keys() for fact in self.ahead(key, now()) if fact.pinned]

    def _pinned_keys(self) -> list[str]:
        return self._librarian.column("SELECT DISTINCT key FROM pinned_facts ORDER BY key")

    def clear(self, record_id: str, key: str, source: str, cycle_id: str | None = None) -> None:
        """Under every spelling that it has."""
        with self._librarian.lock:
            if not self._librarian.has(Fact.store, record_id):
                self._librarian.write_all(
                    Fact(
                        id=f"{record_id}/{number}" if number else record_id,
                        cycle_id=cycle_id,
                        operation="clear",
                        key=spelt,
                        source=source,
                        after_id=self._log_end(),
                    )
                    for number, spelt in enumerate(self._spellings(key))
                )

    def outdate(self, others: Iterable[Fact], by: Fact) -> None:
        """Retire facts under other keys that `by` has corrected, if it would prevail under theirs."""
        cause = by.model_dump(include={"cycle_id", "source", "after_id"})
        self._librarian.write_all(
            Fact(id=f"{it.id}/retired", operation="superseded", key=it.key, supersedes=it.id, **cause)
            for it in others
            if self._prevails(by, it)
        )

    def set_pinned(self, record_id: str, fact: Fact, pinned: bool) -> None:
        """For the operator. The fact keeps its origin, its age and its scope."""
        with self._librarian.lock:
            # Its rivals go first, or one that had lost only to the pin would stand once that is gone.
            others = (it for it in self._live(fact.key) if it.id != fact.id and it.scope == fact.scope)
            self._retire(it for it in others if not (it.is_ahead(now()) or fact.holds_until))
            self._librarian.write(
                Fact(
                    id=record_id,
                    operation="pin" if pinned else "unpin",
                    key=fact.key,
                    fact_id=fact.id,
                    source="operator",
                    after_id=self._log_end(),
                )
            )

    def sharing_words(self, text: str) -> list[Fact]:
        """The live writes that are most like it, whether or not they stand."""
        return list(map(self._pinned_today, sharing_words(self._librarian, text)))

    def read(self, key: str, moment: datetime, cycle_id: str | None = None) -> Fact | None:
        live = self._live(key) or self._live(self._spelling(key))
        return self._winner(fact for fact in live if self._in_scope(fact, moment, cycle_id))

    def profile(self) -> list[Fact]:
        """The pinned facts that stand, by key. A working note does not hide one here."""
        keys, moment = self._pinned_keys(), now()
        lasting = (
            self._winner(
                fact
                for fact in self._live(key)
                if (fact.scope == "persistent" or fact.pinned) and self._in_scope(fact, moment, None)
            )
            for key in keys
        )
        return [fact for fact in lasting if fact and fact.pinned]

    def room_to_pin(self, key: str, value: str) -> bool:
        others = (fact for fact in self.profile() if plain_key(fact.key) != plain_key(key))
        return sum(len(fact.key + fact.value) for fact in others) + len(key + value) <= self.profile_chars

    def twins(self, key: str) -> list[str]:
        """Other keys that look as if they meant the same."""
        plain = plain_key(key)
        sql = "SELECT plain, key FROM live_facts WHERE plain != ? ORDER BY place DESC, seq DESC LIMIT ?"
        others = {row[0]: row[1] for row in self._librarian.query(sql, (plain, _TWINS_AMONG))}
        ours = set(query_terms(plain.replace("_", " ")))

        def alike(other: str) -> bool:
            theirs = set(query_terms(other.replace("_", " ")))
            shared = len(ours & theirs)
            return shared > 0 and shared == min(len(ours), len(theirs)) and len(ours ^ theirs) <= 1

        close = [*filter(alike, others), *difflib.get_close_matches(plain, others, cutoff=0.85)]
        return [others[other] for other in dict.fromkeys(close)][:3]

    def confidence(self, fact: Fact, moment: datetime) -> float:
        return round(fact.confidence_at(moment, self.settings.half_life_days), 3)

    def view(self, fact: Fact, moment: datetime) -> FactView:
        return FactView.model_validate({**dict(fact), "confidence": self.confidence(fact, moment)})

    def search(self, text: str, limit: int, moment: datetime, cycle_id: str | None = None) -> list[Fact]:
        """Best match first; a fact that has faded ranks lower."""
        wanted = list(dict.fromkeys(query_terms(text[:10_000]) or terms(text[:100])))[:_QUERY_TERMS]
        if not wanted:
            return []
        rows = self._librarian.query(
            # With `ORDER BY rank`, SQLite would sort every match, and not only keep the best.
            "SELECT key, match FROM (SELECT rowid AS seq, -bm25(fact_words) AS match FROM fact_words"
            " WHERE fact_words MATCH ? ORDER BY match DESC, rowid LIMIT ?)"
            " JOIN live_facts USING (seq) ORDER BY match DESC, seq",
            (" OR ".join(f'"{term}"' for term in wanted), limit * 3),
        )
        match = {row["key"]: row["match"] for row in reversed(rows)}
        found = [*self._standing(match, moment, cycle_id)]
        found.sort(key=lambda fact: -match[fact.key] * (1 + self.confidence(fact, moment)))
        return found[:limit]

    def latest(self, limit: int, moment: datetime, cycle_id: str | None = None) -> list[Fact]:
        sql = "SELECT key FROM live_facts ORDER BY place DESC, seq DESC LIMIT ?"
        keys = dict.fromkeys(self._librarian.column(sql, (limit * 3,)))
        return [*islice(self._standing(keys, moment, cycle_id), limit)]

    def count(self) -> int:
        version, count = self._counted
        if version != (current := self.version()):
            sql = "SELECT count(DISTINCT key) FROM live_facts WHERE scope = 'persistent'"
            count = self._librarian.number(sql)
            self._counted = current, count
        return count

    def version(self) -> tuple[int, int]:
        """It changes whenever any fact does."""
        return self._librarian.generation_read, self._librarian.number("SELECT max(seq) FROM fact_operations")

    def trace(self, key: str, limit: int) -> list[Fact]:
        """The latest operations on a key, oldest first."""
        sql = "SELECT id FROM fact_operations WHERE plain = ? ORDER BY place DESC, seq DESC LIMIT ?"
        return self._librarian.select(Fact, sql, (plain_key(key), limit))[::-1]

    def resolve_conflicts(self, moment: datetime) -> int:
        """Retire the writes that lost or expired. What a key reads as does not change."""
        sql = "SELECT key FROM live_facts GROUP BY key HAVING count(*) > 1 OR scope != 'persistent'"
        retired = 0
        for (key,) in self._librarian.query(sql):
            with self._librarian.lock:
                live = self._live(key)
                begun = [it for it in live if it.scope == "persistent" and not it.is_ahead(moment)]
                lasting = self._winner(it for it in begun if not it.holds_until)
                lost = [it for it in begun if (it.is_over(moment) if it.holds_until else it is not lasting)]
                expired = [it for it in live if it.scope != "persistent" and self._expired(it, moment)]
                retired += self._retire([*lost, *expired])
        return retired

    def _retire(self, facts: Iterable[Fact]) -> int:
        return self._librarian.write_all(
            [
                Fact(
                    id=f"{fact.id}/retired",
                    operation="superseded",
                    key=fact.key,
                    source=_HOUSEKEEPING,
                    supersedes=fact.id,
                )
                for fact in facts
            ]
        )

    def _spellings(self, key: str) -> list[str]:
        """Those in use, this one first and then the latest. Only an older home has more than one."""
        sql = "SELECT key FROM live_facts WHERE plain = ? GROUP BY key ORDER BY key != ?, max(place) DESC"
        return self._librarian.column(sql, (plain_key(key), key))

    def _log_end(self) -> str:
        return catalogue.last_id(self._librarian, Node.store) or ""

    def _spelling(self, key: str) -> str:
        return next(iter(self._spellings(key)), key)

    def _prevails(self, newer: Fact, older: Fact) -> bool:
        if newer.untrusted and not older.untrusted:
            return False
        # An imported line may have no date of its own, and so only seem newer.
        if newer.imported and not older.imported and older.from_operator:
            return False
        # A job or a mail can guess too. However far a fact has faded, a guess must be as sure as it was.
        if newer.source == GUESS or (
            newer.confidence < SURE and not newer.from_operator and not newer.imported
        ):
            ours = older.untrusted and not newer.untrusted
            return not older.pinned and (ours or newer.confidence >= older.confidence)
        if older.pinned and not newer.from_operator:
            return False
        if newer.from_operator or newer.imported:
            return True
        return newer.confidence >= self.confidence(older, newer.timestamp)

    def _winner(self, oldest_first: Iterable[Fact]) -> Fact | None:
        winner = None
        facts = list(oldest_first)
        for fact in sorted(facts, key=_begins) if any(it.holds_from for it in facts) else facts:
            if winner is None or self._prevails(fact, winner):
                winner = fact
        return winner

    def _in_scope(self, fact: Fact, moment: datetime, cycle_id: str | None) -> bool:
        if fact.is_ahead(moment) or fact.is_over(moment):
            return False
        if fact.scope == "ephemeral":
            return cycle_id is not None and fact.cycle_id == cycle_id
        return fact.scope == "persistent" or not self._expired(fact, moment)

    def _expired(self, fact: Fact, moment: datetime) -> bool:
        return moment - fact.timestamp > timedelta(hours=self.settings.session_hours)

    def _standing(self, keys: Iterable[str], moment: datetime, cycle_id: str | None) -> Iterator[Fact]:
        """Each with those that will take over from it."""
        for key in keys:
            live = self._live(key)
            if fact := self._winner(it for it in live if self._in_scope(it, moment, cycle_id)):
                yield fact
            if any(it.is_ahead(moment) for it in live):
                yield from self.ahead(key, moment)

    def _live(self, key: str) -> list[Fact]:
        sql = "SELECT id FROM live_facts WHERE key = ? ORDER BY place, seq"
        return list(map(self._pinned_today, self._librarian.select(Fact, sql, (key,))))

    def _pinned_today(self, fact: Fact) -> Fact:
        pinned = bool(self._librarian.query("SELECT 1 FROM pinned_facts WHERE id = ?", [fact.id]))
        return fact if pinned == fact.pinned else fact.model_copy(update={"pinned": pinned})


def _begins(fact: Fact) -> datetime:
    return fact.begins


def sharing_words(librarian: Librarian, text: str) -> list[Fact]:
    """Live writes as they were written, the most alike first."""
    words = " OR ".join(f'"{term}"' for term in list(dict.fromkeys(terms(text[:500])))[:20])
    sql = (
        "SELECT id FROM (SELECT rowid AS seq, bm25(fact_words) AS distance FROM fact_words"
        " WHERE fact_words MATCH ? ORDER BY distance LIMIT 20) JOIN live_facts USING (seq) ORDER BY distance"
    )
    return librarian.select(Fact, sql, [words]) if words else []


def written_after(librarian: Librarian, fact: Fact, step: Record) -> bool:
    """Whether the operation came after a record of the cycle log. The clock decides only for an old one."""
    after, of_step = (catalogue.position(librarian, Node.store, each) for each in (fact.after_id, step.id))
    if after and of_step:
        return after >= of_step
    return fact.after_id != "" and fact.timestamp > step.timestamp


def _end_cleared(db: sqlite3.Connection, key: str, place: float, operation: int | None) -> None:
    db.execute(
        "INSERT OR IGNORE INTO ended_facts SELECT NULL, id, plain, :operation, 1, live FROM"
        " (SELECT *, EXISTS (SELECT 1 FROM live_facts WHERE id = old.id) AS live FROM fact_operations AS old"
        " WHERE plain = :plain AND operation = 'write' AND place <= :place) WHERE key = :key OR NOT live",
        {"operation": operation, "plain": plain_key(key), "key": key, "place": place},
    )
    db.execute("DELETE FROM live_facts WHERE key = ? AND place <= ?", (key, place))


def _end_outdated(db: sqlite3.Connection, fact: Fact, operation: int | None) -> None:
    """Housekeeping also retires a write that lost, which nothing has outdated."""
    db.execute(
        "INSERT OR IGNORE INTO ended_facts SELECT NULL, id, plain, :operation, 0, 1 FROM live_facts AS old"
        " WHERE id = :id AND (:corrected OR EXISTS (SELECT 1 FROM fact_operations WHERE plain = old.plain"
        " AND operation = 'write' AND (place, seq) > (old.place, old.seq)))",
        {"operation": operation, "id": fact.supersedes, "corrected": fact.source != _HOUSEKEEPING},
    )
    db.execute("DELETE FROM live_facts WHERE id = ?", (fact.supersedes,))
    db.execute(
        "DELETE FROM ended_facts WHERE seq IN (SELECT seq FROM ended_facts WHERE plain = ? AND cleared = 0"
        " ORDER BY seq DESC LIMIT -1 OFFSET ?)",
        (plain_key(fact.key), _OUTDATED_A_KEY),
    )
