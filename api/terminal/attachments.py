"""Files between this machine's disk and the agent."""

import contextlib
import itertools
import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click

from api.client import AgentClient
from schemas.files import LARGEST_MB, MOST_FILES, FileInfo
from schemas.text import well_formed


def paths_in(line: str) -> list[Path]:
    """As typed, or as a terminal quotes the files that are dropped on it."""
    whole = os.path.expanduser(line.strip())  # noqa: PTH111 - pathlib's raises for an unknown user.
    if whole and not os.path.lexists(whole):
        with contextlib.suppress(ValueError):
            return [Path(os.path.expanduser(word)) for word in shlex.split(line)]  # noqa: PTH111
    return [Path(whole)] if whole else []


def upload(client: AgentClient, path: Path) -> FileInfo:
    try:
        with path.open("rb") as file:
            data = file.read((LARGEST_MB << 20) + 1)
    except OSError as error:
        raise click.ClickException(f"{path} cannot be read: {error.strerror}.") from None
    return FileInfo.model_validate(client.upload(well_formed(path.name), data))


def save(client: AgentClient, files: Iterable[FileInfo], folder: Path) -> Iterator[str]:
    for file in files:
        yield f"Saved {write_new(folder, file.name, client.download(file.id))}"


def write_new(folder: Path, name: str, data: bytes) -> Path:
    """Under another name if that one is taken: the agent chose it, and must not replace a file."""
    wanted = folder / Path(name).name
    others = (wanted.with_stem(f"{wanted.stem} ({number})") for number in itertools.count(2))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path = next(path for path in itertools.chain([wanted], others) if not os.path.lexists(path))
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise click.ClickException(f"{name} cannot be saved in {folder}: {error.strerror}.") from None
    return path


class Tray:
    """The files that go with a chat's next message, and those of the last reply that had any."""

    def __init__(self, client: AgentClient) -> None:
        self._client = client
        self.held: list[FileInfo] = []
        self.received: Sequence[FileInfo] = ()

    def command(self, name: str, argument: str) -> Iterator[str]:
        """Lines for the operator."""
        if name == "/save":
            folder = next(iter(paths_in(argument)), Path())
            yield from save(self._client, self.received, folder) if self.received else ["No reply has files."]
        elif not (paths := paths_in(argument)):
            yield "No file goes with your next message." if self.take() else "Name a file: /file PATH"
        elif len(self.held) + len(paths) > MOST_FILES:
            raise click.ClickException(f"A message may have at most {MOST_FILES} files.")
        else:
            for path in paths:
                self.held.append(file := upload(self._client, path))
                yield f"{file.label} goes with your next message."

    def take(self) -> list[str]:
        held, self.held = self.held, []
        return [file.id for file in held]
