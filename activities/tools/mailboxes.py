"""The operator's own mail. All of it is outside text, and what the agent does to it they are shown."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import Field, StringConstraints

from activities.files.cabinet import Files
from activities.files.reading import Unreadable
from activities.mail.drafting import as_list
from activities.mail.guards import Draft
from activities.mail.providers.base import MailError
from activities.mail.send_call import SendCall
from activities.mailboxes.accounts import Mailboxes
from activities.mailboxes.acquaintance import introductions
from activities.mailboxes.reading import MailReader
from activities.mailboxes.tidying import Order, Tidier
from activities.mailboxes.writing import MailWriter, OwnMail, receipt_for
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, tool
from character.rules import check_mail
from schemas.containment import Exit
from schemas.services.mail import Attachment
from schemas.services.mailboxes import TidyAction
from schemas.text import headline

_ATTACHMENT_CHARS = 8_000

_Line = Annotated[str, StringConstraints(strip_whitespace=True, max_length=320)]


class MailSearch(ToolInput):
    query: str = Field(default="", max_length=1_000)
    mailbox: _Line = ""
    page: int = Field(default=1, ge=1, le=50)
    limit: int = Field(default=20, ge=1, le=100)


class ListedMail(ToolInput):
    id: _Line
    thread: bool = False
    attachments: bool = False


class Tidying(ToolInput):
    action: TidyAction
    ids: Annotated[list[_Line], Field(max_length=200), as_list] = []
    folder: Annotated[_Line, StringConstraints(pattern=r"^[^\x00-\x1f*%]*$")] = Field(
        default="", description="For move."
    )
    new_folder: bool = False


class OwnSend(OwnMail):
    again: bool = Field(
        default=False, description="The operator has just asked for a repeat, or a second reply."
    )


@contextmanager
def _plainly(context: ToolContext) -> Iterator[None]:
    try:
        yield
    except MailError as error:
        context.untrusted = True  # It may name a folder or a file, or quote the server.
        raise ToolError(str(error)) from None


# These two only read, and all that leaves is a question to a server that the operator chose.
_reading = tool(Effect.READS, on_request=True, everyday_with=lambda settings: bool(settings.mailboxes))


@_reading
def search_mail(arguments: MailSearch, context: ToolContext, reader: MailReader) -> str:
    """Search all mail, as in Gmail: words, from: to: subject: in:inbox after:2027-03-01 newer_than:2d
    is:unread is:flagged has:attachment, is:unanswered (by the operator), is:awaiting (a reply to them)."""
    context.untrusted = True
    context.note("searches", f"mail: {arguments.query}")
    with _plainly(context):
        return reader.search(
            arguments.query, arguments.mailbox, arguments.page, arguments.limit, context.message, context.now
        )


@_reading
async def read_mail(arguments: ListedMail, context: ToolContext, reader: MailReader, files: Files) -> str:
    """Read a mail that search_mail found, with its thread or its attachments. It stays unread."""
    with _plainly(context):
        mails, earlier = await asyncio.to_thread(
            reader.read,
            arguments.id,
            context.message,
            thread=arguments.thread,
            with_files=arguments.attachments,
        )
    parts = [f"{earlier} earlier mails of the thread are left out. search_mail finds them."] * bool(earlier)
    for mail in mails:
        opened = [await _attached(item, files, context) for item in mail.attachments if item.file_id]
        parts.append("\n\n".join([mail.text, *filter(None, opened)]))
        # One that the agent may have worded makes all of the result its own, as far as addresses go.
        context.read(mail.mail_id, by_agent=any(each.own for each in mails))
        context.note("mail", f"read {mail.mail_id}")
    return "\n\n==========\n\n".join(parts)


async def _attached(item: Attachment, files: Files, context: ToolContext) -> str:
    top = f"[Attachment {item.name}, {item.file_id}]"
    if item.in_text:
        return ""
    if item.content_type.startswith("image/"):
        return f"{top} view_file shows it."
    try:
        reading = await files.read(str(item.file_id), context.cycle_id)
    except Unreadable as error:
        return f"{top} It was not read. {error}"
    text = await asyncio.to_thread(files.text, reading)
    rest = f"[Cut at {_ATTACHMENT_CHARS:,} of {len(text):,} characters. open_attachment reads it all.]"
    unseen = "view_file shows its pictures." * bool(reading.images)
    lines = [top, *reading.notes, unseen, text[:_ATTACHMENT_CHARS], rest * (len(text) > _ATTACHMENT_CHARS)]
    return "\n".join(filter(None, lines))


def _order(arguments: Tidying, context: ToolContext, tidier: Tidier) -> Order:
    with _plainly(context):
        return tidier.order(arguments.action, arguments.ids, arguments.folder, arguments.new_folder, context)


def _tidy_exit(arguments: Tidying, context: ToolContext, tidier: Tidier) -> Exit:
    if concern := tidier.concern(order := _order(arguments, context, tidier), context):
        with _plainly(context):
            tidier.check_folder(order, context)
    return Exit(way="own", to=["the mailbox"], concern=concern)


def _tidy_in_words(arguments: Tidying, context: ToolContext, tidier: Tidier) -> Wording:
    order = _order(arguments, context, tidier)
    if not order.mails:
        return Wording("Take back the last tidying of your mail.")
    each = "\n".join(f"{mail.sender}: {headline(mail.subject)}" for mail in order.mails)
    return Wording(f"{order.in_words()}, from {order.senders}.", worked_out={"mails": each})


@tool(
    Effect.OUTSIDE, unattended=True, repeatable=True, sends=_tidy_exit, in_words=_tidy_in_words, closes=True
)
def tidy_mail(arguments: Tidying, context: ToolContext, tidier: Tidier) -> str:
    """Move or mark the operator's mail. Nothing is deleted. undo without ids takes back the last tidying."""
    order = _order(arguments, context, tidier)
    with _plainly(context):
        told = tidier.tidy(order, context)
    context.note("mail", done := told.partition("\n")[0])
    context.warned = done != told
    return told


