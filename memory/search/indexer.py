"""The background thread that embeds new documents and hands their vectors to any Qdrant server."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Literal

from memory.librarian import Librarian
from memory.search.documents import CORPORA
from memory.search.neighbours import Neighbours
from memory.search.passages import passages
from memory.search.supply import Supply

if TYPE_CHECKING:
    from memory.search.embedders import Embedder

log = logging.getLogger(__name__)

Stage = Literal["embedded", "published"]

_DOCUMENTS, _POINTS = 32, 256
_PASSAGES = 8
"""Embedded in one call, which cannot be interrupted."""
_IDLE_SECONDS = 1.0
_RETRY_SECONDS = 30.0
_CLOSE_SECONDS = 3.0


class Indexer:
    def __init__(
        self,
        librarian: Librarian,
        changed: threading.Event,
        supply: Supply,
        neighbours: Neighbours,
        adding: Callable[[], Iterator[None]] = lambda: iter(()),
    ) -> None:
        """`adding` puts the documents that are too slow to make in a write, and pauses after each."""
        self._adding = adding
        self._librarian, self._wake, self._supply, self._neighbours = librarian, changed, supply, neighbours
        self._thread = threading.Thread(target=self._run, name="indexer", daemon=True)
        self._starting = threading.Lock()
        self._stop = threading.Event()
        self._settled = threading.Condition()
        self._rounds_begun = self._rounds_ended = 0
        self._qdrant_retry_at = 0.0
        self._dimensions: dict[str, int] = {}
        self.trouble = ""

    def start(self) -> None:
        with self._starting:
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._wake.set()
        self._supply.close()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_SECONDS)

    def progress(self) -> Iterator[tuple[int, int]]:
        """(done, total) documents, until all that are written by now have been seen to, or cannot be."""
        self.start()
        wanted = self._rounds_begun + 1
        self._wake.set()
        total = 0
        while self._thread.is_alive() and not self._stop.is_set():
            with self._settled:
                if self._settled.wait_for(lambda: self._rounds_ended >= wanted, 0.25):
                    break
            if embedder := self._supply.embedder:
                sql = "SELECT count(*) FROM documents WHERE doc > ?"
                left = self._librarian.number(sql, [self._mark("embedded", embedder.name)])
                total = max(total, left)
                yield total - left, total
        yield total, total

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._wake.clear()
                self._rounds_begun += 1
                self._round()
                with self._settled:
                    self._rounds_ended += 1
                    self._settled.notify_all()
                self._wake.wait(_RETRY_SECONDS if self.trouble else _IDLE_SECONDS)
        finally:
            self._neighbours.close()

    def _round(self) -> None:
        try:
            for _ in self._adding():
                if self._stop.is_set():
                    return
            self._supply.refresh()
            while (embedder := self._supply.embedder) and not self._stop.is_set():
                embedded = self._embed_some(embedder)
                if not (self._publish_some(embedder) or embedded):
                    break
            self.trouble = ""
        except Exception as error:
            # The thread must outlive a full disk. After `close`, the index may be gone.
            if not self._stop.is_set() and not self.trouble:
                log.warning(
                    "Embedding failed (%s). New records are found by their words until it works again.",
                    error,
                    exc_info=not isinstance(error, OSError),
                )
            self.trouble = f"{type(error).__name__}: {error}"

    def _embed_some(self, embedder: "Embedder") -> bool:
        from memory.search import sketches
        from memory.search.embedders import pack, unpack

        generation = self._librarian.generation
        sql = "SELECT doc, corpus, text FROM documents WHERE doc > ? ORDER BY doc LIMIT ?"
        rows = self._librarian.query(sql, (self._mark("embedded", embedder.name), _DOCUMENTS))
        if not rows:
            return False
        pieces = [(doc, passage) for doc, _, text in rows for passage in passages(text)]
        packed: dict[int, bytearray] = {}
        for start in range(0, len(pieces), _PASSAGES):
            if self._stop.is_set():
                return False
            docs, texts = zip(*pieces[start : start + _PASSAGES], strict=True)
            for doc, vector in zip(docs, embedder.embed(texts), strict=True):
                packed.setdefault(doc, bytearray()).extend(pack(vector))
        sums = {doc: unpack(bytes(data), self._size(embedder)).sum(axis=0) for doc, data in packed.items()}
        with self._librarian.transaction() as db:
            if self._librarian.generation != generation:
                return True
            # A document that changed meanwhile is gone under this number.
            db.executemany(
                "INSERT OR REPLACE INTO vectors SELECT doc, ?, ? FROM documents WHERE doc = ?",
                [(embedder.name, data, doc) for doc, data in packed.items()],
            )
            for corpus in CORPORA:
                own = {doc: sums[doc] for doc, of, _ in rows if of == corpus and doc in sums}
                sketches.add(db, corpus, embedder.name, own)
            _set_mark(db, "embedded", embedder.name, rows[-1]["doc"])
        return True

    def _publish_some(self, embedder: "Embedder") -> bool:
        from memory.search.embedders import unit, unpack

        qdrant, generation = self._neighbours, self._librarian.generation
        target = f"{embedder.name} in {qdrant.place}"
        embedded = self._mark("embedded", embedder.name)
        if not (qdrant.place and embedded) or self._stop.is_set() or time.monotonic() < self._qdrant_retry_at:
            return False
        dimensions, mark = self._size(embedder), self._mark("published", target)
        try:
            if qdrant.embedder != embedder.name and not qdrant.open(embedder.name, dimensions, keep=mark > 0):
                mark = 0
                with self._librarian.transaction() as db:
                    _set_mark(db, "published", target, mark)
            rows = self._librarian.query(
                "SELECT doc, corpus, key, data FROM documents LEFT JOIN vectors USING (doc)"
                " WHERE doc > ? AND doc <= ? ORDER BY doc LIMIT ?",
                (mark, embedded, _POINTS),
            )
            for corpus in CORPORA:
                means = {
                    row["key"]: unit(unpack(row["data"], dimensions).sum(axis=0)) if row["data"] else None
                    for row in rows
                    if row["corpus"] == corpus
                }
                qdrant.put(corpus, means)
        except Exception as error:
            if not self._stop.is_set():
                qdrant.failed(error)
            self._qdrant_retry_at = time.monotonic() + _RETRY_SECONDS
            return False
        qdrant.trouble = ""
        if rows:
            with self._librarian.transaction() as db:
                if self._librarian.generation == generation:
                    _set_mark(db, "published", target, rows[-1]["doc"])
        return bool(rows)

    def _size(self, embedder: "Embedder") -> int:
        if embedder.name not in self._dimensions:
            self._dimensions[embedder.name] = len(embedder.embed(["size"])[0])
        return self._dimensions[embedder.name]

    def _mark(self, stage: Stage, target: str) -> int:
        """The last document that this stage has seen to. For another target, it starts again."""
        sql = "SELECT doc FROM search_marks WHERE stage = ? AND target = ?"
        return self._librarian.number(sql, (stage, target))


def _set_mark(db: sqlite3.Connection, stage: Stage, target: str, doc: int) -> None:
    db.execute("INSERT OR REPLACE INTO search_marks VALUES (?, ?, ?)", (stage, target, doc))
