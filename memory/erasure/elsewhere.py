"""The places in a home beside its memory and its git history, and those beyond the home."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from memory.backup.contents import MAX_FILE_BYTES, edited_files
from memory.disk import write_whole
from memory.erasure.needles import Needles
from memory.erasure.unpacking import in_bytes
from memory.git import without_credentials
from memory.home import Home
from schemas.settings import Settings

_NOT_REBUILT = ("workspaces", "models")
_CHUNK, _OVERLAP = 8 << 20, 8 << 10


def disposable(home: Home) -> list[Path]:
    """The indexes, what was typed at the chat, and Temporal's database. The agent makes them again."""
    caches = (path for path in home.cache.glob("*") if path.name not in _NOT_REBUILT)
    return sorted([*caches, *home.temporal.glob("*")])


def holding(paths: list[Path], needles: Needles) -> Iterator[Path]:
    """The files at or beneath `paths`. No link is followed: code in a workspace can make one to anywhere."""
    for top in paths:
        beneath = (Path(folder, name) for folder, _, names in os.walk(top) for name in names)
        for path in [top, *beneath]:
            if path.is_file() and not path.is_symlink() and _holds(path, needles):
                yield path


def in_workspaces_and_logs(home: Home, needles: Needles) -> list[str]:
    places = [home.cache / "workspaces", *home.lock_file.parent.glob("*.log")]
    return [home.name_of(path) for path in holding(places, needles)]


def copy_without(needles: Needles, path: Path, copy: Path) -> None:
    write_whole(copy, needles.removed_from_bytes(path.read_bytes()))
    shutil.copymode(path, copy)
    if (stat := path.stat()).st_uid != copy.stat().st_uid and os.getuid() == 0:
        os.chown(copy, stat.st_uid, stat.st_gid)


def in_edited_files(home: Home, needles: Needles) -> list[str]:
    def holds(path: Path) -> bool:
        backed_up = path.stat().st_size <= MAX_FILE_BYTES
        return _holds(path, needles) or (backed_up and in_bytes(needles, path.read_bytes()))

    yours = (name for name in edited_files(home) if holds(home.path / name))
    return [f"{name}, which is yours to edit. Until you do, each backup has it again." for name in yours]


def out_of_reach(settings: Settings, on_a_cluster: bool) -> list[str]:
    places = [
        "The model's provider, which was sent it.",
        "Any chat service, mail server, calendar or folder that it came from or went to.",
        "Other clones and copies of this home, a log that is kept outside it, and this disk's free space.",
    ]
    if settings.backup.remote:
        shown = without_credentials(settings.backup.remote)
        places.append(f"The backup at {shown}, until `springdrift backup --replace-remote`.")
    if on_a_cluster:
        places.append(
            "Your Temporal cluster, until the agent next starts and deletes its old workflows there."
        )
    if settings.retrieval.qdrant_url:
        places.append("Your Qdrant server's vectors, until the agent next starts and makes them again.")
    return places


def _holds(path: Path, needles: Needles) -> bool:
    try:
        with path.open("rb") as file:
            tail = b""
            while chunk := file.read(_CHUNK):
                if needles.are_in(tail + chunk):
                    return True
                tail = chunk[-_OVERLAP:]
    except FileNotFoundError:  # A running agent has just deleted it.
        pass
    return False
