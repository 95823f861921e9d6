"""The folder that is the agent: its id, key, configuration, identity and memory."""

import hashlib
import hmac
import json
import os
import secrets
import shutil
import textwrap
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

import filelock
import tzlocal
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from character.files import DEFAULTS, load, read_text
from memory.disk import make_folder, write_whole
from memory.format import FORMAT, take_up_format
from memory.journal import STORES
from memory.origin import notice_clone
from memory.swap import Swap
from memory.travel.whereabouts import Whereabouts
from schemas.errors import OperatorError
from schemas.released.shipped import is_as_released
from schemas.settings import NEW_HOME, Settings

DEFAULT_HOME = Path("~/.springdrift")
PRIVATE = ("secrets", "cache", "run", "temporal")
"""Folders that no backup holds."""
_UNTRACKED = (
    "# Keys, caches and Temporal's database stay out of git.\n"
    + "".join(f"/{name}/\n" for name in PRIVATE)
    + ".env*\n.draft-*\n*.jsonl.torn-*\n"
)
_GIVEN_BEFORE_THE_LIST = {"skills/affect-choices/SKILL.md"}


class HomeBusy(OperatorError):
    """Another process is the home's writer."""


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.config = self.path / "config.toml"
        self.identity = self.path / "identity"
        self.skills = self.path / "skills"
        self.memory = self.path / "memory"
        self.cache = self.path / "cache"
        self.temporal = self.path / "temporal"
        self.address_file = self.path / "run" / "server.json"
        self.secrets = self.path / "secrets"
        self.token_file = self.secrets / "web-token"
        self.lock_file = self.path / "run" / "lock"
        self.swap = Swap(self.path, self.path / "run" / "swap")
        self.draft = self.path / "run" / "draft"
        """Where a command prepares a swap beside a running agent, while it holds `draft_lock`."""
        self.draft_lock = self.path / "run" / "draft.lock"
        self._key_file = self.secrets / "signing-key"
        self._id_file = self.identity / "agent-id"
        self._first_format_file = self.identity / "first-format"
        self._given_file = self.identity / "defaults-given"

    @classmethod
    def find(cls, path: Path | None) -> "Home":
        home = cls(path or Path(os.environ.get("SPRINGDRIFT_HOME") or DEFAULT_HOME))
        # An erasure that a crash cut short is finished first, so that no command sees half of it.
        with suppress(HomeBusy, PermissionError):
            if home.swap.decided:
                with home.claim():
                    pass
        return home

    @property
    def exists(self) -> bool:
        return self._id_file.exists()

    @property
    def predates_format_2(self) -> bool:
        """Such a home keeps the defaults that it began with."""
        return self.exists and not self._first_format_file.exists()

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Become the only writer, and make whatever is missing. The system frees the lock at a crash."""
        lock = filelock.FileLock(self.lock_file, blocking=False, thread_local=False)
        try:
            make_folder(self.address_file.parent)
            lock.acquire()
        except filelock.Timeout:
            raise HomeBusy(
                f"{self.path} is in use: an agent is already running there. Stop it, or pass another --home."
            ) from None
        except OSError as error:
            raise OperatorError(f"{self.path} cannot be used as a home: {error.strerror}.") from error
        try:
            self.swap.finish()
            self._clear_draft()
            self._furnish()
            yield
        finally:
            lock.release()

    def settings(self) -> Settings:
        return self.with_its_defaults(load(self.config, Settings) if self.config.exists() else Settings())

    def with_its_defaults(self, settings: Settings) -> Settings:
        """A new home's are stricter."""
        for name, stricter in NEW_HOME.items() if self._first_format_file.exists() else ():
            section = getattr(settings, name)
            unset = {key: value for key, value in stricter.items() if key not in section.model_fields_set}
            settings = settings.model_copy(update={name: section.model_copy(update=unset)})
        return settings

    def zone(self) -> ZoneInfo:
        """Where the operator is. The machine's if config.toml is broken, since audits and restores go on."""
        try:
            return Whereabouts(self.memory, operator_zone(self.settings())).zone()
        except OperatorError:
            return operator_zone(Settings())

    def name_of(self, path: Path) -> str:
        """As git and the reports have it, such as `memory/facts/2026-03-14.jsonl`."""
        return path.relative_to(self.path).as_posix()

    def when(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.zone()):%Y-%m-%d %H:%M %Z}"

    @cached_property
    def agent_id(self) -> uuid.UUID:
        try:
            return uuid.UUID(read_text(self._id_file).strip())
        except ValueError:
            raise OperatorError(f"{self._id_file}: not a UUID. Restore the file from a backup.") from None

    def cycle_id(self, message_id: str) -> str:
        return str(uuid.uuid5(self.agent_id, message_id))

    def web_token(self) -> str:
        """The token for when `SPRINGDRIFT_WEB_TOKEN` is unset."""
        return _secret(self.token_file)

    def secret_values(self) -> list[str]:
        """What each file in `secrets/` holds."""
        values = []
        for path in sorted(self.secrets.rglob("*")):
            with suppress(OperatorError):  # It is a folder, or is not text.
                values.append(read_text(path).strip())
        return [value for value in values if len(value) >= 8]

    @property
    def has_key(self) -> bool:
        """Ask before signing or checking in a home that must not be written: either would make one."""
        return os.access(self._key_file, os.R_OK)

    @property
    def key_made_at(self) -> datetime:
        return datetime.fromtimestamp(self._key_file.stat().st_mtime, UTC)

    def sign(self, *fields: str) -> str:
        statement = json.dumps([str(self.agent_id), *fields]).encode()
        return hmac.new(self._key, statement, hashlib.sha256).hexdigest()

    def signed(self, signature: str | None, *fields: str) -> bool:
        return hmac.compare_digest((signature or "").encode(), self.sign(*fields).encode())

    @cached_property
    def _key(self) -> bytes:
        return _secret(self._key_file).encode()

    def _clear_draft(self) -> None:
        """One that a killed command left."""
        if self.draft.exists():
            with suppress(filelock.Timeout), filelock.FileLock(self.draft_lock, blocking=False):
                shutil.rmtree(self.draft)

    def _furnish(self) -> None:
        take_up_format(self.memory)
        for store in STORES:
            make_folder(self.memory / store)
        config = commented_config({} if self.predates_format_2 else NEW_HOME)
        files = {self.config: config.encode(), self.path / ".gitignore": _UNTRACKED.encode()}
        # A skill, specialist or team is given once, so one that the operator deleted stays deleted.
        given = set(read_text(self._given_file).split()) if self._given_file.exists() else set()
        given |= _GIVEN_BEFORE_THE_LIST if self.exists else set()
        optional = set()
        for default in DEFAULTS.rglob("*.*"):
            name = default.relative_to(DEFAULTS)
            if name.parts[0] != self.identity.name:
                optional.add(name.as_posix())
            if name.as_posix() not in given:
                files[self.path / name] = default.read_bytes()
            _update_unedited(self.path / name, name.as_posix(), default)
        if not self.exists:
            files[self._first_format_file] = b"%d\n" % FORMAT
        # Last, so that a first run cut short is finished by the next.
        files[self._id_file] = f"{uuid.uuid4()}\n".encode()
        if not (self.exists and self._key_file.exists()):
            self.path.chmod(0o700)
        # Before the key is made, since its absence is what shows a fresh clone.
        if self.exists and not self._key_file.exists():
            notice_clone(self)
        _secret(self._key_file)
        for path, data in files.items():
            if not path.exists():
                write_whole(path, data)
        if optional - given:
            write_whole(self._given_file, "\n".join([*sorted(given | optional), ""]).encode())


