"""What the operator is told about mail, each thing once."""

import uuid
from collections.abc import Sequence

from memory.stores import Memory
from schemas import ids
from schemas.gates import SensoryEvent
from schemas.services.mail import Direction, MailHealth, MailOutcome, MailSending

_WORK = {"in": "Receiving mail", "out": "Sending mail"}


def tell(
    memory: Memory, key: str, name: str, text: str, detail: str = "", cycle_id: str | None = None
) -> None:
    """`text` also enters the agent's prompt, so a stranger's words belong in `detail`."""
    memory.librarian.write(SensoryEvent(id=key, cycle_id=cycle_id, name=name, text=text, detail=detail))


def own_up(
    memory: Memory, cycle_id: str, step: str, name: str, text: str, detail: str, receipts: Sequence[str] = ()
) -> None:
    """For what was done in the operator's mailbox without a card."""
    key = f"{ids.write(cycle_id, step)}/{name}"
    memory.librarian.write(
        SensoryEvent(
            id=key, cycle_id=cycle_id, name=name, text=text, detail=detail, owed=True, receipts=list(receipts)
        )
    )


def report_health(memory: Memory, direction: Direction, trouble: str | None) -> None:
    """One alert when trouble begins and one when it ends, however many tries and restarts lie between."""
    with memory.librarian.lock:
        before = memory.comms.health(direction)
        if bool(before and before.trouble) == bool(trouble):
            return
        key = f"mail-health-{uuid.uuid5(uuid.NAMESPACE_OID, before.id if before else direction)}"
        if trouble:
            tell(memory, key, "mail_trouble", f"{_WORK[direction]} is failing.", trouble)
        else:
            tell(memory, key, "mail_working", f"{_WORK[direction]} works again.")
        memory.librarian.write(MailHealth(id=key, direction=direction, trouble=trouble))


def report_doubt(memory: Memory, mail: MailSending, why: str) -> None:
    # Dispatch reports an interrupted call under this id too, so whichever comes first is the only one.
    tell(
        memory,
        f"{mail.cycle_id}/{mail.step}/may_have_happened",
        "may_have_happened",
        f"Sending {mail.id} to {', '.join(mail.recipients)} may have happened, so it was not repeated.",
        f"Subject: {mail.subject}. {why}",
        mail.cycle_id,
    )
    memory.librarian.write(
        MailOutcome(
            id=f"{mail.id}/outcome", cycle_id=mail.cycle_id, mail_id=mail.id, status="doubt", detail=why
        )
    )
