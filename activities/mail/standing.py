"""Where a sender or a thread stands, and how a mail is headed. Receiving and sending both ask."""

from datetime import timedelta

from memory.stores import Memory
from schemas.base import now
from schemas.services.mail import Attachment, Authentication, Kept, MailReceived, MailSettings

DAY = timedelta(days=1)


def distrust(settings: MailSettings, sender: str, authentication: Authentication) -> Kept | None:
    if not sender:
        return "unreadable"
    if authentication == "fail":
        return "forged"
    if not (settings.allows(sender) or settings.unlisted_start_cycles):
        return "unlisted"
    return "unverified" if settings.require_authentication and authentication != "pass" else None


def thread_is_full(memory: Memory, settings: MailSettings, thread: str) -> bool:
    sent = memory.comms.sent_since(now() - DAY)
    return sum(mail.thread == thread for mail in sent) >= settings.replies_per_thread


def heading(mail: MailReceived) -> str:
    lines = {
        "From": f"{mail.sender_name} <{mail.sender}>" if mail.sender_name else mail.sender,
        "Reply-To": mail.reply_to if mail.reply_to != mail.sender else "",
        "To": ", ".join(mail.to),
        "Cc": ", ".join(mail.cc),
        "Subject": mail.subject,
        "Attachments": "; ".join(map(listed, mail.attachments)),
    }
    return "\n".join(f"{name}: {value}" for name, value in lines.items() if value)


def listed(item: Attachment) -> str:
    fate = f", kept as {item.file_id}" if item.file_id else f", not kept: {item.note}" if item.note else ""
    return f"{item.name} ({item.content_type}, {item.size:,} bytes){fate}"
