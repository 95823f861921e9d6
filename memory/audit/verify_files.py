"""The blobs and history archives: each that a record names is there, and each matches its hash."""

import base64
import contextlib
import gzip
import hashlib
import importlib
import json
import pkgutil
import re
import zlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import PurePosixPath
from typing import Any, get_args

from pydantic import BaseModel

import schemas
from memory.audit.verify_chains import Day, RawRecord
from memory.backup.contents import BLOB_NAME
from memory.home import Home
from memory.librarian import type_of
from schemas.base import Record
from schemas.forensics.backup import Problem
from schemas.forensics.histories import HistoryArchived
from schemas.transcript import Prompt, Transcript

_INNER: dict[str, tuple[type[BaseModel], tuple[str, ...]]] = {
    "transcript": (Transcript, ("system", "tools", "earlier", "turns", "opening")),
    "prompt": (Prompt, ("system", "tools", "messages")),
}
"""By the name of a record's field: what its blob holds, and the fields of that which name further blobs."""
_PAYLOAD = re.compile(r'"data": "([^"]+)"')
_TRANSCRIPT = re.compile(rb'"transcript":"([0-9a-f]{64})"')
_RESULTS = ("activityTaskCompletedEventAttributes", "markerRecordedEventAttributes")


class Files:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._seen: set[str] = set()
        self.blobs = self.histories = 0
        self.problems: list[Problem] = []

    def check(self, day: Day, line: int, record: RawRecord) -> None:
        kind = _record_types().get((day.store, record["type"]))
        if kind is HistoryArchived:
            self.histories += 1
            archive = self._read(f"memory/{record.get('file')}", str(record.get("sha256")), day.file, line)
            for digest in _transcripts_in(archive) if archive else ():
                self._blob(digest, day.file, line, "transcript")
        for field, digest in _blobs_in(kind, record) if kind else ():
            self._blob(digest, day.file, line, field)

    def check_the_rest(self, backed_up: Mapping[str, str]) -> None:
        """The files that no record names. `backed_up` has those that git holds, each with where."""
        for path in sorted(self._home.memory.glob("blobs/??/*")):
            if BLOB_NAME.fullmatch(path.name) and (file := _blob_file(path.name)) not in self._seen:
                self.blobs += 1
                self._read(file, path.name, file, None)
        for file, witness in backed_up.items():
            if file not in self._seen and not (self._home.path / file).is_file():
                self.problems.append(Problem(file=file, what=f"is missing, though {witness} has it"))

    def _blob(self, digest: str, named_in: str, line: int, field: str = "") -> None:
        file = _blob_file(digest)
        if file in self._seen and field not in _INNER:
            return
        self.blobs += file not in self._seen
        data = self._read(file, digest, named_in, line)
        if data and field in _INNER:
            shape, fields = _INNER[field]
            try:
                inner = shape.model_validate_json(data)
            except ValueError:  # Another record type uses the name for plain text.
                return
            for part in _strings([getattr(inner, name) for name in fields]):
                self._blob(part, named_in, line)

    def _read(self, file: str, sha256: str, named_in: str, line: int | None) -> bytes | None:
        first_time, path = file not in self._seen, self._home.path / file
        self._seen.add(file)
        if ".." in PurePosixPath(file).parts or not path.is_file():
            what = "is missing"
        elif hashlib.sha256(data := path.read_bytes()).hexdigest() != sha256:
            what = "does not match its hash"
        else:
            return data
        if first_time:
            what = f"refers to {file}, which {what}" if line else what
            self.problems.append(Problem(file=named_in, line=line, what=what))
        return None


def _transcripts_in(archive: bytes) -> list[str]:
    """Between two model calls a transcript is named by no record, only by the history.

    Only in what activities returned: anyone who reaches Temporal can put a hash in a signal.
    """
    found: list[bytes] = []
    with contextlib.suppress(OSError, EOFError, zlib.error, ValueError, LookupError, TypeError):
        for run in json.loads(gzip.decompress(archive))["runs"]:
            results = [event[key] for event in run["history"]["events"] for key in _RESULTS if key in event]
            for payload in _PAYLOAD.findall(json.dumps(results)):
                found += _TRANSCRIPT.findall(base64.b64decode(payload))
    return [digest.decode() for digest in dict.fromkeys(found)]


def _blob_file(digest: str) -> str:
    return f"memory/blobs/{digest[:2]}/{digest[:64]}"


@cache
def _record_types() -> dict[tuple[str, str], type[Record]]:
    for module in pkgutil.walk_packages(schemas.__path__, "schemas."):
        importlib.import_module(module.name)
    kinds: list[type[Record]] = [Record]
    for kind in kinds:
        kinds += kind.__subclasses__()
    # Of a class and its subclass with the same type, the more general one comes last, and stands.
    return {(kind.store, type_of(kind)): kind for kind in reversed(kinds) if hasattr(kind, "store")}


@cache
def _plan(shape: type[BaseModel]) -> tuple[list[str], list[tuple[str, type[BaseModel]]]]:
    """The fields that name blobs, and those that hold further shapes."""
    fields = shape.model_fields
    blobs = [name for name, field in fields.items() if (field.description or "").startswith("Blob")]
    return blobs, [(name, inner) for name, field in fields.items() for inner in _shapes(field.annotation)]


def _shapes(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _shapes(argument)


def _blobs_in(shape: type[BaseModel], value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, list):
        for item in value:
            yield from _blobs_in(shape, item)
    elif isinstance(value, dict):
        blobs, nested = _plan(shape)
        for name in blobs:
            yield from ((name, digest) for digest in _strings(value.get(name)))
        for name, inner in nested:
            yield from _blobs_in(inner, value.get(name))


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str) and value:
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
