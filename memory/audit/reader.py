"""Opening a home, or any copy of one, without changing it."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from memory.format import check_format
from memory.home import Home
from memory.index_file import copy_index
from memory.stores import INDEX, Memory
from schemas.errors import OperatorError
from schemas.settings import Settings
from schemas.text import headline

log = logging.getLogger(__name__)


class NotFound(OperatorError):
    """The journal has nothing by that name, or more than one thing."""


@contextmanager
def read_home(home: Home, *, use_cache: bool = True) -> Iterator[Memory]:
    """The same stores as a running agent has. It needs no lock, key, model or embedder.

    The index is built in a temporary folder, from a copy of the home's own if `use_cache` and that fits
    the journal. Call `librarian.refresh()` to see what was written after opening.
    """
    if not home.memory.is_dir() and not home.exists:
        raise OperatorError(f"{home.path} is not a Springdrift home: it has no memory folder. Pass --home.")
    check_format(home.memory)
    with tempfile.TemporaryDirectory(prefix="springdrift-audit-") as folder:
        scratch = Path(folder)
        if use_cache:
            copy_index(home.cache / INDEX, scratch / INDEX)
        try:
            memory = Memory(home, _settings(home), scratch=scratch)
        except OSError as error:
            raise OperatorError(f"{error.filename}: cannot be read: {error.strerror}.") from error
        with closing(memory):
            try:
                yield memory
            except NotFound as error:
                if not (losses := memory.librarian.losses):
                    raise
                raise NotFound(f"{error}\nmemory/{losses[0]} is damaged. Run: springdrift repair") from None
            for lost in memory.librarian.losses[:1]:
                log.warning("memory/%s is damaged, so this may lack something. Run: springdrift repair", lost)


def build_index(copy: Home, original: Home) -> None:
    """For a copy that is to take the original's place, so that the agent need not do it as it starts."""
    Memory(copy, _settings(original), scratch=copy.cache).close()


def _settings(home: Home) -> Settings:
    try:
        settings = home.settings()
    except OperatorError as error:
        log.warning("%s The audit goes on with the default settings.", headline(str(error), 500))
        settings = Settings()
    retrieval = settings.retrieval.model_copy(update={"embedder": "none", "qdrant_url": None})
    return settings.model_copy(update={"retrieval": retrieval})
