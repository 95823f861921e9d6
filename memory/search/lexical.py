"""Search by words: SQLite's full-text index says where each term stands, and rank-bm25 scores it.

Facts and granted folders are searched by words alone, in tables of their own, so SQLite ranks those itself.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from rank_bm25 import BM25Okapi

from memory.librarian import Librarian
from memory.search.documents import Corpus

MAX_TERMS = 48
"""Of a long message, only this many of the most telling terms are searched for."""
_POSTINGS = 10_000
"""Once a query's rarer terms occur this often, its commoner ones are scored but nominate nothing."""
_LOOKUPS = 500
"""Terms looked up for each hold of the Librarian's lock."""
_COMMON, _DRIFT = 1_000, 0.01
"""A term in so many documents is counted again only once its count may be out by this share."""
_UNSEEN = 20
"""Imagined documents that match nothing, so that a tiny corpus does not make every word look common."""

Counted = dict[str, tuple[int, int]]
"""By term, how many documents held it, and how many there were."""
Numbers = NDArray[np.int64]
Lengths = NDArray[np.uint32]
"""In terms, by document number."""
Scores = NDArray[np.float32]


@dataclass(frozen=True)
class Wording:
    """A query's terms, with the statistics of the whole corpus."""

    counts: Counter[str]
    frequency: dict[str, int]
    """How many documents hold each term, for the terms that any does."""
    documents: int
    mean_length: float

    def idf(self, term: str, unseen: int = 0) -> float:
        return idf_of(self.documents + unseen, self.frequency.get(term, 0))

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


def postings(librarian: Librarian, corpus: Corpus, terms: Iterable[str]) -> list[Numbers]:
    """For each term, a document's number for each time that it occurs there."""
    rows = librarian.query(
        f"SELECT (SELECT group_concat(doc) FROM occurrences_{corpus} WHERE term = value) FROM json_each(?)",
        [json.dumps([*dict.fromkeys(terms)])],
    )
    return [_numbers(listed) for (listed,) in rows if listed]


def keyword_holders(librarian: Librarian, terms: Iterable[str]) -> Numbers:
    """A document's number for each of the terms that is a keyword of it."""
    sql = "SELECT group_concat(doc) FROM keywords WHERE term IN (SELECT value FROM json_each(?))"
    return _numbers(librarian.cell(sql, [json.dumps([*terms])]) or "")


def lengths(librarian: Librarian, corpus: Corpus, earlier: Lengths) -> Lengths:
    """A text that changes gets a higher number, so the `earlier` still hold."""
    docs, sizes = librarian.query(
        "SELECT group_concat(doc), group_concat(size) FROM documents WHERE corpus = ? AND doc >= ?",
        (corpus, len(earlier)),
    )[0]
    if not docs:
        return earlier
    numbers = _numbers(docs)
    extended = np.concatenate([earlier, np.zeros(numbers.max() + 1 - len(earlier), np.uint32)])
    extended[numbers] = _numbers(sizes)
    return extended


def rough_scores(librarian: Librarian, corpus: Corpus, held: Sequence[Numbers], sizes: Lengths) -> Scores:
    """BM25 for the terms whose `postings` are given, by document number."""
    documents, length = librarian.query("SELECT documents, terms FROM corpora WHERE corpus = ?", [corpus])[0]
    scores = np.zeros(len(sizes), np.float32)
    for occurrences in held:
        # The index may have been rebuilt between the two readings.
        docs, times = np.unique(occurrences[occurrences < len(sizes)], return_counts=True)
        # Documents of one length that hold the term as often score the same, so each kind is scored once.
        kinds, kind_of = np.unique(times << 32 | sizes[docs], return_inverse=True)
        idf = {"term": idf_of(max(documents, len(docs)), len(docs))}
        counts = [{"term": count} for count in (kinds >> 32).tolist()]
        each = bm25(idf, counts, (kinds & 0xFFFFFFFF).tolist(), length / max(documents, 1))
        scores[docs] += np.array(each)[kind_of]
    return scores


def highest(scores: Scores, limit: int, among: Sequence[int] | None = None) -> Numbers:
    """The numbers of the documents that score, best first. Of equals, the newest."""
    docs = np.flatnonzero(scores > 0)
    if among is not None:
        docs = docs[np.isin(docs, among)]
    if len(docs) > limit:
        docs = docs[scores[docs] >= np.partition(scores[docs], -limit)[-limit]]
    return docs[np.argsort(scores[docs], kind="stable")[::-1][:limit]]


def _numbers(listed: str) -> Numbers:
    """One text and not rows, each of which would let go of Python's lock and wait to get it back."""
    return np.fromstring(listed, np.int64, sep=",")


def idf_of(documents: int, held: int) -> float:
    # Lucene's form. The classic one is zero or negative for every term of one or two documents.
    return math.log(1 + (documents - held + 0.5) / (held + 0.5))


class _Counted(BM25Okapi):  # type: ignore[misc]
    """Scores texts that are counted already, by the statistics of the whole corpus."""

    def __init__(
        self,
        idf: dict[str, float],
        counts: Sequence[dict[str, int]],
        lengths: Sequence[int],
        mean_length: float,
        k1: float,
        b: float,
    ) -> None:
        self._known = idf, lengths, mean_length
        super().__init__(counts, k1=k1, b=b)

    def _initialize(self, corpus: Sequence[dict[str, int]]) -> dict[str, float]:
        idf, self.doc_len, mean_length = self._known
        self.doc_freqs, self.corpus_size, self.avgdl = corpus, len(corpus), max(mean_length, 1.0)
        return idf

    def _calc_idf(self, nd: dict[str, float]) -> None:
        self.idf = nd


def bm25(
    idf: dict[str, float],
    counts: Sequence[dict[str, int]],
    lengths: Sequence[int],
    mean_length: float,
    k1: float = 1.2,
    b: float = 0.75,
) -> list[float]:
    """The higher `k1`, the more a repeated term counts. The higher `b`, the more a long text loses."""
    return list(_Counted(idf, counts, lengths, mean_length, k1, b).get_scores(list(idf)).tolist())
