"""Prompts, transcripts and large results, stored once each under their SHA-256."""

import hashlib
import json
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from memory.disk import write_whole

_REMEMBERED = 4_096


class BlobError(Exception):
    """A blob is missing, or is not what its name promises."""


class Blobs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Each turn names the whole conversation's blobs several times over.
        self._path = lru_cache(_REMEMBERED)(self._find)
        self._size = lru_cache(_REMEMBERED)(lambda digest: self._path(digest).stat().st_size)

    def put(self, text: str) -> str:
        data = text.encode()
        digest = hashlib.sha256(data).hexdigest()
        # Compared, so that a damaged copy is mended.
        if _contents(path := self._path(digest)) != data:
            write_whole(path, data)
        return digest

    def get(self, digest: str) -> str:
        path = self._path(digest)
        if (data := _contents(path)) is None:
            raise BlobError(f"{path} is missing")
        if hashlib.sha256(data).hexdigest() != digest:
            raise BlobError(f"{path} does not match its hash")
        return data.decode()

    def shown(self, digest: str) -> str:
        """For a reader: the text, or in brackets why it cannot be had."""
        try:
            return self.get(digest)
        except BlobError as error:
            return f"[{error}]"

    def problem(self, digest: str) -> str | None:
        try:
            self.get(digest)
        except BlobError as error:
            return str(error)
        return None

    def verify(self) -> list[str]:
        return [problem for path in self._folder.glob("??/[0-9a-f]*") if (problem := self.problem(path.name))]

    def size(self, digest: str) -> int:
        return self._size(digest)

    def put_json(self, value: object) -> str:
        return self.put(json.dumps(value, ensure_ascii=False, separators=(",", ":")))

    def get_json(self, digest: str) -> Any:
        return json.loads(self.get(digest))

    def _find(self, digest: str) -> Path:
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise BlobError(f"{digest[:80]!r} is not a SHA-256 hash")
        return self._folder / digest[:2] / digest


def _contents(path: Path) -> bytes | None:
    try:
        with path.open("rb", buffering=0) as file:
            return file.read()
    except (FileNotFoundError, NotADirectoryError):
        return None
