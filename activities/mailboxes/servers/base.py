"""What every kind of mail server offers. Nothing here deletes a mail, and only `change` alters one."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

from activities.mail.parsing.message import Parsed
from activities.mail.providers.base import Enclosure, MailError
from activities.mailboxes.query import Query
from schemas.ids import hashed
from schemas.services.addresses import Contact
from schemas.services.mail import Authentication, Automatic, MailSending
from schemas.services.mailboxes import MailDrafted, MailPlace, MailState
from schemas.text import headline

Role = Literal["inbox", "sent", "drafts", "archive", "junk", "trash"]
Screen = Callable[[Parsed], Parsed]
"""Masks what no model or record may hold."""

OPENING_CHARS = 1_000
THREAD_MAILS = 100
_ALSO_CALLED = {"spam": "junk", "draft": "drafts", "bin": "trash", "deleted": "trash", "archived": "archive"}


class NoSuchFolder(MailError):
    pass


@dataclass(frozen=True)
class Folder:
    name: str
    role: Role | None = None
    remote_id: str = ""


@dataclass(frozen=True)
class Head:
    """A mail as a listing shows it. All of its text is its sender's."""

    place: MailPlace
    state: MailState
    arrived_at: datetime
    written_at: datetime | None
    sender: Contact
    to: list[str]
    cc: list[str]
    subject: str
    references: list[str]
    automatic: Automatic | None
    authentication: Authentication
    opening: str
    attached: bool
    answered: bool = False
    """As the operator's mail program has marked it."""
    drafted: bool = False
    """A reply waits in Drafts. Only a search for unanswered mail looks."""
    conversation: str = ""
    """Its thread, where the server keeps threads."""

    @property
    def fingerprint(self) -> str:
        return self.place.fingerprint

    @property
    def message_id(self) -> str | None:
        return self.place.message_id

    @property
    def folders(self) -> list[str]:
        return self.state.folders


@dataclass(frozen=True)
class Found:
    heads: list[Head]
    """Newest first."""
    more: bool = False
    total: int | None = None
    """If the server says. It may count a day too many at either end."""
    caveats: list[str] = field(default_factory=list)
    """What was not searched."""


class Session(Protocol):
    """A connection. Each method raises `MailError`."""

    def folders(self) -> list[Folder]: ...

    def create(self, name: str) -> Folder: ...

    def search(self, query: Query, skip: int, limit: int, *, brief: bool = False) -> Found:
        """With `brief`, the heads may lack their openings."""

    def locate(self, place: MailPlace) -> Head | None:
        """Wherever it is now."""

    def raw(self, head: Head) -> tuple[bytes, bool]:
        """The mail, and whether that is all of it."""

    def thread(self, head: Head) -> list[Head]:
        """Brief, and in any order."""

    def filed(self, head: Head, folder: Folder) -> list[str]:
        """The folders that it would be in, were it moved there."""

    def change(self, head: Head, state: MailState) -> None:
        """Doing it again after a crash does no more."""

    def add(
        self, folder: Folder, mail: MailSending | MailDrafted, text: str, files: Sequence[Enclosure]
    ) -> None:
        """Puts a draft or a sent mail there, unless it is there."""

    def marks(self) -> tuple[str, str]:
        """The first changes when the server numbers its mail anew, and the second when mail comes."""


def fingerprint(*parts: object) -> str:
    return hashed(repr(parts), 16)


def with_role(folders: Sequence[Folder], role: Role) -> Folder | None:
    return next((folder for folder in folders if folder.role == role), None)


def called(folders: Sequence[Folder], name: str) -> Folder | None:
    """By its name, its role, or the last part of its name if no other has that."""
    wanted = name.strip().casefold()
    tests: list[Callable[[Folder], bool]] = [
        lambda folder: folder.name == name,
        lambda folder: folder.role == _ALSO_CALLED.get(wanted, wanted),
        lambda folder: folder.name.casefold() == wanted,
        lambda folder: folder.name.casefold().endswith((f"/{wanted}", f".{wanted}")),
    ]
    fitting = ([folder for folder in folders if test(folder)] for test in tests)
    return next((found[0] for found in fitting if len(found) == 1), None)


def require(folders: Sequence[Folder], name: str) -> Folder:
    if folder := called(folders, name):
        return folder
    names = [folder.name for folder in folders]
    listed = dict.fromkeys([*difflib.get_close_matches(name, names, 5), *names])
    known = ", ".join([*listed][:60]) + ", and more" * (len(listed) > 60)
    raise NoSuchFolder(f"There is no folder {headline(name)}. There are: {known}.")


def searched(folders: Sequence[Folder], query: Query) -> list[Folder]:
    skipped = [called(folders, name) for name in query.skipped]
    chosen = [require(folders, query.folder)] if query.folder else folders
    return [folder for folder in chosen if folder not in skipped]
