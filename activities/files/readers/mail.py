"""A saved mail, or a page saved as one file (.mht). As plain text, most of either is base64."""

import re

from activities.files.readers.base import Reading, Source

_HEADERS = re.compile(rb"(?:From .*\n)?((?:[!-9;-~]+:.*\n(?:[ \t].*\n)*)+)\r?\n")


def recognise(source: Source) -> str | None:
    head = _HEADERS.match(source.data[:100_000])
    marks = (rb"(?im)^from:", rb"(?im)^(?:mime-version|message-id|received):")
    return "message/rfc822" if head and all(re.search(mark, head[1]) for mark in marks) else None


def read(source: Source) -> Reading:
    from activities.mail.parsing.message import date_of, parse

    if len(re.findall(rb"(?m)^From \S+ +\w{3} \w{3} ", source.data)) > 1:  # A whole mailbox.
        return source.decoded()
    mail = parse(source.data, "")
    fields = {
        "From": f"{mail.sender.name} {mail.sender.address}".strip(),
        "To": ", ".join(mail.to),
        "Cc": ", ".join(mail.cc),
        "Date": date_of(source.data),
        "Subject": mail.subject,
        "Attached": ", ".join(each.name for each in mail.attachments),
    }
    lines = (f"{name}: {value}" for name, value in fields.items() if value)
    unread = any(not each.in_text for each in mail.attachments)
    notes = ["Its attachments were not read. Save them, and send those that matter."] * unread
    return Reading("\n".join([*lines, "", mail.text]).strip(), notes=notes)