def _update_unedited(path: Path, name: str, default: Path) -> None:
    """A file that is still as an earlier release gave it becomes today's."""
    with suppress(OSError):
        if (
            not path.is_symlink()
            and is_as_released(name, own := path.read_bytes())
            and own != default.read_bytes()
        ):
            write_whole(path, default.read_bytes())


def commented_config(chosen: Mapping[str, Mapping[str, object]] | None = None) -> str:
    """Every key at its default, as a comment. Those in `chosen`, by section, are set."""
    lines = ["# A key behind # is at its default. Uncomment one to change it, or use `springdrift config`."]
    for section, values in Settings():
        field = Settings.model_fields[section]
        if isinstance(values, dict):
            # Two marks throughout: this is a pattern to copy, not a default.
            lines += ["", *_remarks(field), f"## [{section}.NAME]"]
            for key, inner in get_args(field.annotation)[1].model_fields.items():
                default = None if inner.is_required() else inner.get_default(call_default_factory=True)
                shown = "..." if default is None else _toml(to_jsonable_python(default))
                lines += [*_remarks(inner, "##   "), f"## {key} = {shown}"]
        else:
            lines += ["", f"[{section}]", *_keys(values, (chosen or {}).get(section, {}))]
    return "\n".join(lines) + "\n"


def _keys(values: BaseModel, chosen: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.model_dump(mode="json").items():
        yield from _remarks(type(values).model_fields[key])
        if key in chosen:
            yield f"{key} = {_toml(chosen[key])}"
        else:
            yield f"# {key} = {_toml(value)}" if value is not None else f"## {key}: unset"


def _remarks(field: FieldInfo, mark: str = "## ") -> list[str]:
    return [mark + line for line in textwrap.wrap(field.description or "", 100)]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"{value:_}" if type(value) is int and value > 9_999 else json.dumps(value)


def _secret(path: Path) -> str:
    """One that a disk has zeroed is as good as lost, since anyone could guess it."""
    if not (path.exists() and read_text(path).replace("\0", "").strip()):
        write_whole(path, f"{secrets.token_urlsafe(32)}\n".encode())
    return read_text(path).strip()


def operator_zone(settings: Settings) -> ZoneInfo:
    if settings.agent.timezone:
        return ZoneInfo(settings.agent.timezone)
    try:
        return tzlocal.get_localzone()
    except (KeyError, ValueError):  # TZ holds a POSIX rule, or the machine's files disagree.
        return ZoneInfo("UTC")
