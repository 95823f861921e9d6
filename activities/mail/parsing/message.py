"""A mail's addresses, text and attachments."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from email.message import Message
from email.parser import BytesParser
from email.policy import Compat32
from email.utils import getaddresses

from activities.mail.parsing import origin
from activities.mail.parsing.decoding import decode, header_text, html_text
from schemas.services.addresses import Contact, is_address
from schemas.services.mail import Attachment, Authentication, Automatic
from schemas.text import headline

TEXT_CHARS = 100_000
_PART_BYTES = 2_000_000
_HEADER_CHARS = 8_000
_MOST_PARTS = 2_000
_LISTED = 50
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


def parse(raw: bytes, me: str) -> Parsed:
    message, whole = _structure(raw)
    senders = _contacts(message, "from")
    sender = senders[-1] if senders else Contact("")
    subject = headline(header_text(message.get("subject", "")), 500)
    message_id = next(iter(message_ids(message.get("message-id", ""))), None)
    texts, attachments = _contents(message)
    text = "\n\n".join(filter(None, texts)).replace("\r\n", "\n").replace("\0", "")
    if len(text) > TEXT_CHARS or not whole:
        text = f"{text[:TEXT_CHARS]}\n\n[The rest of this mail was left out.]"
    before = message_ids(f"{message.get('references', '')} {message.get('in-reply-to', '')}")
    before = list(dict.fromkeys(before))
    # Some mailers reuse a Message-ID, so the content counts too. Without one, so does the route it took.
    name = message_id or [message.get("date"), message.get_all("received")]
    identity = json.dumps([name, sender.address, subject, text, [item.name for item in attachments]])
    # With two senders, the server may have checked one while we would believe the other.
    two_faced = len({contact.address for contact in senders}) > 1
    return Parsed(
        fingerprint=hashlib.sha256(identity.encode()).hexdigest()[:20],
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
        authentication="fail" if two_faced else origin.authentication(message, sender.address),
    )


def glance(raw: bytes, size: int) -> str:
    """A short hash that a few headers are enough for, by which to know the mail of an old inbox again."""
    head = _head(raw)
    name = head.get("message-id") or [head.get("date"), size]
    return hashlib.sha256(json.dumps([name, head.get("from"), head.get("subject")]).encode()).hexdigest()[:16]


def date_of(raw: bytes) -> str:
    return _head(raw).get("date", "")


def message_ids(text: str) -> list[str]:
    return _MESSAGE_ID.findall(text)


def _head(raw: bytes) -> Message:
    return BytesParser(policy=_Lenient()).parsebytes(raw[:200_000], headersonly=True)


def _structure(raw: bytes) -> tuple[Message, bool]:
    """The MIME tree, and whether it is all there."""
    pieces = raw.split(b"\n--", _MOST_PARTS)
    whole = len(pieces) <= _MOST_PARTS
    try:
        kept = raw if whole else raw[: len(raw) - len(pieces[-1])]
        return BytesParser(policy=_Lenient()).parsebytes(kept), whole
    except RecursionError:
        return _head(raw), False


def _contacts(message: Message, header: str) -> list[Contact]:
    # Split before decoding, so that an encoded name cannot pose as the address.
    pairs = getaddresses(message.get_all(header, [])[:5])
    found = [(name, address) for name, address in pairs if "@" in address][:_LISTED]
    return [
        Contact(address.lower() if is_address(address) else "", headline(header_text(name), 100))
        for name, address in found
        if header == "from" or is_address(address)
    ]


def _contents(message: Message) -> tuple[list[str], list[Attachment]]:
    """The body comes first in the text, and then whatever attachments are text too."""
    body: list[str] = []
    attached: list[str] = []
    attachments = []
    for part in _leaves(message):
        kind, name = part.get_content_type(), headline(header_text(part.get_filename() or ""), 200)
        if kind == "message/rfc822":
            inner = next(iter(_children(part)), part)
            lines = [
                f"{key}: {headline(header_text(inner.get(key, '')), 300)}" for key in ("From", "Subject")
            ]
            body.append("\n".join(["[Enclosed mail]", *lines]))
            continue
        data = payload if isinstance(payload := part.get_payload(decode=True), bytes) else b""
        # A multipart is a leaf only if its boundary is broken, and is then best read as text.
        readable = kind.startswith(("text/", "multipart/")) and sum(map(len, body + attached)) <= TEXT_CHARS
        text = decode(data[:_PART_BYTES], part.get_content_charset()).strip() if readable else ""
        text = html_text(text) if text and kind == "text/html" else text
        if name or part.get_content_disposition() == "attachment" or not readable:
            name = name or "unnamed"
            attachments.append(Attachment(name=name, content_type=headline(kind), size=len(data)))
            attached.append(text and f"[Attachment: {name}]\n{text}")
        else:
            body.append(text)
    return body + attached, attachments


def _leaves(part: Message) -> Iterator[Message]:
    children, kind = _children(part), part.get_content_type()
    if kind == "multipart/alternative" and children:
        plain = [child for child in children if child.get_content_type() == "text/plain"]
        filled = [child for child in plain if str(child.get_payload()).strip()]
        children = (filled or [child for child in children if child not in plain] or plain)[:1]
    if not children or kind == "message/rfc822":
        yield part
    for child in children:
        yield from _leaves(child)


def _children(part: Message) -> list[Message]:
    payload = part.get_payload() if part.is_multipart() else []
    return [child for child in payload if isinstance(child, Message)]
