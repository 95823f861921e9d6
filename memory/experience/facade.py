"""The one object through which the rest of the agent reaches its experience."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from memory.blobs import Blobs
from memory.experience.case_index import CaseIndex
from memory.experience.cases import Cases
from memory.experience.episodes import EpisodeIndex, Episodes
from memory.experience.housekeeping import housekeep
from memory.experience.narrative import Narrative, ThreadIndex
from memory.experience.recall import Recall
from memory.experience.texts import TextIndex
from memory.librarian import Librarian, Projection
from memory.search.documents import Documents
from memory.search.engine import Engine
from memory.search.indexer import Indexer
from memory.search.neighbours import Neighbours
from memory.search.supply import Supply
from schemas.cases import CaseUpkeep
from schemas.retrieval import RetrievalSettings


class Experience:
    """Safe to use from any thread. Open the Librarian with `projections`, and close this before it."""

    def __init__(
        self,
        librarian: Librarian,
        settings: RetrievalSettings,
        cache_dir: Path,
        qdrant_api_key: str | None = None,
        *,
        blobs: Blobs | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        """Without `blobs`, recall finds no artifact. `zone` is the operator's, for "yesterday"."""
        self._librarian, self._settings = librarian, settings
        documents = Documents()
        texts = TextIndex(librarian, documents, blobs)
        self._supply = Supply(settings, cache_dir)
        self._neighbours = Neighbours(settings.qdrant_url, qdrant_api_key, cache_dir)
        self._indexer = Indexer(librarian, documents.changed, self._supply, self._neighbours, texts.cutting)
        engine = Engine(librarian, self._supply, self._neighbours)
        self.projections: list[Projection] = [
            documents,
            ThreadIndex(),
            EpisodeIndex(documents),
            CaseIndex(documents),
            texts,
        ]
        self.narrative = Narrative(librarian, settings.thread_threshold)
        self.cases = Cases(librarian, engine, settings)
        self.recall = Recall(librarian, engine, settings.relevance_floor, zone)
        self.episodes = Episodes(librarian)

    def start(self) -> None:
        """Returns at once. Until the embedder is loaded, search goes by words."""
        self._indexer.start()

    def indexing(self) -> Iterator[tuple[int, int]]:
        """(done, total) a few times a second, until all is embedded. It waits for no download."""
        return self._indexer.progress()

    def wait_until_indexed(self, progress: Callable[[int, int], object] | None = None) -> None:
        for done, total in self.indexing():
            if progress:
                progress(done, total)

    def embedder_status(self) -> str:
        """`NAME: why`, followed by whatever is failing."""
        troubles = {"embedding": self._indexer.trouble, "Qdrant": self._neighbours.trouble}
        failing = (f"{what} is failing ({why})" for what, why in troubles.items() if why)
        return "; ".join([self._supply.status, *failing])

    def housekeep(self, run_id: str, now: datetime) -> CaseUpkeep:
        return housekeep(self._librarian, self._settings, run_id, now)

    def close(self) -> None:
        self._indexer.close()
