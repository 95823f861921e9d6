"""A mailbox over IMAP. A folder is opened read-only except for a change. EXPUNGE and CLOSE are never sent."""

import contextlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from imapclient import DELETED, DRAFT, FLAGGED, SEEN, IMAPClient
from imapclient.exceptions import IMAPClientAbortError, IMAPClientError
from imapclient.imapclient import _literal

from activities.mail.parsing.message import Parsed, glance, parse, written_at
from activities.mail.providers.base import START_BYTES, WHOLE_BYTES, Enclosure, MailError
from activities.mail.providers.smtp import compose
from activities.mailboxes.query import Query, Term
from activities.mailboxes.servers import base
from activities.mailboxes.servers.base import Folder, Found, Head, Role, Screen
from schemas.base import now
from schemas.services.mail import MailSending
from schemas.services.mailboxes import MailDrafted, MailPlace, MailState
from schemas.text import headline

Criteria = list[Any]

_FLAGGED_AS: dict[bytes, Role] = {
    b"\\sent": "sent",
    b"\\drafts": "drafts",
    b"\\archive": "archive",
    b"\\junk": "junk",
    b"\\trash": "trash",
}
_NAMED: dict[Role, str] = {
    "sent": "sent( items| mail| messages)?|gesendet(e objekte|e elemente)?|(éléments )?envoyés|enviados",
    "drafts": "drafts?|entwürfe|brouillons|borradores",
    "archive": "archives?|archiv|archivo",
    "junk": "junk|junk e-?mail|spam|bulk mail",
    "trash": "trash|bin|deleted (items|messages)|papierkorb|gelöscht|corbeille|papelera",
}
"""For a server that does not say what its folders are for (RFC 6154)."""
_NO_FOLDER = {b"\\noselect", b"\\nonexistent", b"\\all", b"\\flagged", b"\\important"}
"""The last three only show mail that is in other folders."""
_BRIEF = (
    "BODY.PEEK[HEADER.FIELDS (MESSAGE-ID DATE FROM TO CC SUBJECT REFERENCES IN-REPLY-TO CONTENT-TYPE"
    " AUTO-SUBMITTED PRECEDENCE LIST-ID LIST-UNSUBSCRIBE)]",
)
_FULL = ("BODY.PEEK[HEADER]", "BODY.PEEK[TEXT]<0.6000>")
_KEYS = {
    "text": ["TEXT"],
    "subject": ["SUBJECT"],
    "from": ["FROM"],
    "to": ["TO", "CC"],
    "with": ["FROM", "TO", "CC"],
}
_BATCH = 200
_THREAD_ROUNDS = 4
_DAY = timedelta(days=1)


