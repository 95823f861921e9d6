"""Which stored mail starts a cycle, and when."""

from activities.mail.alerts import tell
from activities.mail.attachments import to_show
from activities.mail.standing import distrust, heading, thread_is_full
from activities.operator.desk import Desk
from activities.runtime.services import Activities
from memory.backup.restored import last_restore
from schemas.base import now
from schemas.cycle_log import Message
from schemas.services.mail import Kept, MailReceived, MailRouted

INPUT_CHARS = 20_000
# A label, since in the text the input gate would take it for the sender's attempt to steer the agent.
_HOW_TO_ANSWER = "Only agent_comms can answer the sender. The cycle's own reply goes to the operator."


class Routing(Activities):
    def hand_in(self) -> int:
        """Start a cycle for each waiting mail, as far as the hourly limits allow. Returns how many."""
        count = 0
        while True:
            # One step, so that the scheduler cannot take the same last place under the limit.
            with self._librarian.lock:
                if not (mail := self._memory.comms.next_waiting()):
                    return count
                cycle_id = self._services.home.cycle_id(f"email:{mail.id}")
                begun = self._librarian.has(Message.store, cycle_id)
                kept = None if begun else self._reason_to_keep(mail)
                if not (begun or kept):
                    if self._one_is_queued() or not self._has_room():
                        return count
                    self._submit(mail)
                    count += 1
                self._librarian.write(
                    MailRouted(
                        id=f"{mail.id}/routed",
                        cycle_id=None if kept else cycle_id,
                        mail_id=mail.id,
                        kept=kept,
                    )
                )

    def has_backlog(self) -> bool:
        """Whether mail waits only for its turn."""
        return bool(self._memory.comms.next_waiting()) and self._has_room()

    def held_by_outage(self) -> bool:
        return bool(self._memory.autonomy.outage() and self._memory.comms.next_waiting())

    def _has_room(self) -> bool:
        return not (self._memory.autonomy.outage() or self._memory.autonomy.exhausted(now()))

    def _one_is_queued(self) -> bool:
        """One at a time, so that the limits and caps are asked with what the earlier ones have used."""
        inbox = self._memory.inbox
        queued = (cycle_id for cycle_id, status in inbox.unanswered().items() if status == "queued")
        return any(inbox.message(cycle_id).source == "email" for cycle_id in queued)

    def _reason_to_keep(self, mail: MailReceived) -> Kept | None:
        memory, settings = self._memory, self._settings.mail
        if (restore := last_restore(memory.librarian)) and mail.arrived_at < restore.timestamp:
            text = (
                "Mail that arrived before this home was restored is stored but starts no cycle, since the"
                " original may have answered it. Ask for the inbox to see it."
            )
            tell(memory, f"{restore.id}/mail", "mail_before_restore", text)
            return "restored"
        if memory.blobs.problem(mail.body):
            return "unreadable"
        # With a cap of 0, mail is still read out to the operator.
        if settings.replies_per_thread and thread_is_full(memory, settings, mail.thread):
            text = (
                f"A thread has had {settings.replies_per_thread} mails from the agent in 24 hours"
                " (mail.replies_per_thread), so new mail in it is stored but starts no cycle."
            )
            detail = f"From: {mail.sender}. Subject: {mail.subject}."
            tell(memory, f"{mail.thread}/capped/{now():%F}", "mail_capped", text, detail)
            return "capped"
        # Asked again, since the settings may have changed while it waited.
        return distrust(settings, mail.sender, mail.authentication)

    def _submit(self, mail: MailReceived) -> None:
        body = self._memory.comms.body(mail)
        if len(body) > INPUT_CHARS:
            body = f"{body[:INPUT_CHARS]}\n[Cut at {INPUT_CHARS:,} of {len(body):,} characters.]"
        Desk(self._services).submit(
            f"{heading(mail)}\n\n{body}".strip(),
            f"email:{mail.id}",
            source="email",
            channel="email",
            files=to_show(mail),
            labels={"id": mail.id, "from": mail.sender, "subject": mail.subject, "note": _HOW_TO_ANSWER},
        )
