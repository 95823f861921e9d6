"""Mail in the operator's name: a draft for their own mail program, or a mail that is sent and then filed."""

import asyncio
import contextlib
import threading
from dataclasses import replace
from datetime import timedelta
from typing import Annotated

from pydantic import Field, JsonValue

from activities.mail.alerts import own_up
from activities.mail.allowlist import Allowlist
from activities.mail.attachments import Attachments
from activities.mail.drafting import Addresses, Outgoing, as_list, drafted
from activities.mail.guards import Draft, Guards, Refused
from activities.mail.parsing.message import parse
from activities.mail.post import Post
from activities.mail.providers.base import MailError
from activities.mail.sending import letter_of
from activities.mailboxes import listing
from activities.mailboxes.accounts import Account, Mailboxes
from activities.mailboxes.acquaintance import acquaintances
from activities.mailboxes.query import Query
from activities.mailboxes.reading import MailReader
from activities.mailboxes.servers.base import Role, fingerprint, with_role
from activities.operator.authority import approved_call
from activities.tools.base import ToolContext, ToolInput
from character.naming import names
from memory.blobs import BlobError
from schemas.base import now
from schemas.files import StoredFile
from schemas.services.addresses import Contact
from schemas.services.mail import MailSending, MailView
from schemas.services.mailboxes import AGENTS_OWN, MailDrafted, MailFiled, MailRead
from schemas.text import headline

_FILED_WITHIN = timedelta(days=7)
_FILING_SECONDS = 1_800
_DRAFTED_WITHIN = timedelta(days=60)
_DRAFTS = 100


class OwnMail(ToolInput):
    to: Addresses = Field(default=[], description="For a reply, its sender by default.")
    cc: Addresses = []
    bcc: Addresses = []
    subject: str = Field(default="", max_length=500)
    body: str = Field(default="", max_length=100_000, description="Plain text, in the operator's voice.")
    in_reply_to: str = Field(default="", max_length=100, description="An m-… id.")
    forward: str = Field(default="", max_length=100, description="An m-… id. Its attachments go too.")
    attachments: Annotated[list[str], as_list] = Field(default=[], description="file-… ids.")
    mailbox: str = Field(default="", max_length=320)


