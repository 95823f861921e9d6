"""Sending a mail at most once, with a record on each side of the server's answer."""

import threading
import time
from datetime import timedelta

from activities.mail.alerts import report_doubt, report_health, tell
from activities.mail.attachments import Attachments
from activities.mail.guards import Draft, Guards
from activities.mail.post import MailWork
from activities.mail.providers.base import Doubt, MailError, Misconfigured, Unconfirmed, Unreachable, provider
from memory.blobs import Blobs
from schemas.base import now
from schemas.cycle_log import Message
from schemas.ids import hashed
from schemas.services.addresses import Contact
from schemas.services.mail import Attachment, Letter, MailOutcome, MailReceived, MailSending, SendStatus

RETRY_SECONDS = (2.0, 10.0)
_LONGEST_WAIT = 120
_REST = timedelta(minutes=15)
"""After a refused login. Providers lock an account that keeps trying."""


def letter_of(draft: Draft, mail_id: str, sender: Contact, blobs: Blobs) -> Letter:
    answers = draft.answers
    before = [*answers.references, *filter(None, [answers.message_id])] if answers else []
    return Letter(
        sender=sender.address,
        sender_name=sender.name,
        to=draft.to,
        cc=draft.cc,
        bcc=draft.bcc,
        subject=draft.subject,
        body=blobs.put(draft.text),
        attachments=[
            Attachment(name=file.name, content_type=file.media_type, size=file.size, file_id=file.id)
            for file in draft.files
        ],
        message_id=f"<{mail_id}@{sender.address.rpartition('@')[2]}>",
        references=before[:1] + before[1:][-19:],
        thread=answers.thread if answers else mail_id,
    )


class Sending(MailWork):
    # The journal cannot tell a mail that is on its way from one in doubt, which would bar the next.
    _one_at_a_time = threading.Lock()

    def check(self, draft: Draft, message: Message) -> None:
        """Raises `Refused` ahead of the gate. While another mail is on its way, that is left to `send`."""
        with self._librarian.lock:
            if not self._one_at_a_time.locked():
                Guards(self._post).check_history(draft, message)

    def send(self, draft: Draft, message: Message, step: str) -> MailSending:
        """Raises `Refused`, `MailError` if nothing was sent, or `Doubt`."""
        with self._one_at_a_time:
            if self._memory.inbox.stopped(message.cycle_id):
                raise MailError("The operator stopped the cycle.")
            return self._send(draft, message, step)

    def _send(self, draft: Draft, message: Message, step: str) -> MailSending:
        with self._librarian.lock:
            Guards(self._post).check_history(draft, message)
            mail = self._librarian.write(self._record(draft, message, step))
        try:
            message_id = self._deliver(mail, draft, message)
        except MailError as error:
            self._failed(mail, error, message)
            raise
        except Exception as error:
            why = self._post.secrets.clean(str(error) if isinstance(error, Doubt) else repr(error))
            report_doubt(self._memory, mail, why)
            raise Doubt(why) from None
        self._settle(mail, "sent", "", message_id)
        if not draft.mailbox:
            report_health(self._memory, "out", None)
        return mail

    def _record(self, draft: Draft, message: Message, step: str) -> MailSending:
        me, answers = (draft.mailbox or self._settings.mail).me, draft.answers
        mail_id = f"sent-{hashed(f'{message.cycle_id}/{step}', 20)}"
        return MailSending(
            id=mail_id,
            cycle_id=message.cycle_id,
            step=step,
            answers=answers.id if answers else None,
            mailbox=draft.mailbox.name if draft.mailbox else None,
            **dict(letter_of(draft, mail_id, me, self._memory.blobs)),
        )

    def _deliver(self, mail: MailSending, draft: Draft, message: Message) -> str | None:
        if not message.from_operator and (trouble := self._resting(mail.mailbox)):
            raise MailError(f"Sending is paused after this failure: {trouble}")
        service, remote_id = draft.mailbox or provider(self._settings.mail), None
        if draft.answers:
            original = self._librarian.get(MailReceived, draft.answers.id)
            remote_id = original.remote_id if original else draft.answers.message_id
        files = Attachments(self._post).enclosures(draft.files)
        pauses, doubt = iter(RETRY_SECONDS), None
        try:
            while True:
                try:
                    return service.send(mail, draft.text, remote_id, files)
                except Unreachable as error:
                    doubt = error if isinstance(error, Unconfirmed) else doubt
                    self._wait(next(pauses, None), error, mail.cycle_id)
        except MailError as error:
            # Whatever was said since, an earlier try may have gone through.
            raise (Doubt(str(error)) if doubt else error) from None

    def _wait(self, pause: float | None, error: Unreachable, cycle_id: str) -> None:
        if error.retry_after > _LONGEST_WAIT:
            raise Unreachable(f"{error} It asks for a pause of {error.retry_after:,.0f} seconds.")
        if pause is None:
            raise error
        time.sleep(max(pause, error.retry_after))
        if self._memory.inbox.stopped(cycle_id):
            raise MailError("The operator stopped the cycle.")

    def _resting(self, mailbox: str | None) -> str | None:
        since = max(now() - _REST, self._post.started)
        latest = self._librarian.recent(MailOutcome, 100, since)
        tried = [
            outcome
            for outcome in latest
            if (outcome.status == "sent" or outcome.lasting)
            and self._librarian.require(MailSending, outcome.mail_id).mailbox == mailbox
        ]
        return tried[-1].detail if tried and tried[-1].lasting else None

    def _failed(self, mail: MailSending, error: MailError, message: Message) -> None:
        why = self._post.secrets.clean(str(error))
        self._settle(mail, "failed", why, lasting=isinstance(error, Misconfigured))
        health = None if mail.mailbox else self._memory.comms.health("out")
        if isinstance(error, Misconfigured | Unreachable) and not mail.mailbox:
            report_health(self._memory, "out", why)
        elif not message.from_operator and not (health and health.trouble):
            text = f"{mail.id} to {', '.join(mail.recipients)} was not sent."
            tell(self._memory, f"{mail.id}/failed", "mail_failed", text, why, mail.cycle_id)

    def _settle(
        self,
        mail: MailSending,
        status: SendStatus,
        detail: str,
        message_id: str | None = None,
        *,
        lasting: bool = False,
    ) -> None:
        self._librarian.write(
            MailOutcome(
                id=f"{mail.id}/outcome",
                cycle_id=mail.cycle_id,
                mail_id=mail.id,
                status=status,
                detail=detail,
                lasting=lasting,
                message_id=message_id,
            )
        )
