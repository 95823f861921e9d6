"""Recall: searching the episodes and the stored texts, by words, by meaning and by time."""

import math
import sqlite3
from collections.abc import Collection
from datetime import UTC, datetime, tzinfo
from itertools import islice

from memory.experience.episodes import EpisodeIndex, Episodic
from memory.experience.periods import Period, period_in
from memory.experience.texts import place_of
from memory.librarian import Librarian
from memory.search.documents import Blend, Corpus
from memory.search.engine import Engine, Match
from memory.search.passages import passages
from memory.search.words import query_terms, terms
from schemas.base import now
from schemas.narrative import RecallHit, TextHit
from schemas.text import well_formed

__all__ = ["EpisodeIndex", "Episodic", "Recall"]

_WORDS, _NEARBY_WORDS, _MEANING = 0.3, 0.3, 0.4
_BLEND = Blend(_WORDS + _NEARBY_WORDS, _MEANING)
_CLOSE_ENOUGH = 0.2
"""The closeness that an episode needs if it shares no word with the query."""
_EPISODE_FLOOR = 2 / 3
"""Of the cases' floor. An episode has no labels to be found by, and a stray one gives no bad advice."""
_EXCERPTS = 3
_GAP = "\n…\n"
_LOOKING_BACK = frozenset(query_terms("talk discuss say tell ask chat conversation happen remember recall"))
"""A question that has only these words and a time asks for everything of that time."""
_IN_PERIOD: dict[Corpus, str] = {
    "recall": "episodes JOIN searchable ON corpus = 'recall' AND key = id WHERE NOT idle AND",
    "texts": "texts CROSS JOIN searchable ON corpus = 'texts' AND key > id || '#' AND key < id || '$' WHERE",
}


def adds_to(text: str, shown: str) -> bool:
    """Whether most of its words, or any of its numbers, are new."""
    new = (words := set(query_terms(text))) - set(query_terms(shown))
    return 2 * len(new) > len(words) or any(word.isdigit() for word in new)


def _without_retelling(excerpts: list[str], told: str) -> list[str]:
    """An episode is found by the Archivist's summary and labels too, but they mostly repeat what was said."""
    lines = [excerpt.split("\n") for excerpt in excerpts]
    shown, kept = "\n".join(line for each in lines for line in each if line not in told), []
    for each in lines:
        kept.append(fresh := list[str]())
        for line in each:
            if line not in told or adds_to(line, shown):
                fresh.append(line)
                shown += f"\n{line}"
    return ["\n".join(each) for each in kept if each]


