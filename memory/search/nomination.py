"""Choosing the few documents that are worth reading, by a rough score that reads none of them."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from memory.librarian import Librarian
from memory.search import lexical, sketches
from memory.search.documents import Blend, Corpus
from memory.search.embedders import Vectors

_SHORTLIST = 5
"""For each nominee, this many of the best by words get a rough closeness too."""
_BY_ONE_SIGNAL = 4
"""One nominee in so many goes by words alone, and one by meaning alone: either can make it relevant."""
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Meaning:
    embedder: str
    vector: Vectors
    chance: float
    """The cosine of a text that has nothing to do with the query."""


@dataclass(frozen=True)
class Query:
    telling: Sequence[str]
    """The terms whose every occurrence is looked up."""
    terms: Sequence[str]
    meaning: Meaning | None
    blend: Blend


@dataclass(frozen=True)
class _Read:
    generation: int = -1
    lengths: lexical.Lengths = field(default_factory=lambda: np.zeros(1, np.uint32))
    blocks: dict[int, bytes] = field(default_factory=dict)


class Nominator:
    """Keeps each document's length and sketch in memory. Safe from any thread."""

    def __init__(self, librarian: Librarian, corpus: Corpus) -> None:
        self._librarian, self._corpus = librarian, corpus
        self._read = _Read()

    def best(
        self, query: Query, limit: int, among: Sequence[int] | None = None, without: Sequence[int] = ()
    ) -> list[int]:
        """About `limit` document numbers. A few may have been withdrawn."""
        librarian, blend, alone = self._librarian, query.blend, limit // _BY_ONE_SIGNAL
        held = lexical.postings(librarian, self._corpus, query.telling)
        named = lexical.keyword_holders(librarian, query.terms) if blend.keywords else None
        # After those two, so that it knows each document in them.
        read = self._catch_up(query.meaning)
        words = lexical.rough_scores(librarian, self._corpus, held, read.lengths)
        left_out = [doc for doc in without if doc < len(words)]
        words[left_out] = 0
        # Even at no weight, words choose among those that are otherwise equal.
        rough = max(blend.words, _LEAST_WEIGHT) * _shares(words)
        if named is not None:
            rough += blend.keywords * _shares(np.bincount(named, minlength=len(words))[: len(words)])
            rough[left_out] = 0
        shortlist = lexical.highest(rough, _SHORTLIST * limit, among)
        singled = lexical.highest(words, alone, among) if named is not None else shortlist[:alone]
        if blend.merit:
            rated, merits = self._merits(shortlist)
            rough[rated] += blend.merit * merits
            shortlist = shortlist[np.argsort(-rough[shortlist], kind="stable")]
        if not (meaning := query.meaning):
            return _once(singled, shortlist[:limit])
        near, likeness = sketches.likenesses(
            read.blocks.values(), meaning.vector, alone, among, also=shortlist, spare=len(without)
        )
        wanted = ~np.isin(near, without) & (near < len(words))
        near, cosines = near[wanted], likeness[wanted] / math.sqrt(2 / math.pi * len(meaning.vector))
        docs = np.union1d(shortlist, near)
        # Until a document is embedded, its words stand in for its meaning.
        closeness = _shares(words[docs])
        closeness[np.searchsorted(docs, near)] = _shares(np.maximum(cosines - meaning.chance, 0))
        ranked = docs[np.argsort(rough[docs] + blend.meaning * closeness, kind="stable")[::-1]]
        return _once(singled, near[:alone], ranked[:limit])

    def _merits(self, docs: lexical.Numbers) -> tuple[list[int], NDArray[np.float64]]:
        rated, merits = self._librarian.query(
            "SELECT json_group_array(doc), json_group_array(merit) FROM merits"
            " WHERE doc IN (SELECT value FROM json_each(?))",
            [json.dumps(docs.tolist())],
        )[0]
        return json.loads(rated), np.array(json.loads(merits))

    def _catch_up(self, meaning: Meaning | None) -> _Read:
        librarian, generation = self._librarian, self._librarian.generation_read
        earlier = self._read if self._read.generation == generation else _Read()
        blocks = sketches.read(librarian, self._corpus, meaning.embedder, earlier.blocks) if meaning else {}
        self._read = read = _Read(
            generation, lexical.lengths(librarian, self._corpus, earlier.lengths), blocks
        )
        return read


def _shares(scores: NDArray[Any]) -> lexical.Scores:
    """Of the best."""
    return scores.astype(np.float32) / np.float32(max(scores.max(initial=0), 1e-9))


def _once(*docs: lexical.Numbers) -> list[int]:
    return [*dict.fromkeys(np.concatenate(docs).tolist())]