class ImapSession:
    _ABOUT: tuple[str, ...] = ("FLAGS", "INTERNALDATE", "RFC822.SIZE")
    _ATTACHED: tuple[str, ...] = ("OR", "HEADER", "Content-Type", "multipart/mixed", "TEXT", "filename=")

    def __init__(self, client: IMAPClient, screen: Screen) -> None:
        self._client, self._screen = client, screen
        self._opened: tuple[str, bool] | None = None
        self._validity = 0

    def folders(self) -> list[Folder]:
        listed = [(name, flags) for name, flags in self._listed.items() if not flags & _NO_FOLDER]
        roles: dict[Role, str] = {"inbox": next((n for n, _ in listed if n.upper() == "INBOX"), "INBOX")}
        for name, flags in listed:
            for flag in flags & _FLAGGED_AS.keys():
                roles.setdefault(_FLAGGED_AS[flag], name)
        for role, usual in _NAMED.items():
            for name in (name for name, _ in listed if re.fullmatch(rf"(?i)(inbox.)?({usual})", name)):
                roles.setdefault(role, name)
        by_name = {name: role for role, name in roles.items()}
        return [Folder(name, by_name.get(name)) for name, _ in listed]

    def create(self, name: str) -> Folder:
        with self._asking(f"make the folder {name}"):
            spaces = self._client.namespace().personal if self._client.has_capability("NAMESPACE") else None
            prefix, parting = spaces[0] if spaces else ("", "/")
            name = prefix + unicodedata.normalize("NFC", name).replace("/", parting or "/").removeprefix(
                prefix
            )
            if name not in self._listed:
                self._client.create_folder(name)
                self._client.subscribe_folder(name)
        self._listed[name] = set()
        return Folder(name)

    def search(self, query: Query, skip: int, limit: int, *, brief: bool = False) -> Found:
        criteria, need = self._criteria(query), skip + limit + 1
        dated: list[tuple[datetime, int, str]] = []
        total, caveats = 0, []
        for folder in (folders := self._to_search(query)):
            try:
                found, count = self._newest(folder, criteria, query, need)
            except MailError as error:
                if len(folders) == 1:
                    raise
                caveats.append(str(error))
                continue
            dated, total = dated + found, total + count
        page = sorted(dated, reverse=True)[skip : skip + limit]
        heads = [
            head
            for folder in dict.fromkeys(folder for _, _, folder in page)
            for head in self._heads(folder, [uid for _, uid, its in page if its == folder], brief)
        ]
        heads.sort(key=lambda head: (head.arrived_at, uid_of(head.place)), reverse=True)
        return Found(heads, len(dated) >= need, total, caveats)

    def locate(self, place: MailPlace) -> Head | None:
        if place.folder in self._listed:
            self._open(place.folder)
            if place.remote_id == f"{self._validity}:{uid_of(place)}":
                for head in self._heads(place.folder, [uid_of(place)]):
                    if head.fingerprint == place.fingerprint:
                        return head
        # A mail to oneself is in Sent too, so that is looked at last.
        sent = base.with_role(self.folders(), "sent") or Folder("")
        for folder in sorted(
            self._to_search(Query()), key=lambda name: (name != place.folder, name == sent.name)
        ):
            with contextlib.suppress(MailError):
                if found := self._copies(folder, place):
                    return found[-1]
        return None

    def raw(self, head: Head) -> tuple[bytes, bool]:
        self._open(head.place.folder)
        uid, whole = uid_of(head.place), head.place.size <= WHOLE_BYTES
        with self._asking("hand over the mail"):
            item = self._client.fetch([uid], [f"BODY.PEEK[]<0.{WHOLE_BYTES if whole else START_BYTES}>"])
        if not (data := _sections(item.get(uid, {}))):
            raise MailError("The server gave nothing for that mail.")
        return data, whole

    def thread(self, head: Head) -> list[Head]:
        """Some programs name only the mail that they answer, so the links are followed for a few rounds."""
        found, asked = {head.fingerprint: head}, set[str]()
        for _ in range(_THREAD_ROUNDS):
            ids = {each for known in found.values() for each in (known.message_id, *known.references) if each}
            if not (new := sorted(ids - asked)[:25]):
                break
            asked.update(new)
            names = ("Message-ID", "References", "In-Reply-To")
            criteria = _any([["HEADER", name, _word(each)] for each in new for name in names])
            for folder in self._to_search(Query()):
                with contextlib.suppress(MailError):
                    uids = self._uids(folder, ["UNDELETED", *criteria])[: base.THREAD_MAILS]
                    found = {each.fingerprint: each for each in self._heads(folder, uids, True)} | found
        return list(found.values())

    def filed(self, head: Head, folder: Folder) -> list[str]:
        return [folder.name]

    def change(self, head: Head, state: MailState) -> None:
        self._open(head.place.folder, write=True)
        with self._asking("change the mail"):
            self._flag(uid_of(head.place), head.state, state)
            if state.folders != head.folders:
                self._move(head, state)

    def add(
        self, folder: Folder, mail: MailSending | MailDrafted, text: str, files: Sequence[Enclosure]
    ) -> None:
        if not self._uids(folder.name, ["HEADER", "Message-ID", _word(str(mail.message_id))]):
            raw = compose(mail, text, files, with_bcc=True)
            with self._asking(f"put the mail in {folder.name}"):
                self._client.append(folder.name, raw, [SEEN, *[DRAFT] * (folder.role == "drafts")])

    def marks(self) -> tuple[str, str]:
        found = []
        for folder in self._to_search(Query()):
            with contextlib.suppress(MailError), self._asking("count the mail"):
                found.append(self._client.folder_status(folder, ["UIDVALIDITY", "UIDNEXT"]))
        eras, ends = ([each.get(key) for each in found] for key in (b"UIDVALIDITY", b"UIDNEXT"))
        return base.fingerprint(eras), base.fingerprint(eras, ends)

    @cached_property
    def _listed(self) -> dict[str, set[bytes]]:
        with self._asking("list the folders"):
            return {name: {flag.lower() for flag in flags} for flags, _, name in self._client.list_folders()}

    def _to_search(self, query: Query) -> list[str]:
        return [folder.name for folder in base.searched(self.folders(), query)]

    def _criteria(self, query: Query) -> Criteria:
        criteria: Criteria = ["UNDELETED"]
        for terms in query.terms:
            criteria += _any([_term(term) for term in terms])
        # A server goes by whole days in a zone of its own, so the exact bounds are applied afterwards.
        criteria += ["SINCE", (query.since - _DAY).date()] if query.since else []
        criteria += ["BEFORE", (query.before + 2 * _DAY).date()] if query.before else []
        states = ((query.unread, ["UNSEEN"]), (query.flagged, ["FLAGGED"]), (query.attached, self._ATTACHED))
        for wanted, keys in states:
            criteria += [] if wanted is None else [*["NOT"] * (not wanted), *keys]
        return criteria

    def _newest(
        self, folder: str, criteria: Criteria, query: Query, need: int
    ) -> tuple[list[tuple[datetime, int, str]], int]:
        """Enough of the folder's matches to fill a page, by their dates alone, and how many there are."""
        uids, found, at = self._uids(folder, criteria), list[tuple[datetime, int, str]](), 0
        # Without SORT the order is that of filing, which is only roughly that of arrival.
        step = min(need, _BATCH) if self._client.has_capability("SORT") else _BATCH
        while at < len(uids) and len(found) < need:
            with self._asking(f"search {folder}"):
                items = self._client.fetch(uids[at : at + step], ["INTERNALDATE"])
            dated = ((_arrival(item), uid, folder) for uid, item in items.items())
            found += [each for each in dated if query.spans(each[0])]
            at, step = at + step, _BATCH
        return found, len(found) + len(uids[at:])

    def _uids(self, folder: str, criteria: Criteria) -> list[int]:
        """Newest first."""
        self._open(folder)
        with self._asking(f"search {folder}"):
            if self._client.has_capability("SORT"):
                return list(self._client.sort(["ARRIVAL"], criteria))[::-1]
            plain = all(each.isascii() for each in criteria if isinstance(each, bytes))
            return sorted(self._client.search(criteria, None if plain else "UTF-8"), reverse=True)

    def _heads(
        self, folder: str, uids: Sequence[int], brief: bool = False, deleted: bool = False
    ) -> list[Head]:
        self._open(folder)
        heads = []
        for at in range(0, len(uids), _BATCH):
            with self._asking(f"read from {folder}"):
                items = self._client.fetch(
                    uids[at : at + _BATCH], [*self._ABOUT, *(_BRIEF if brief else _FULL)]
                )
            wanted = (each for each in items.items() if deleted or DELETED not in each[1].get(b"FLAGS", ()))
            heads += [self._head(folder, uid, item) for uid, item in wanted]
        return heads

    def _head(self, folder: str, uid: int, item: dict[bytes, Any]) -> Head:
        raw, flags, size = _sections(item), item.get(b"FLAGS", ()), item.get(b"RFC822.SIZE", 0)
        try:
            mail = self._screen(parse(raw, ""))
        except Exception:  # Whatever one mail holds, the others are still listed.
            mail = Parsed("", subject="[This mail could not be read.]")
        place = MailPlace(
            folder=folder,
            remote_id=f"{self._validity}:{uid}",
            message_id=mail.message_id,
            size=size,
            fingerprint=base.fingerprint(glance(raw, size), size),
        )
        return Head(
            place=place,
            state=MailState(folders=[folder], unread=SEEN not in flags, flagged=FLAGGED in flags),
            arrived_at=_arrival(item),
            written_at=written_at(raw),
            sender=mail.sender,
            to=mail.to,
            cc=mail.cc,
            subject=mail.subject,
            references=mail.references,
            automatic=mail.automatic,
            authentication=mail.authentication,
            opening=mail.text[: base.OPENING_CHARS],
            attached=bool(mail.attachments or re.search(rb"(?im)^content-type:\s*multipart/mixed", raw)),
            answered=b"\\Answered" in flags,
        )

    def _copies(self, folder: str, place: MailPlace, deleted: bool = False) -> list[Head]:
        by_size = ["LARGER", max(place.size - 1, 0), "SMALLER", place.size + 1]
        criteria = ["HEADER", "Message-ID", _word(place.message_id)] if place.message_id else by_size
        heads = self._heads(folder, self._uids(folder, criteria)[:_BATCH], deleted=deleted)
        return [head for head in heads if head.fingerprint == place.fingerprint]

    def _flag(self, uid: int, was: MailState, state: MailState) -> None:
        for flag, before, wanted in (
            (SEEN, not was.unread, not state.unread),
            (FLAGGED, was.flagged, state.flagged),
        ):
            if before != wanted:
                (self._client.add_flags if wanted else self._client.remove_flags)([uid], [flag], silent=True)

    def _move(self, head: Head, state: MailState) -> None:
        uid, target = uid_of(head.place), state.folders[0]
        if self._client.has_capability("MOVE"):
            self._client.move([uid], target)
            return
        # The original is only struck out. So "undo" finds it there, as a retry finds its own copy.
        if copies := self._copies(target, head.place, deleted=True):
            self._open(target, write=True)
            self._flag(uid_of(copies[0].place), copies[0].state, state)
            self._client.remove_flags([uid_of(copies[0].place)], [DELETED], silent=True)
        self._open(head.place.folder, write=True)
        if not copies:
            self._client.copy([uid], target)
        self._client.add_flags([uid], [DELETED], silent=True)

    def _open(self, folder: str, write: bool = False) -> None:
        if self._opened not in ((folder, write), (folder, True)):
            self._opened = None
            with self._asking(f"open {folder}"):
                self._validity = self._client.select_folder(folder, readonly=not write).get(b"UIDVALIDITY", 0)
            self._opened = folder, write

    @contextlib.contextmanager
    def _asking(self, what: str) -> Iterator[None]:
        """A server's "no" leaves the connection usable."""
        try:
            yield
        except IMAPClientAbortError:
            raise
        except IMAPClientError as error:
            answer = headline(str(error).partition("\n")[0], 200)
            raise MailError(f"The server would not {what}: {answer}") from None


def _word(text: str) -> bytes:
    """The library quotes spaces and quotes, but would send a bracket or a wildcard as syntax."""
    data = " ".join(text.split()).encode()
    return data if re.fullmatch(rb"[\w@.<>+-]+", data) else _literal(data)


def _any(choices: list[Criteria]) -> Criteria:
    """As a balanced tree, since servers limit how deep a search may nest."""
    half = len(choices) // 2
    return ["OR", *_any(choices[:half]), *_any(choices[half:])] if half else choices[0]


def _term(term: Term) -> Criteria:
    return ["NOT"] * term.negated + _any([[key, _word(term.text)] for key in _KEYS[term.where]])


def uid_of(place: MailPlace) -> int:
    return int(place.remote_id.rpartition(":")[2])


def _arrival(item: dict[bytes, Any]) -> datetime:
    arrived: datetime = item.get(b"INTERNALDATE") or now()
    return arrived.astimezone(UTC)


def _sections(item: dict[bytes, Any]) -> bytes:
    """The header and then the text, whose names sort so. Servers differ in how they echo them."""
    return b"".join(item[key] or b"" for key in sorted(item) if key.startswith(b"BODY["))
