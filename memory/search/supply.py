"""Keeping the best embedder that can be had loaded, while a better one downloads."""

import logging
import subprocess
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from memory.search import models
from schemas.retrieval import RetrievalSettings
from schemas.text import headline

if TYPE_CHECKING:
    from memory.search.embedders import Embedder

log = logging.getLogger(__name__)

_RETRY_SECONDS = 6 * 3600


class Supply:
    """One thread calls `refresh`. Any may read `embedder` and `status`, or call `close`."""

    def __init__(self, settings: RetrievalSettings, cache_dir: Path) -> None:
        self._settings, self._cache_dir = settings, cache_dir
        self.embedder: Embedder | None = None
        self.status = models.describe_embedder(settings, cache_dir)
        self._loaded: str | None = None
        self._trouble = ""
        self._retry_at = 0.0
        self._download: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def refresh(self) -> None:
        if self._download and self._download.poll() is not None:
            self._download = None
            if not models.marker(self._settings.fastembed_model, self._cache_dir).exists():
                self._give_up(
                    f"fastembed's model could not be had (see {models.download_log(self._cache_dir)})"
                )
        trouble = self._trouble if time.monotonic() < self._retry_at else ""
        choice = models.choose(self._settings, self._cache_dir, trouble)
        if choice.embedder != self._loaded:
            try:
                self.embedder = self._load(choice.embedder)
            except Exception as error:
                why = f"{choice.embedder} did not load ({headline(str(error), 160)})"
                if choice.embedder == "fastembed":
                    self._give_up(why)
                    # Perhaps it is damaged: the next attempt begins with the download.
                    models.marker(self._settings.fastembed_model, self._cache_dir).unlink(missing_ok=True)
                    return self.refresh()
                log.warning("%s.", why)
                self.embedder, self.status = None, f"none: {why}; {models.WORDS_ONLY}"
            self._loaded = choice.embedder
        if self.embedder or choice.embedder == "none":
            self.status = f"{choice.embedder}: {choice.why}"
        with self._lock:
            if choice.download and not self._download and not self._closed:
                self._download = models.start_download(self._settings.fastembed_model, self._cache_dir)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if download := self._download:
                download.kill()
                download.wait()

    def _give_up(self, why: str) -> None:
        if not self._closed:
            log.warning("%s.", why)
        self._trouble, self._retry_at = why, time.monotonic() + _RETRY_SECONDS

    def _load(self, kind: str) -> "Embedder | None":
        if kind == "none":
            return None
        from memory.search.embedders import FastEmbed, WordLlama

        folder = models.model_folder(self._settings)
        embedder = (
            FastEmbed(self._settings.fastembed_model, folder, self._cache_dir)
            if kind == "fastembed"
            else WordLlama()
        )
        # A model that loads but cannot run fails here, and not in a search.
        embedder.chance(embedder.embed(["ready"])[0])
        return embedder
