"""What was typed before. It lives in the cache, and so stays out of the backup."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from prompt_toolkit.history import FileHistory

from memory.disk import write_whole

_MOST_BYTES = 2_000_000
_ENTRY = b"\n\n# "


class InputHistory(FileHistory):
    """The chat goes on without it if the file cannot be read or written."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path

    def load_history_strings(self) -> Iterable[str]:
        with contextlib.suppress(OSError):
            if self._path.stat().st_size > _MOST_BYTES:
                newer = self._path.read_bytes()[-_MOST_BYTES // 2 :]
                write_whole(self._path, b"".join(newer.partition(_ENTRY)[1:]))
            return super().load_history_strings()
        return []

    def store_string(self, string: str) -> None:
        with contextlib.suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            self._path.touch(mode=0o600)
            super().store_string(string)
