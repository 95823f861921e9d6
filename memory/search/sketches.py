"""The local vector index: a rough closeness to every document.

A sketch is the signs of a document's vector, 32 to 48 bytes. Ten years of them take a few megabytes, and
are compared in a millisecond. They only nominate.
"""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from memory.librarian import Librarian
from memory.search.documents import Corpus
from memory.search.embedders import Vectors

_BLOCK = 2_048
"""Document numbers to a row. A row is written again for each new document, and then read again."""
_FIRST_CUT = 50
"""For each nominee, this many are kept by their bits alone, and then compared with the query itself."""

Sketches = NDArray[np.uint64]
"""A line for each document: its number, then its bits."""


def add(db: sqlite3.Connection, corpus: Corpus, embedder: str, vectors: Mapping[int, Vectors]) -> None:
    """`vectors` is by rising document number. The blocks that it touches lose their withdrawn documents."""
    for block, group in groupby(vectors, lambda doc: doc // _BLOCK):
        docs = list(group)
        lines = np.column_stack([np.array(docs, np.uint64), _bits(np.array([vectors[doc] for doc in docs]))])
        sql = "SELECT data FROM sketches WHERE corpus = ? AND block = ? AND embedder = ?"
        if row := db.execute(sql, (corpus, block, embedder)).fetchone():
            earlier = np.frombuffer(row[0], np.uint64).reshape(-1, lines.shape[1])
            lines = np.concatenate([earlier[earlier[:, 0] < docs[0]], lines])
        sql = "SELECT json_group_array(doc) FROM vectors WHERE doc BETWEEN ? AND ?"
        standing = json.loads(db.execute(sql, (block * _BLOCK, docs[-1])).fetchone()[0])
        lines = lines[np.isin(lines[:, 0], standing)]
        db.execute("REPLACE INTO sketches VALUES (?, ?, ?, ?)", (corpus, block, embedder, lines.tobytes()))


def read(
    librarian: Librarian, corpus: Corpus, embedder: str, earlier: Mapping[int, bytes]
) -> dict[int, bytes]:
    """The blocks by row number. One that is written again gets a higher one, so the `earlier` still hold."""
    rows = librarian.query(
        "SELECT rowid, CASE WHEN rowid NOT IN (SELECT value FROM json_each(?)) THEN data END FROM sketches"
        " WHERE corpus = ? AND embedder = ? ORDER BY block",
        (json.dumps([*earlier]), corpus, embedder),
    )
    return {row: earlier[row] if data is None else data for row, data in rows}


def likenesses(
    blocks: Iterable[bytes],
    query: Vectors,
    limit: int,
    among: Sequence[int] | None = None,
    also: NDArray[np.int64] | None = None,
    spare: int = 0,
) -> tuple[NDArray[np.int64], Vectors]:
    """The documents that may be among the `limit` nearest, and those in `also`, nearest first.

    With each comes the product of its signs and the query, which rises with their cosine.
    `spare` is how many of them the caller may have no use for.
    """
    wanted = _bits(query[np.newaxis])[0]
    lines = np.frombuffer(b"".join(blocks), np.uint64).reshape(-1, 1 + len(wanted))
    if among is not None:
        lines = lines[np.isin(lines[:, 0], among)]
    docs = lines[:, 0].view(np.int64)
    if len(lines) > (kept := limit * _FIRST_CUT + spare):
        differing = np.zeros(len(lines), np.uint16)
        for column, word in enumerate(wanted, start=1):
            differing += np.bitwise_count(lines[:, column] ^ word)
        places = np.argpartition(differing, kept)[:kept]
        if also is not None:
            guessed = np.searchsorted(docs, also).clip(max=len(docs) - 1)
            places = np.union1d(places, guessed[docs[guessed] == also])
        lines, docs = lines[places], docs[places]
    signs = np.unpackbits(np.ascontiguousarray(lines[:, 1:]).view(np.uint8), axis=1, count=len(query))
    # Not `@`, which would start threads for so small a sum.
    likeness = 2 * np.einsum("ij,j->i", signs.astype(np.float32), query) - query.sum()
    order = np.argsort(likeness, kind="stable")[::-1]
    return docs[order], likeness[order]


def _bits(vectors: Vectors) -> Sketches:
    signs = np.pad(vectors > 0, ((0, 0), (0, -vectors.shape[1] % 64)))
    return np.packbits(signs, axis=1).view(np.uint64)
