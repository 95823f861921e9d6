"""What belongs in a backup. It goes by a list of what does, so no `.gitignore` can let a secret in."""

import contextlib
import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from character.files import read_text
from memory.backup.masking import masked
from memory.days import DAY
from memory.format import FORMAT_FILE
from memory.git import Entry, without_credentials
from memory.home import PRIVATE, Home
from schemas.errors import OperatorError

ATTRIBUTES = "memory/.gitattributes"
AS_IT_IS = b"* -text -filter -ident -working-tree-encoding\n"
"""Keeps a clone from converting line endings, which would break every hash."""

EDITED = (
    "config.toml",
    ".gitignore",
    ATTRIBUTES,
    f"memory/{FORMAT_FILE}",
    "identity",
    "skills",
    "agents",
    "teams",
)
"""What the operator may change or delete. All else in a backup is only ever added to."""

MAX_FILE_BYTES = 20_000_000
MAX_FILES = 10_000

DAY_FILE = re.compile(rf"memory/(?!blobs/)[^/]+/{DAY}\.jsonl")
PACK_FILE = re.compile(rf"memory/(?:blobs|histories)/{DAY}\.pack")
BLOB_NAME = re.compile("[0-9a-f]{64}")
_SECRET_NAME = re.compile(
    r"\.env.*|.*\.(env|pem|key|p12|pfx)|id_(rsa|dsa|ecdsa|ed25519).*|\.(netrc|git-credentials)", re.IGNORECASE
)
_LITTER = ("__pycache__", "node_modules")


def is_private(path: str) -> bool:
    parts = PurePosixPath(path).parts
    return parts[0] in PRIVATE or any(map(_SECRET_NAME.fullmatch, parts))


def holds(entry: Entry | None, data: bytes) -> bool:
    """Whether git has exactly these bytes, worked out without asking it."""
    if entry is None:
        return False
    digest = hashlib.new("sha1" if len(entry.oid) == 40 else "sha256", b"blob %d\0" % len(data))
    digest.update(data)
    return digest.hexdigest() == entry.oid


def edited_files(home: Home) -> Iterator[str]:
    """Links are followed, since the backup must hold what the agent reads."""

    def walk(path: Path, above: tuple[Path, ...]) -> Iterator[str]:
        if not path.exists():
            return
        real = path.resolve()
        inside = home.name_of(real) if home.path in real.parents else None
        if real in above or _SECRET_NAME.fullmatch(real.name) or (inside and is_private(inside)):
            return
        if path.is_file():
            yield home.name_of(path)
        elif path.is_dir():
            for child in sorted(path.iterdir()):
                if not (child.name[0] == "." or child.name in _LITTER or _SECRET_NAME.fullmatch(child.name)):
                    yield from walk(child, (*above, real))

    for name in EDITED:
        yield from walk(home.path / name, (home.path, *home.path.parents))


def without_secrets(home: Home, name: str, secrets: Sequence[str]) -> bytes:
    """The file as it is, unless a key was pasted into it or the configuration holds a secret."""
    data = (home.path / name).read_bytes()
    with contextlib.suppress(OperatorError):  # It is not text.
        cleaned = text = read_text(home.path / name)
        if name == "config.toml":
            cleaned = masked(without_credentials(cleaned))
        if cleaned != text or any(secret in text for secret in secrets):
            data = cleaned.encode()
    for secret in secrets:
        data = data.replace(secret.encode(), b"[secret]")
    return data
