"""Copying new mail from the server into the comms store."""

import logging
import time
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

from activities.mail.alerts import tell
from activities.mail.attachments import Attachments
from activities.mail.parsing.message import (
    READER,
    Parsed,
    authentication,
    glance,
    message_ids,
    parse,
    written_at,
)
from activities.mail.post import MailWork, Post
from activities.mail.providers.base import OLD_NOTED, Fetched, Mailbox, MailError, provider
from activities.mail.standing import distrust
from schemas import ids
from schemas.base import now
from schemas.services.mail import Attachment, Kept, MailboxPosition, MailReceived

log = logging.getLogger(__name__)

_ROUND_SECONDS = 20
_CLOCKS = timedelta(days=1)
"""How far another machine's clock may be behind ours."""


def _cut_short(fetched: Fetched) -> bool:
    """Servers give a size that is only roughly right."""
    return len(fetched.raw) < fetched.size // 2


def collect_now(post: Post) -> str | None:
    """Returns what went wrong. While the poller is backing off, the server is left alone."""
    if (health := post.memory.comms.health("in")) and health.trouble:
        return health.trouble
    try:
        Collection(post).run()
    except MailError as error:
        return str(error)
    return None


class Collection(MailWork):
    """One visit to the mailbox. Mail is stored before the position moves, so a crash only repeats reading."""

    stored = 0
    reading = False
    unfinished = False
    _place: MailboxPosition

    def run(self) -> None:
        """Raises `MailError`."""
        service, comms = provider(self._settings.mail), self._memory.comms
        with comms.collecting, service.open() as mailbox:
            if place := comms.position(service.name):
                self._place = place
                self._read_on(mailbox)
            else:
                self._begin(mailbox, service.name)

    def _begin(self, mailbox: Mailbox, name: str) -> None:
        survey = mailbox.survey()
        found = self._memory.blobs.put_json(survey.glances)
        self._librarian.write(
            MailboxPosition(id=f"{name}/0", mailbox=name, position=survey.position, since=now(), found=found)
        )
        for fetched in survey.latest:
            self._store(fetched, "old")

    def _read_on(self, mailbox: Mailbox) -> None:
        place, deadline = self._place, time.monotonic() + _ROUND_SECONDS
        reached = place.position
        try:
            for fetched, position in mailbox.after(place.position, self._memory.comms.has_remote, self._old):
                if fetched and not self._was_there(fetched):
                    self._store(fetched, "old" if self._predates(fetched) else None)
                reached, self.reading = position, True
                if time.monotonic() > deadline:
                    self.unfinished = True
                    break
        finally:
            if reached != place.position:
                moved = {"id": ids.following(place.id), "position": reached, "timestamp": now()}
                self._librarian.write(place.model_copy(update=moved))

    @cached_property
    def _found(self) -> set[str]:
        return set(self._memory.blobs.get_json(self._place.found))

    def _old(self, head: Fetched) -> bool:
        return self._was_there(head) or self._predates(head)

    def _was_there(self, fetched: Fetched) -> bool:
        return glance(fetched.raw, fetched.size) in self._found

    def _predates(self, fetched: Fetched) -> bool:
        """For old mail that the first connection did not note: moved in later, or deep in a huge inbox."""
        start = self._place.since - _CLOCKS
        # Well short of the most that are noted, since copies of one mail count once.
        if fetched.arrived_at < start or len(self._found) < OLD_NOTED // 2:
            return fetched.arrived_at < start
        written = written_at(fetched.raw)
        return written is not None and written < start

    def _store(self, fetched: Fetched, kept: Kept | None) -> None:
        settings, comms, clean = self._settings.mail, self._memory.comms, self._post.secrets.clean
        mail = self._parse(fetched)
        mail_id, sender, subject = f"mail-{mail.fingerprint}", clean(mail.sender.address), clean(mail.subject)
        if self._librarian.has(MailReceived.store, mail_id):
            return
        echo = comms.get(mail.message_id) if mail.message_id else None
        earlier = self._librarian.get(MailReceived, echo.id) if echo and echo.direction == "in" else None
        # An id comes from what was read, and an earlier release may have read the same mail otherwise.
        if earlier and earlier.reader < READER and earlier.size == fetched.size:
            return
        automatic = "own" if echo and echo.direction == "out" else mail.automatic
        kept = kept or automatic or distrust(settings, sender, mail.authentication)
        text = clean(mail.text)
        if _cut_short(fetched):
            text += f"\n\n[Only the start of this mail of {fetched.size:,} bytes was read.]"
        record = MailReceived(
            id=mail_id,
            remote_id=fetched.remote_id,
            arrived_at=fetched.arrived_at,
            size=fetched.size,
            sender=sender,
            sender_name=clean(mail.sender.name),
            to=list(map(clean, mail.to)),
            cc=list(map(clean, mail.cc)),
            reply_to=mail.reply_to and clean(mail.reply_to),
            subject=subject,
            body=self._memory.blobs.put(text),
            attachments=self._attachments(mail, fetched, kept),
            message_id=mail.message_id and clean(mail.message_id),
            references=list(map(clean, mail.references)),
            thread=comms.thread_of(mail.references, sender, subject) or mail_id,
            authentication=mail.authentication,
            automatic=automatic,
            kept=kept,
            reader=READER,
        )
        self._point_out(record, fetched)
        self._librarian.write(record)
        self.stored += 1

    def _attachments(self, mail: Parsed, fetched: Fetched, kept: Kept | None) -> list[Attachment]:
        """Files stay for good and are backed up, so not just anyone may add to them."""
        refusal = ""
        if kept in ("forged", "unverified"):
            refusal = "the sender could not be verified."
        elif kept and not self._settings.mail.allows(mail.sender.address):
            refusal = "the sender is not on the allowlist."
        elif _cut_short(fetched):
            refusal = "the mail was too large to be read whole."
        pairs = zip(mail.attachments, mail.contents, strict=True)
        return [Attachments(self._post).keep(item, data, refusal) for item, data in pairs]

    def _parse(self, fetched: Fetched) -> Parsed:
        try:
            mail = parse(fetched.raw, self._settings.mail.me.address)
            return replace(mail, authentication=authentication(fetched.raw, self._settings.mail.imap_host))
        except Exception as error:  # Whatever a mail holds, it must not stand in the way of the next.
            log.warning("A mail could not be read (%s). It is stored as unreadable.", type(error).__name__)
            return Parsed(ids.hashed(fetched.raw, 20), text="[This mail could not be read.]")

    def _point_out(self, mail: MailReceived, fetched: Fetched) -> None:
        """Of the mail that starts no cycle, the operator would want to hear of these."""
        if mail.kept in ("forged", "unverified") and self._settings.mail.allows(mail.sender):
            text = "Mail in the name of a listed sender could not be verified, and started no cycle."
            key = f"mail-{mail.kept}/{now():%F}"
            tell(
                self._memory,
                key,
                f"mail_{mail.kept}",
                text,
                f"Today's first is {mail.id}, from {mail.sender}.",
            )
        if mail.kept == "bounce":
            for quoted in message_ids(fetched.raw[:200_000].decode("ascii", "replace"))[:100]:
                if (ours := self._memory.comms.get(quoted)) and ours.direction == "out":
                    text = (
                        f"A delivery report came back for {ours.id}, which may not have arrived: {mail.id}."
                    )
                    detail = f"To: {', '.join(ours.to)}. Subject: {ours.subject}."
                    tell(self._memory, f"{ours.id}/bounced", "mail_bounced", text, detail)
