"""The blobs and history archives: each that a record names is there, and each matches its hash."""

import base64
import contextlib
import gzip
import hashlib
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import PurePosixPath

from pydantic import BaseModel

from memory.audit.verify_chains import Day, RawRecord
from memory.backup.contents import BLOB_NAME, PACK_FILE
from memory.blobs import BlobError, Blobs
from memory.home import Home
from memory.packs import SUFFIX, PackError, Survey
from memory.record_types import marked_blobs, record_types, strings
from memory.shelf import Shelf
from schemas.forensics.backup import Problem, lack
from schemas.forensics.histories import HistoryArchived
from schemas.holds import Holds
from schemas.transcript import Prompt, Transcript

_INNER: dict[Holds, tuple[type[BaseModel], tuple[str, ...]]] = {
    Holds.BLOB | Holds.TRANSCRIPT: (Transcript, ("system", "tools", "earlier", "turns", "opening")),
    Holds.BLOB | Holds.PROMPT: (Prompt, ("system", "tools", "messages")),
}
"""By the mark of a record's field: what its blob holds, and the fields of that which name further blobs."""
_PAYLOAD = re.compile(r'"data": "([^"]+)"')
_TRANSCRIPT = re.compile(rb'"transcript":"([0-9a-f]{64})"')
_RESULTS = ("activityTaskCompletedEventAttributes", "markerRecordedEventAttributes")


class Files:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._blobs = Blobs(home.memory / "blobs")
        self._histories = Shelf(home.memory / HistoryArchived.store)
        # Hashes, because years of digests would not fit in a small machine's memory.
        self._seen: set[int] = set()
        self._in_packs: list[Problem] = []
        self.blobs = self.histories = 0
        self.problems: list[Problem] = []

    def packs(self) -> list[str]:
        names = map(self._home.name_of, self._home.memory.glob("*/*.pack"))
        return sorted(filter(PACK_FILE.fullmatch, names))

    def survey(self, file: str, data: bytes) -> None:
        """Call it for each pack, before any record is checked."""
        survey, before = Survey(data), len(self._seen)
        digests = [hash(entry.digest) for entry, _ in survey]
        if file.startswith("memory/blobs/"):
            self._seen.update(digests)
            self.blobs += len(self._seen) - before
        self._in_packs += (Problem(file=file, what=what) for what in survey.problems)

    def check(self, day: Day, line: int, record: RawRecord) -> None:
        kind = record_types().get((day.store, record["type"]))
        if kind is HistoryArchived:
            self.histories += 1
            history = self._history(f"memory/{record.get('file')}", str(record.get("sha256")), day.file, line)
            for digest in _transcripts_in(history) if history else ():
                self._blob(digest, day.file, line, Holds.BLOB | Holds.TRANSCRIPT)
        for holds, digest in marked_blobs(kind, record) if kind else ():
            self._blob(digest, day.file, line, holds)

    def check_the_rest(self, backed_up: Mapping[str, str]) -> None:
        """The files that no record names. `backed_up` has those that git holds, each with where."""
        self.problems += self._in_packs
        for path in sorted(self._home.memory.glob("blobs/??/*")):
            if BLOB_NAME.fullmatch(path.name):
                self.blobs += hash(path.name) not in self._seen
                if hashlib.sha256(path.read_bytes()).hexdigest() != path.name:
                    self.problems.append(Problem(file=_blob_file(path.name), what="does not match its hash"))
        for file, witness in backed_up.items():
            if not (self._home.path / file).is_file():
                what = f"is missing, though {witness} has it"
                self.problems.append(Problem(file=file, what=what, about=lack(file)))

    def _blob(self, digest: str, named_in: str, line: int, holds: Holds = Holds.BLOB) -> None:
        first_time = hash(digest) not in self._seen
        if not (first_time or holds in _INNER):
            return
        self._seen.add(hash(digest))
        self.blobs += first_time
        try:
            text = self._blobs.get(digest)
        except BlobError as error:
            what = "is missing" if "is missing" in str(error) else "does not match its hash"
            if first_time:
                self._report(named_in, line, f"the blob {digest[:64]}", what, digest)
            return
        if holds in _INNER:
            shape, fields = _INNER[holds]
            try:
                inner = shape.model_validate_json(text)
            except ValueError:  # An unmarked field may have such a name for plain text.
                return
            for part in strings([getattr(inner, name) for name in fields]):
                if hash(part) not in self._seen:
                    self._blob(part, named_in, line)

    def _history(self, file: str, sha256: str, named_in: str, line: int) -> bytes | None:
        path = self._home.path / file
        if ".." in PurePosixPath(file).parts or not path.is_file():
            self._report(named_in, line, file, "is missing", sha256)
            return None
        if path.suffix == SUFFIX:
            with contextlib.suppress(PackError, ValueError):
                if (data := self._histories.get(sha256, path.name)) is not None:
                    return data
        elif hashlib.sha256(data := path.read_bytes()).hexdigest() == sha256:
            with contextlib.suppress(OSError, EOFError, zlib.error):
                return gzip.decompress(data)
            return None
        self._report(named_in, line, file, "does not match its hash", sha256)
        return None

    def _report(self, file: str, line: int, named: str, what: str, digest: str) -> None:
        what = f"refers to {named}, which {what}"
        self.problems.append(Problem(file=file, line=line, what=what, about=lack(digest)))


def _transcripts_in(history: bytes) -> list[str]:
    """Between two model calls a transcript is named by no record, only by the history.

    Only in what activities returned: anyone who reaches Temporal can put a hash in a signal.
    """
    found: list[bytes] = []
    with contextlib.suppress(ValueError, LookupError, TypeError):
        for run in json.loads(history)["runs"]:
            results = [event[key] for event in run["history"]["events"] for key in _RESULTS if key in event]
            for payload in _PAYLOAD.findall(json.dumps(results)):
                found += _TRANSCRIPT.findall(base64.b64decode(payload))
    return [digest.decode() for digest in dict.fromkeys(found)]


def _blob_file(digest: str) -> str:
    return f"memory/blobs/{digest[:2]}/{digest[:64]}"
