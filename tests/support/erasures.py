"""Everything that can be read out of a folder, however it is packed."""

import base64
import contextlib
import gzip
import re
import subprocess

from memory.packs import Survey
from tests.support.backups import PLAIN_GIT


def all_bytes(folder):
    """In lower case: its files, and every object of its repository, reachable or not."""
    found = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    if (folder / ".git").exists() or (folder / "objects").exists():
        words = ["git", "-C", folder, "cat-file", "--batch-all-objects", "--batch"]
        objects = subprocess.run(words, capture_output=True, env=PLAIN_GIT, check=True).stdout
        while objects:
            header, _, objects = objects.partition(b"\n")
            size = int(header.split()[2])
            found, objects = [*found, header, objects[:size]], objects[size + 1 :]
    for data in found:
        if data.startswith(b"\x1f\x8b"):
            found.append(gzip.decompress(data))
        elif data.startswith(b"\xf5SD2"):
            found += [part for entry, content in Survey(data) for part in (entry.digest.encode(), content)]
        for encoded in re.findall(rb'"data": ?"([^"]+)"|\A([A-Za-z0-9+/]{12,}=*)\Z', data):
            with contextlib.suppress(ValueError):
                found.append(base64.b64decode(b"".join(encoded)))
    return b"\n".join(found).lower()
