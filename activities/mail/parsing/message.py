"""A mail's addresses, text and attachments."""

import codecs
import json
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email import utils
from email.message import Message
from email.parser import BytesParser
from email.policy import Compat32
from email.utils import parsedate_to_datetime

from activities.mail.parsing import origin, parts
from activities.mail.parsing.decoding import header_text
from schemas.charsets import decode
from schemas.ids import hashed
from schemas.services.addresses import Contact, is_address
from schemas.services.mail import Attachment, Authentication, Automatic
from schemas.text import headline

READER = 3
"""Raise it with any change that gives a mail another fingerprint."""
_HEADER_CHARS = 8_000
_MOST_PARTS = 2_000
_LISTED = 50
# Newer Pythons give nothing for a header as usual as `ann@example.org <ann@example.org>`.
_LAX = {"strict": False} if getattr(utils, "supports_strict_parsing", False) else {}
_HEAD_END = re.compile(rb"\n\r?\n")
_STRAY_LINE = re.compile(rb"(?m)^(?![!-9;-~]+:|From )\S[^\n]*\n(?=(?:[ \t][^\n]*\n)*[\w-]+:)")
_MESSAGE_ID = re.compile(r"<[!-;=?-~]{1,400}>")


class _Lenient(Compat32):
    """The newer policies raise on many real headers, and this one would mangle raw UTF-8."""

    def header_fetch_parse(self, name: str, value: str) -> str:
        return " ".join(decode(value[:_HEADER_CHARS].encode("utf-8", "surrogateescape")).split())


@dataclass(frozen=True)
class Parsed:
    fingerprint: str
    """The same wherever and however often the mail is stored."""
    sender: Contact = field(default_factory=lambda: Contact(""))
    to: list[str] = field(default_factory=list)
    cc: list[str] = field(default_factory=list)
    reply_to: str | None = None
    subject: str = ""
    text: str = ""
    attachments: list[Attachment] = field(default_factory=list)
    message_id: str | None = None
    references: list[str] = field(default_factory=list)
    automatic: Automatic | None = None
    authentication: Authentication = "none"
    contents: list[bytes] = field(default_factory=list, repr=False)
    """Of each attachment."""


def parse(raw: bytes, me: str) -> Parsed:
    message, whole = _structure(_mended(raw))
    senders = _contacts(message, "from")
    sender = senders[-1] if senders else Contact("")
    subject = _subject(message)
    message_id = next(iter(message_ids(message.get("message-id", ""))), None)
    contents = parts.Contents.of(message)
    texts, attachments = contents.body + contents.attached, [listed for listed, _ in contents.files]
    text = "\n\n".join(filter(None, texts)).replace("\r\n", "\n").replace("\0", "")
    if len(text) > parts.TEXT_CHARS or not whole:
        text = f"{text[: parts.TEXT_CHARS]}\n\n[The rest of this mail was left out.]"
    if len(attachments) > _LISTED:
        text = f"{text}\n\n[{len(attachments) - _LISTED:,} more attachments were left out.]"
    before = message_ids(f"{message.get('references', '')} {message.get('in-reply-to', '')}")
    before = list(dict.fromkeys(before))
    # Some mailers reuse a Message-ID, so the content counts too. Without one, so does the route it took.
    name = message_id or [message.get("date"), message.get_all("received")]
    identity = json.dumps([name, sender.address, subject, text, [item.name for item in attachments]])
    return Parsed(
        fingerprint=hashed(identity, 20),
        sender=sender,
        to=[contact.address for contact in _contacts(message, "to")],
        cc=[contact.address for contact in _contacts(message, "cc")],
        reply_to=next((contact.address for contact in _contacts(message, "reply-to")), None),
        subject=subject,
        text=text,
        attachments=attachments[:_LISTED],
        message_id=message_id,
        references=before[:1] + before[1:][-19:],
        automatic=origin.automatic(message, sender.address, me),
        authentication=authentication(raw),
        contents=[data for _, data in contents.files[:_LISTED]],
    )