def _composed(arguments: OwnMail, context: ToolContext, writer: MailWriter) -> Draft:
    with _plainly(context):
        return writer.compose(arguments, context, again=isinstance(arguments, OwnSend) and arguments.again)


def _own_words(arguments: OwnMail) -> str:
    """Links in a mail that is forwarded are its sender's."""
    return f"{arguments.subject}\n{arguments.body}"


def _draft_exit(arguments: OwnMail, context: ToolContext, writer: MailWriter) -> Exit:
    draft = _composed(arguments, context, writer)
    concern = "It is to someone new. It stays a draft until you send it." * bool(
        writer.strangers(draft, context)
    )
    files = [file.id for file in draft.files]
    return Exit(way="own", to=["the Drafts folder"], text=_own_words(arguments), files=files, concern=concern)


def _check_draft(arguments: OwnMail, context: ToolContext, writer: MailWriter) -> None:
    draft = _composed(arguments, context, writer)
    with _plainly(context):
        writer.check_draft(draft)


def _own_in_words(
    arguments: OwnMail, context: ToolContext, writer: MailWriter, mailboxes: Mailboxes
) -> Wording:
    draft = _composed(arguments, context, writer)
    act = "Send this mail as you" if isinstance(arguments, OwnSend) else "Leave this draft"
    known = introductions(SendCall(writer.post, draft, context).unlisted, mailboxes, context.memory)
    return Wording(
        f"{act}, to {', '.join(draft.recipients)}. {known}".strip(), worked_out=writer.in_full(draft)
    )


@tool(
    Effect.OUTSIDE,
    unattended=True,
    repeatable=True,
    check=_check_draft,
    sends=_draft_exit,
    in_words=_own_in_words,
    own_rules=check_mail,
    closes=True,
)
def draft_mail(arguments: OwnMail, context: ToolContext, writer: MailWriter) -> str:
    """Leave a mail in the operator's Drafts folder. send_as_operator takes the same arguments, and sends."""
    draft = _composed(arguments, context, writer)
    with _plainly(context):
        told = writer.leave_draft(draft, context)
    context.note("mail", told)
    context.receipt(receipt_for("Draft saved", draft))
    return told


def _send_exit(arguments: OwnSend, context: ToolContext, writer: MailWriter) -> Exit:
    draft = _composed(arguments, context, writer)
    files = [file.id for file in draft.files]
    return Exit(way="mail", to=draft.recipients, text=_own_words(arguments), files=files, as_operator=True)


def _check_send(arguments: OwnSend, context: ToolContext, writer: MailWriter) -> None:
    SendCall(writer.post, _composed(arguments, context, writer), context).check()


@tool(
    Effect.OUTSIDE,
    on_request=True,
    unattended=True,
    check=_check_send,
    sends=_send_exit,
    in_words=_own_in_words,
    own_rules=check_mail,
    act="Send a mail as you.",
)
def send_as_operator(arguments: OwnSend, context: ToolContext, writer: MailWriter) -> str:
    """Send, answer or forward a mail from the operator's own mailbox. They are shown it first."""
    draft = _composed(arguments, context, writer)
    mail = SendCall(writer.post, draft, context).send()
    receipt = receipt_for("Mail sent in your name", draft)
    writer.announce("mail_sent", "A mail was sent in your name.", draft, context, receipt)
    writer.file_sent()
    context.receipt(receipt)
    told = f"Sent {mail.id} to {', '.join(mail.recipients)}, from {mail.sender}."
    if drafts := writer.retire_drafts(draft):
        context.receipt(drafts)
    return f"{told} {drafts}." if drafts else told