class Recall:
    def __init__(self, librarian: Librarian, engine: Engine, floor: float, zone: tzinfo = UTC) -> None:
        self._librarian, self._engine, self._floor, self.zone = librarian, engine, floor, zone

    def search(
        self,
        text: str,
        k: int = 10,
        *,
        unasked: bool = False,
        without: Collection[str] = (),
        period: Period | None = None,
    ) -> list[RecallHit]:
        """Best first, one hit for each cycle, and none that is unrelated.

        `unasked` is for a prompt: one shared word is then not enough, and a relevance floor applies.
        Nothing outside `period` is found. A time that the text names only puts its episodes first, since
        "the trip in May" may have been talked of in March.
        """
        text, k = well_formed(text), max(k, 0)
        if period:
            found = self._of_period(text, k, period, unasked, without)
        else:
            found = self._related("recall", text, k, unasked, without=without)
            if named := period_in(text, now().astimezone(self.zone)):
                found = self._of_period(named[1], k, named[0], unasked, without, clearly=True) + found
        best: dict[str, Match] = {}
        for match in found:
            best.setdefault(match.key, match)
        return [self._hit(match) for match in islice((m for m in best.values() if m.key not in without), k)]

    def texts(self, text: str, k: int = 3, *, period: Period | None = None) -> list[TextHit]:
        """The artifacts that clearly bear on it, best first, each with its best passages."""
        parts: dict[str, list[Match]] = {}
        for match in self._related("texts", well_formed(text), 10 * k, False, period, clearly=True):
            parts.setdefault(place_of(match.key)[0], []).append(match)
        hits: dict[str, TextHit] = {}
        for artifact_id, matches in parts.items():
            rows = self._librarian.query(
                "SELECT texts.* FROM texts LEFT JOIN episodes ON episodes.id = cycle_id"
                " WHERE texts.id = ? AND coalesce(admitted AND NOT suppressed, 1)",
                [artifact_id],
            )
            if rows and len(hits) < k:
                hits.setdefault(rows[0]["content"], self._text_hit(rows[0], matches))
        return list(hits.values())

    def _of_period(
        self,
        text: str,
        k: int,
        period: Period,
        unasked: bool,
        without: Collection[str],
        clearly: bool = False,
    ) -> list[Match]:
        asked = set(query_terms(text))
        if asked - _LOOKING_BACK:
            return self._related("recall", text, k, unasked, period, clearly=clearly, without=without)
        if unasked and not asked and not text.rstrip().endswith("?"):
            return []
        # A day's summary says most, and after it what the operator took part in.
        order = "source = 'summary' DESC, source = 'operator' DESC, time DESC"
        room = k + len(without)
        rows = self._within("recall", period, "key", f"AND text != '' ORDER BY {order} LIMIT {room:d}")
        return [Match(row[0]) for row in rows]

    def _related(
        self,
        corpus: Corpus,
        text: str,
        k: int,
        unasked: bool,
        period: Period | None = None,
        *,
        clearly: bool = False,
        without: Collection[str] = (),
    ) -> list[Match]:
        # Someone who searches for "The Who" means those words.
        sought = query_terms(text) or ([] if unasked else terms(text))
        among = [row[0] for row in self._within(corpus, period, "doc")] if period else None
        matches, _ = self._engine.matches(corpus, text, sought, k, among=among, without=without, blend=_BLEND)
        floor = self._floor * _EPISODE_FLOOR if unasked or clearly else -math.inf
        related = (match for match in matches if match.words or match.closeness >= _CLOSE_ENOUGH)
        return sorted((match for match in related if match.relevance() >= floor), key=_score, reverse=True)

    def _within(self, corpus: Corpus, period: Period, column: str, rest: str = "") -> list[sqlite3.Row]:
        sql = f"SELECT {column} FROM {_IN_PERIOD[corpus]} time >= ? AND time < ? {rest}"
        return self._librarian.query(sql, (period.start.timestamp(), period.end.timestamp()))

    def _hit(self, match: Match) -> RecallHit:
        sql = "SELECT time, summary, told, source, channel, untrusted FROM episodes WHERE id = ?"
        row = self._librarian.query(sql, [match.key])[0]
        excerpt, *further = _without_retelling(self._excerpts("recall", match), row["told"]) or [""]
        stored = self._librarian.column("SELECT id FROM texts WHERE cycle_id = ? LIMIT 5", [match.key])
        return RecallHit(
            id=match.key,
            score=round(_score(match), 6),
            timestamp=datetime.fromtimestamp(row["time"], UTC),
            summary=row["summary"],
            excerpt=excerpt,
            further=further,
            artifacts=stored,
            source=row["source"],
            channel=row["channel"],
            untrusted=row["untrusted"],
        )

    def _text_hit(self, row: sqlite3.Row, parts: list[Match]) -> TextHit:
        close = [part for part in parts[:_EXCERPTS] if _score(part) >= _score(parts[0]) / 2]
        return TextHit(
            artifact_id=row["id"],
            title=row["title"],
            timestamp=datetime.fromtimestamp(row["time"], UTC),
            passages={place_of(part.key)[1]: _GAP.join(self._excerpts("texts", part)[:2]) for part in close},
            untrusted=row["untrusted"],
        )

    def _excerpts(self, corpus: Corpus, match: Match) -> list[str]:
        """The best first. Each runs on into the next passage, where the answer often is."""
        sql = "SELECT text FROM searchable WHERE corpus = ? AND key = ?"
        cut = passages(self._librarian.query(sql, (corpus, match.key))[0][0])
        starts: list[int] = []
        for start in (match.passage, *match.further):
            if len(starts) < _EXCERPTS and all(abs(start - other) > 1 for other in starts):
                starts.append(start)
        return ["\n".join(cut[start : start + 2]) for start in starts]


def _score(match: Match) -> float:
    return _WORDS * match.words + _NEARBY_WORDS * match.nearby_words + _MEANING * match.meaning
