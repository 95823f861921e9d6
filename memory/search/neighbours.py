"""Nearest neighbours from Qdrant: one vector for each document.

Qdrant only nominates. The vectors that are scored stay in the Librarian's index, so losing Qdrant costs
no embedding, and a stale point can do no harm. Local mode runs in memory and is filled from there at each
start: on disk it flushes every point, and takes longer to load them than to be given them again. It compares
a query with every point, so it is given only the newest, and `sketches.py` finds the others.
"""

import hashlib
import logging
import platform
import threading
import uuid
import warnings
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from memory.search.documents import CORPORA, Corpus
from schemas.text import headline

if TYPE_CHECKING:
    from qdrant_client import QdrantClient

    from memory.search.embedders import Vectors

log = logging.getLogger(__name__)

LOCAL_POINTS = 500
"""The most that local mode holds of each corpus."""
_TIMEOUT_SECONDS = 3
_QDRANT_PORT = 6333
_PATIENCE_SECONDS = 0.5
"""How long a search waits for a write to Qdrant before it goes on without."""


class Neighbours:
    """`nearest` and `holds_all` are for any thread and never raise. The rest is for the indexer's thread."""

    def __init__(self, url: str | None, api_key: str | None, cache_dir: Path) -> None:
        self._url, self._api_key = url, api_key
        home = hashlib.sha256(f"{platform.node()}:{cache_dir.resolve()}".encode()).hexdigest()[:16]
        self._prefix = f"springdrift-{home}"
        self.place = f"{url or 'local'} {self._prefix}"
        self.trouble = ""
        self.embedder: str | None = None
        """Whose vectors it holds. None until it is open, and after a failure."""
        self.local = not url
        self._port = 443 if url and url.lower().startswith("https:") else _QDRANT_PORT
        """For an address that names none. The client would take Qdrant's own even for https."""
        self._client: QdrantClient | None = None
        self._slots: defaultdict[Corpus, _Slots] = defaultdict(_Slots)
        self._lock = threading.Lock()  # Local mode is not thread-safe.

    def open(self, embedder: str, dimensions: int, *, keep: bool) -> bool:
        """Returns whether the earlier points are still there."""
        from qdrant_client import models

        self.close()
        self._client = client = self._connect()
        names = [self._name(corpus) for corpus in CORPORA]
        keep = keep and all(map(client.collection_exists, names))
        if not keep:
            self._slots.clear()
        for name in () if keep else names:
            client.delete_collection(name)
            # They all have length 1, and for cosine local mode would normalise them again in each search.
            client.create_collection(name, models.VectorParams(size=dimensions, distance=models.Distance.DOT))
        self.embedder = embedder
        return keep

    def put(self, corpus: Corpus, vectors: Mapping[str, "Vectors | None"]) -> None:
        """None removes the key."""
        from qdrant_client import models

        slots = self._slots[corpus]
        removed = [key for key, vector in vectors.items() if vector is None]
        gone: list[models.ExtendedPointId] = [*(slots.free(removed) if self.local else map(_point, removed))]
        points = [
            models.PointStruct(
                id=slots.take(key) if self.local else _point(key),
                vector=vector.tolist(),
                payload={"key": key},
            )
            for key, vector in vectors.items()
            if vector is not None
        ]
        with self._lock:
            assert self._client
            if gone:
                self._client.delete(self._name(corpus), models.PointIdsList(points=gone))
            if points:
                self._client.upsert(self._name(corpus), points)

    def holds_all(self, corpus: Corpus, embedder: str, documents: int) -> bool:
        return self.embedder == embedder and (not self.local or len(self._slots[corpus]) >= documents)

    def nearest(self, corpus: Corpus, embedder: str, query: "Vectors", limit: int) -> list[str]:
        if self.embedder != embedder or not self._lock.acquire(timeout=_PATIENCE_SECONDS):
            return []
        try:
            if not self._client or self.embedder != embedder:
                return []
            # Local mode would make a deep copy of each payload.
            name, keys = self._name(corpus), self._slots[corpus].keys
            found = self._client.query_points(name, query, limit=limit, with_payload=not self.local).points
            return [point.payload["key"] if point.payload else keys[int(point.id)] for point in found]
        except Exception as error:
            self.failed(error)
            return []
        finally:
            self._lock.release()

    def failed(self, error: Exception) -> None:
        if not self.trouble:
            log.warning("Qdrant failed (%s). Search goes on without it, and it will be tried again.", error)
        self.embedder, self.trouble = None, headline(f"{type(error).__name__}: {error}", 160)

    def close(self) -> None:
        with self._lock:
            client, self._client, self.embedder = self._client, None, None
            if client:
                client.close()

    def _connect(self) -> "QdrantClient":
        from qdrant_client import QdrantClient

        if self._url:
            return QdrantClient(
                url=self._url,
                port=self._port,
                api_key=self._api_key,
                timeout=_TIMEOUT_SECONDS,
                check_compatibility=False,
            )
        warnings.filterwarnings("ignore", "Local mode is not recommended")
        return QdrantClient(":memory:")

    def _name(self, corpus: Corpus) -> str:
        return f"{self._prefix}-{corpus}"


class _Slots:
    """The ids of local mode's points. It never frees a deleted point, so a new key takes over the oldest."""

    def __init__(self) -> None:
        self._taken: dict[str, int] = {}
        self._free = list(range(LOCAL_POINTS))
        self.keys: dict[int, str] = {}
        """By id, the key that took it last."""

    def __len__(self) -> int:
        return len(self._taken)

    def take(self, key: str) -> int:
        self.free([key] if self._free or key in self._taken else [next(iter(self._taken))])
        self._taken[key] = self._free.pop()
        self.keys[self._taken[key]] = key
        return self._taken[key]

    def free(self, keys: list[str]) -> list[int]:
        freed = [self._taken.pop(key) for key in keys if key in self._taken]
        self._free += freed
        return freed


def _point(key: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, key))
