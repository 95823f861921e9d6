"""Prompts, transcripts and large results, stored once each under their SHA-256."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from memory.disk import write_whole


class BlobError(Exception):
    """A blob is missing, or is not what its name promises."""


class Blobs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def put(self, text: str) -> str:
        data = text.encode()
        digest = hashlib.sha256(data).hexdigest()
        # Compared, so that a damaged copy is mended.
        if not ((path := self._path(digest)).exists() and path.read_bytes() == data):
            write_whole(path, data)
        return digest

    def get(self, digest: str) -> str:
        path = self._path(digest)
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            raise BlobError(f"{path} is missing") from None
        if hashlib.sha256(data).hexdigest() != digest:
            raise BlobError(f"{path} does not match its hash")
        return data.decode()

    def problem(self, digest: str) -> str | None:
        try:
            self.get(digest)
        except BlobError as error:
            return str(error)
        return None

    def verify(self) -> list[str]:
        return [problem for path in self._folder.glob("??/[0-9a-f]*") if (problem := self.problem(path.name))]

    def size(self, digest: str) -> int:
        return self._path(digest).stat().st_size

    def put_json(self, value: object) -> str:
        return self.put(json.dumps(value, ensure_ascii=False, separators=(",", ":")))

    def get_json(self, digest: str) -> Any:
        return json.loads(self.get(digest))

    def _path(self, digest: str) -> Path:
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise BlobError(f"{digest[:80]!r} is not a SHA-256 hash")
        return self._folder / digest[:2] / digest
