"""What backing up, verifying and erasing cost as a home ages: `python -m benchmarks.backup`."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from benchmarks.aging import PAPER_CYCLES, age
from benchmarks.harness import heading, row, scratch
from benchmarks.storage import on_disk
from memory.audit.verify import verify
from memory.backup.backups import Backups
from memory.blobs import Blobs
from memory.erasure.eraser import Eraser
from memory.home import Home
from memory.journal import Journal
from schemas.facts import Artifact
from schemas.forensics.backup import BackupSettings
from tests.support.agents import configure


def grow(home: Home, numbers: range) -> None:
    """One record for each blob, of about a kilobyte."""
    blobs = Blobs(home.memory / "blobs", flush_each=False)
    texts = {number: f"Turn {number}. " * 80 for number in numbers}
    records = [
        Artifact(id=str(number), title="", content=blobs.put(text), chars=len(text))
        for number, text in texts.items()
    ]
    Journal(home.memory, blobs.flush).append(Artifact.store, records)


def _seconds(action: Callable[[], object]) -> str:
    time.sleep(2.1)  # Until then, a file is too new for its time to be trusted.
    started = time.perf_counter()
    assert action()
    return f"{time.perf_counter() - started:.2f}"


def _measure(times: int) -> None:
    held: list[float] = []

    @contextmanager
    def writers() -> Iterator[None]:
        started = time.perf_counter()
        yield
        held.append(time.perf_counter() - started)

    def commit() -> bool:
        return not Backups(home, BackupSettings(), writers=writers()).commit().troubles

    with scratch() as folder:
        configure(home := Home(folder / "home"))
        age(home, PAPER_CYCLES * times)
        with home.claim():
            first = _seconds(commit)
            grow(home, range(30))
            again, idle = _seconds(commit), _seconds(commit)
            size = (on_disk(home.memory) + on_disk(home.path / ".git")) // 10**6
            verified = _seconds(lambda: verify(home).ok)
            erased = _seconds(lambda: Eraser(home, "text", "Turn 17.").erase("").erasure_id)
    row(times, size, first, again, idle, f"{max(held) * 1e3:.1f}", verified, erased)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, nargs="+", default=[1, 100])
    scales = parser.parse_args().times
    heading(
        *("Times the paper", "MB", "First commit, s", "Commit of 30 blobs, s", "Nothing new, s"),
        *("Longest hold on the journal, ms", "Verify, s", "Erase a text of today, s"),
    )
    for times in scales:
        _measure(times)


if __name__ == "__main__":
    main()