def authentication(raw: bytes, host: str = "") -> Authentication:
    """`host` is the server that it was fetched from, which says more about whose report to believe."""
    head = BytesParser(policy=_Lenient()).parsebytes(_HEAD_END.split(_mended(raw), 1)[0], headersonly=True)
    senders = {contact.address for contact in _contacts(head, "from")}
    # With two senders, the server may have checked one while we would believe the other.
    return "fail" if len(senders) > 1 else origin.authentication(head, "".join(senders), host)


def glance(raw: bytes, size: int) -> str:
    """A short hash that a few headers are enough for, by which to know the mail of an old inbox again."""
    head = _head(raw)
    name = head.get("message-id") or [head.get("date"), size]
    return hashed(json.dumps([name, head.get("from"), head.get("subject")]), 16)


def date_of(raw: bytes) -> str:
    return _head(raw).get("date", "")


def written_at(raw: bytes) -> datetime | None:
    try:
        written = parsedate_to_datetime(date_of(raw))
    except (ValueError, OverflowError):
        return None
    return written.replace(tzinfo=written.tzinfo or UTC)


def message_ids(text: str) -> list[str]:
    return _MESSAGE_ID.findall(text)


def _head(raw: bytes) -> Message:
    return BytesParser(policy=_Lenient()).parsebytes(raw[:200_000], headersonly=True)


def _mended(raw: bytes) -> bytes:
    """At a line that is no header, the library would take all the headers after it for the body."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    head = _HEAD_END.split(raw[:200_000], 1)[0]
    tight = re.sub(rb"(?m)^([\w-]+)[ \t]+:", rb"\1:", head)  # An old form, and a second From must be seen.
    return _STRAY_LINE.sub(rb"X-Stray: \g<0>", tight) + raw[len(head) :]


def _structure(raw: bytes) -> tuple[Message, bool]:
    """The MIME tree, and whether it is all there."""
    pieces = raw.split(b"\n--", _MOST_PARTS)
    whole = len(pieces) <= _MOST_PARTS
    try:
        kept = raw if whole else raw[: len(raw) - len(pieces[-1])]
        return BytesParser(policy=_Lenient()).parsebytes(kept), whole
    except RecursionError:
        return _head(raw), False


def _subject(message: Message) -> str:
    """Old mailers put the body's charset into a header without saying so."""
    raw = next((value for key, value in message.raw_items() if key.lower() == "subject"), "")
    data = raw[:_HEADER_CHARS].encode("utf-8", "surrogateescape")
    unicode = "\ufffd" not in data.decode("utf-8", "replace")
    charset = None if unicode else next(filter(None, message.get_charsets()), None)
    return headline(header_text(" ".join(decode(data, None if charset == "utf-8" else charset).split())), 500)


def _contacts(message: Message, header: str) -> list[Contact]:
    # Split before decoding, so that an encoded name cannot pose as the address.
    entries = utils.getaddresses(list(map(_bracketed, message.get_all(header, [])[:5])), **_LAX)
    found = [(name, address) for name, address in entries if "@" in address][:_LISTED]
    # `Ann @ Home <ann@example.org>` comes apart into two, and the first names no domain.
    found = [pair for pair in found if "." in pair[1].rpartition("@")[2]] or found
    return [
        Contact(address.lower() if is_address(address) else "", headline(header_text(name), 100))
        for name, address in found
        if header == "from" or is_address(address)
    ]


def _bracketed(entry: str) -> str:
    """Without brackets, `Ann Lee ann@example.org` would be read as one long address."""
    words = entry.split()
    addresses = [word for word in words if "@" in word]
    if len(addresses) != 1 or not is_address(addresses[0]) or re.search(r"[<>(]", entry):
        return entry
    before, _, after = entry.partition(addresses[0])
    return entry if before.count('"') % 2 else f"{before}{after} <{addresses[0]}>"