class MailWriter:
    def __init__(self, mailboxes: Mailboxes, reader: MailReader, post: Post) -> None:
        self.post, self._mailboxes, self._reader = post, mailboxes, reader
        self._memory, self._librarian = post.memory, post.memory.librarian
        self._filing = threading.Lock()

    def compose(self, asked: OwnMail, context: ToolContext, again: bool = False) -> Draft:
        if asked.in_reply_to and asked.forward:
            raise MailError("A mail is either a reply or a forward.")
        about, forwards = asked.in_reply_to or asked.forward, bool(asked.forward)
        original = self._reader.original(about, context.message, with_files=forwards) if about else None
        account = self._account(asked.mailbox, original, context)
        to, subject, text, files, answers = asked.to, asked.subject, asked.body, asked.attachments, None
        if original and forwards:
            if lost := next((item for item in original.attachments if not item.file_id and item.size), None):
                raise MailError(f"It cannot be forwarded whole: {lost.name} was not kept. {lost.note}")
            subject = subject or headline(f"Fwd: {original.subject}", 500)
            text = f"{text.rstrip()}\n\n{self._forwarded(original)}".lstrip()
            files = [*files, *(item.file_id for item in original.attachments if item.file_id)]
        elif original:
            own = account.settings.is_own(original.sender)
            to = to or (original.to if own else [original.reply_to or original.sender])
            seen = {"direction": "out" if own else "in", "time": original.arrived_at, "status": "old"}
            answers = MailView.model_validate(dict(original) | seen | {"id": original.fingerprint})
        whole = Outgoing.model_construct(
            to=to, cc=asked.cc, bcc=asked.bcc, subject=subject, body=text, attachments=files, again=again
        )
        return replace(drafted(whole, context, lambda _: answers), mailbox=account)

    def in_full(self, draft: Draft) -> dict[str, JsonValue]:
        """For a card."""
        fields = {
            "from": listing.person(draft.mailbox.me) if draft.mailbox else "",
            "to": ", ".join(draft.to),
            "cc": ", ".join(draft.cc),
            "bcc": ", ".join(draft.bcc),
            "subject": draft.subject,
            "attachments": "; ".join(file.label for file in draft.files),
            "body": draft.text,
        }
        return {key: value for key, value in fields.items() if value}

    def strangers(self, draft: Draft, context: ToolContext) -> list[str]:
        """Those not on the allowlist whom the operator has never written to, nor typed just now."""
        allowlist, message = Allowlist.of(self.post.home, self._memory, self.post.settings), context.message
        typed = message.text if message.from_operator else ""
        others = [to for to in draft.recipients if not (allowlist.allows(to) or names(typed, to, ()))]
        known = acquaintances(others, self._mailboxes, self._memory.comms)
        return [each.address for each in known if not each.written]

    def check_draft(self, draft: Draft) -> None:
        try:
            Guards(self.post).check_content(replace(draft, admitted=frozenset(draft.recipients)))
        except Refused as refusal:
            raise MailError(f"No draft was left. {refusal}") from None

    def leave_draft(self, draft: Draft, context: ToolContext) -> str:
        """A retry finds it there by its Message-ID."""
        assert draft.mailbox
        name, draft_id = draft.mailbox.name, f"draft-{fingerprint(context.record_id)}"
        letter = letter_of(draft, draft_id, draft.mailbox.me, self._memory.blobs)
        record = MailDrafted(
            id=draft_id, cycle_id=context.cycle_id, step=context.step, mailbox=name, **dict(letter)
        )
        folder = self._put(self._librarian.write(record), name, "drafts")
        told = f"I left a draft in your mailbox “{name}”."
        self.announce("mail_drafted", told, draft, context, receipt_for("Draft saved", draft))
        return f"A draft to {', '.join(draft.recipients)} is in {folder} of {name}. Nothing was sent."

    def announce(self, name: str, text: str, draft: Draft, context: ToolContext, receipt: str = "") -> None:
        """Whatever the model reports, the operator hears of each mail in their name that no card showed."""
        if not approved_call(self.post.home, self._memory, context.cycle_id, context.step):
            detail = f"To {', '.join(draft.recipients)}: {headline(draft.subject)}"
            own_up(
                self._memory, context.cycle_id, context.step, name, text, detail, [receipt] * bool(receipt)
            )

    def retire_drafts(self, sent: Draft) -> str:
        """Moves the agent's own draft of a sent mail to Trash, lest it go again. Says what was done.

        One that differs may be another mail, or the operator's rewrite, so it stays.
        """
        assert sent.mailbox
        alike = {
            each.message_id
            for each in self._librarian.recent(MailDrafted, 1_000, now() - _DRAFTED_WITHIN)
            if (each.mailbox, each.subject, {*each.to}) == (sent.mailbox.name, sent.subject, {*sent.to})
        }
        if not alike:
            return ""
        told = []
        try:
            with self._mailboxes.operators[sent.mailbox.name].open() as session:
                trash = with_role(session.folders(), "trash")
                for head in session.search(Query(folder="drafts"), 0, _DRAFTS, brief=True).heads:
                    if head.message_id not in alike:
                        continue
                    if trash and _says_the_same(session.raw(head)[0], sent):
                        folders = session.filed(head, trash)
                        session.change(head, head.state.model_copy(update={"folders": folders}))
                        told.append("Its draft was moved to Trash")
                    else:
                        told.append("An earlier draft of it is still in Drafts")
        except MailError:
            told.append("Its draft may still be in Drafts")
        return ". ".join(dict.fromkeys(told))

    def file_sent(self) -> None:
        """Puts in Sent whatever has gone and is not there yet, as after a crash."""
        with self._filing:
            for mail in self._librarian.recent(MailSending, 1_000, now() - _FILED_WITHIN):
                filed = MailFiled(id=f"{mail.id}/filed", cycle_id=mail.cycle_id, mail_id=mail.id)
                if mail.mailbox not in self._mailboxes.operators or self._librarian.has(
                    filed.store, filed.id
                ):
                    continue
                if (view := self._memory.comms.get(mail.id)) and view.status == "sent":
                    with contextlib.suppress(MailError, BlobError, LookupError):
                        self._put(mail, str(mail.mailbox), "sent")
                        self._librarian.write(filed)

    async def keep_filing(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(self.file_sent)
            await asyncio.sleep(_FILING_SECONDS)

    def _put(self, mail: MailSending | MailDrafted, mailbox: str, role: Role) -> str:
        stored = [self._librarian.require(StoredFile, str(item.file_id)) for item in mail.attachments]
        text, files = self._memory.blobs.get(mail.body), Attachments(self.post).enclosures(stored)
        with self._mailboxes.operators[mailbox].open() as session:
            folder = with_role(session.folders(), role) or replace(
                session.create(role.capitalize()), role=role
            )
            session.add(folder, mail, text, files)
        return folder.name

    def _account(self, name: str, original: MailRead | None, context: ToolContext) -> Account:
        """The one named, else the one that holds the original, else the first."""
        holding = original.mailbox if original and original.mailbox != AGENTS_OWN else ""
        account = self._reader.account(name or holding or self._mailboxes.writable[0].name, context.message)
        if account.settings.read_only:
            raise MailError(f"The mailbox {account.name} can only be read.")
        return account

    def _forwarded(self, mail: MailRead) -> str:
        lines = {
            "From": listing.person(Contact(mail.sender, mail.sender_name)),
            "Date": f"{mail.arrived_at.astimezone(self._memory.zone):%a, %d %b %Y %H:%M}",
            "Subject": mail.subject,
            "To": ", ".join(mail.to),
            "Cc": ", ".join(mail.cc),
        }
        top = "\n".join(f"{name}: {value}" for name, value in lines.items() if value)
        return f"---------- Forwarded message ----------\n{top}\n\n{self._memory.blobs.get(mail.body)}"


def receipt_for(done: str, draft: Draft) -> str:
    return f"{done} to {', '.join(draft.recipients)}: {headline(draft.subject, 60)}"


def _says_the_same(raw: bytes, sent: Draft) -> bool:
    left = parse(raw, "")
    held = ({*left.to}, {*left.cc}, left.text.split(), [(each.name, each.size) for each in left.attachments])
    return held == ({*sent.to}, {*sent.cc}, sent.text.split(), [(it.name, it.size) for it in sent.files])
