"""Search by words: SQLite's full-text index nominates, and rank-bm25 scores the nominees."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from rank_bm25 import BM25Okapi

from memory.librarian import Librarian
from memory.search.documents import Corpus

MAX_TERMS = 48
"""Of a long message, only this many of the most telling terms are searched for."""
_POSTINGS = 10_000
"""Once a query's rarer terms occur this often, its commoner ones are scored but nominate nothing."""
_SHORTLIST = 5
"""For each nominee, how many documents SQLite ranks. That costs ten times what listing them does."""
_LOOKUPS = 500
"""Terms looked up for each hold of the Librarian's lock."""
_COMMON, _DRIFT = 1_000, 0.01
"""A term in so many documents is counted again only once its count may be out by this share."""
_UNSEEN = 20
"""Imagined documents that match nothing, so that a tiny corpus does not make every word look common."""

Counted = dict[str, tuple[int, int]]
"""By term, how many documents held it, and how many there were."""


@dataclass(frozen=True)
class Wording:
    """A query's terms, with the statistics of the whole corpus."""

    counts: Counter[str]
    frequency: dict[str, int]
    """How many documents hold each term, for the terms that any does."""
    documents: int
    mean_length: float

    def idf(self, term: str, unseen: int = 0) -> float:
        # Lucene's form. The classic one is zero or negative for every term of one or two documents.
        held = self.frequency.get(term, 0)
        return math.log(1 + (self.documents + unseen - held + 0.5) / (held + 0.5))

    def sought(self) -> list[str]:
        def telling(term: str) -> float:
            return self.idf(term) * (1 + math.log(self.counts[term]))

        return sorted(self.frequency, key=telling, reverse=True)[:MAX_TERMS]

    def rare(self) -> set[str]:
        """Terms that single out a few documents. In a small corpus, that is all of them."""
        return {term for term, held in self.frequency.items() if held <= max(3, self.documents / 100)}

    def nominating(self) -> list[str]:
        terms = self.sought()
        before = accumulate((self.frequency[term] for term in terms), initial=0)
        return [term for term, postings in zip(terms, before, strict=False) if postings < _POSTINGS]

    def shares(self) -> dict[str, float]:
        """How much of the query each term is. They add up to 1."""
        weights = {term: self.idf(term, _UNSEEN) for term in self.counts}
        total = sum(weights.values())
        return {term: weight / total for term, weight in weights.items()}


def wording(
    librarian: Librarian, corpus: Corpus, terms: Iterable[str], common: Counted | None = None
) -> Wording:
    """Counting a term walks through all that hold it, so counts of `common` ones are kept, and added to."""
    counts, common = Counter(terms), {} if common is None else common
    documents, length = librarian.query("SELECT documents, terms FROM corpora WHERE corpus = ?", [corpus])[0]
    known = ((term, *common[term]) for term in counts if term in common)
    frequency = {term: held for term, held, among in known if abs(documents - among) <= held * _DRIFT}
    unknown = [term for term in counts if term not in frequency]
    sql = f"SELECT term, doc FROM vocabulary_{corpus} WHERE term IN (SELECT value FROM json_each(?))"
    for start in range(0, len(unknown), _LOOKUPS):
        for term, held in librarian.query(sql, [json.dumps(unknown[start : start + _LOOKUPS])]):
            frequency[term] = held
            if held >= _COMMON:
                common[term] = held, documents
    return Wording(
        counts, dict(sorted(frequency.items())), documents, length / documents if documents else 1.0
    )


def nominate(
    librarian: Librarian, corpus: Corpus, terms: Sequence[str], limit: int, among: Sequence[int] | None = None
) -> list[int]:
    if not terms:
        return []
    words = f"words_{corpus}"
    # A term holds no quote, so nothing in a query can be read as an operator.
    phrases = [f'"{term}"' for term in terms]
    shortlist = _shortlist(librarian, corpus, phrases, _SHORTLIST * limit, among)
    if len(shortlist) <= limit:
        return shortlist
    # The + keeps SQLite from running the match again for each document.
    rows = librarian.query(
        f"SELECT rowid FROM {words} WHERE {words} MATCH ? AND +rowid IN (SELECT value FROM json_each(?))"
        f" ORDER BY bm25({words}), rowid DESC LIMIT ?",
        (" OR ".join(phrases), json.dumps(shortlist), limit),
    )
    return [row[0] for row in rows]


def _shortlist(
    librarian: Librarian, corpus: Corpus, phrases: list[str], limit: int, among: Sequence[int] | None
) -> list[int]:
    """The documents that hold the most and the rarest of them. Of equals, the newest."""
    documents = librarian.query("SELECT documents FROM corpora WHERE corpus = ?", [corpus])[0][0]
    sql = f"SELECT coalesce(group_concat(rowid), '') FROM words_{corpus} WHERE words_{corpus} MATCH ?"
    holders = [np.fromstring(librarian.query(sql, [phrase])[0][0], np.int64, sep=",") for phrase in phrases]
    rarity = [np.full(len(held), math.log(1 + documents / (len(held) + 0.5))) for held in holders]
    docs, places = np.unique(np.concatenate(holders), return_inverse=True)
    scores = np.bincount(places, np.concatenate(rarity), len(docs))
    ranked = docs[np.argsort(scores, kind="stable")[::-1]]
    return list((ranked if among is None else ranked[np.isin(ranked, among)])[:limit].tolist())


class _Nominees(BM25Okapi):  # type: ignore[misc]
    """Scores a few texts, which are counted already, by the statistics of the whole corpus."""

    def __init__(
        self,
        idf: dict[str, float],
        counts: Sequence[dict[str, int]],
        lengths: Sequence[int],
        mean_length: float,
    ) -> None:
        self._known = idf, lengths, mean_length
        super().__init__(counts, k1=1.2, b=0.75)

    def _initialize(self, corpus: Sequence[dict[str, int]]) -> dict[str, float]:
        idf, self.doc_len, mean_length = self._known
        self.doc_freqs, self.corpus_size, self.avgdl = corpus, len(corpus), max(mean_length, 1.0)
        return idf

    def _calc_idf(self, nd: dict[str, float]) -> None:
        self.idf = nd


def bm25(
    idf: dict[str, float], counts: Sequence[dict[str, int]], lengths: Sequence[int], mean_length: float
) -> list[float]:
    return list(_Nominees(idf, counts, lengths, mean_length).get_scores(list(idf)).tolist())
