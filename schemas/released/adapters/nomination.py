"""Words and sketches each once nominated documents alone."""

from collections.abc import Iterable, Sequence

import numpy as np

from memory.librarian import Librarian
from memory.search.documents import Corpus
from memory.search.embedders import Vectors
from memory.search.lexical import highest, lengths, postings, rough_scores
from memory.search.sketches import likenesses


def nominate(
    librarian: Librarian, corpus: Corpus, terms: Sequence[str], limit: int, among: Sequence[int] | None = None
) -> list[int]:
    """By words alone, and keeping nothing for the next search."""
    held = postings(librarian, corpus, terms)
    scores = rough_scores(librarian, corpus, held, lengths(librarian, corpus, np.zeros(1, np.uint32)))
    return list(highest(scores, limit, among).tolist())


def nearest(
    blocks: Iterable[bytes], query: Vectors, limit: int, among: Sequence[int] | None = None
) -> list[int]:
    """Document numbers, nearest first. A few may have been withdrawn."""
    return list(likenesses(blocks, query, limit, among)[0][:limit].tolist())
