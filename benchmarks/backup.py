"""What a backup costs as blobs pile up: python -m benchmarks.backup [BLOBS]"""

import hashlib
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from memory.audit.verify import verify
from memory.backup.backups import Backups
from memory.home import Home
from memory.journal import Journal
from schemas.facts import Artifact
from schemas.forensics.backup import BackupSettings


def grow(home: Home, numbers: range) -> None:
    """One record for each blob, of about a kilobyte. Unlike the agent, it flushes none of them."""
    records = []
    for number in numbers:
        data = f"Turn {number}. ".encode() * 80
        digest = hashlib.sha256(data).hexdigest()
        (folder := home.memory / "blobs" / digest[:2]).mkdir(parents=True, exist_ok=True)
        (folder / digest).write_bytes(data)
        records.append(Artifact(id=str(number), title="", content=digest, chars=len(data)))
    Journal(home.memory).append(Artifact.store, records)


def main(blobs: int) -> None:
    held: list[float] = []

    @contextmanager
    def writers() -> Iterator[None]:
        started = time.perf_counter()
        yield
        held.append(time.perf_counter() - started)

    def measure(what: str, action: Callable[[], bool]) -> None:
        time.sleep(2.1)  # Until then, a file is too new for its time to be trusted.
        started = time.perf_counter()
        assert action(), what
        print(f"{what}: {time.perf_counter() - started:.2f} s", flush=True)

    with tempfile.TemporaryDirectory() as folder, (home := Home(Path(folder))).claim():

        def commit() -> bool:
            return not Backups(home, BackupSettings(), writers=writers()).commit().troubles

        grow(home, range(blobs))
        (today,) = (home.memory / Artifact.store).iterdir()
        today.rename(today.with_stem("2000-01-01"))
        measure(f"First commit of {blobs:,} blobs", commit)
        grow(home, range(blobs, blobs + 50))
        measure("Commit of 50 more", commit)
        measure("Round with nothing new", commit)
        measure("Verify", lambda: verify(home).ok)
        print(f"Longest hold on the journal: {max(held) * 1_000:.1f} ms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000)
