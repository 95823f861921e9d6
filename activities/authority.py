"""Whether something may go ahead, proved from the journal and the home's key and never from a parameter."""

from memory.home import Home
from memory.stores import Memory
from schemas.cycle_log import Message
from schemas.gates import GateVerdict, approval_id


def operator_approved(home: Home, memory: Memory, approval: str) -> bool:
    decision = memory.inbox.decision(approval)
    return (
        decision is not None
        and decision.outcome == "approved"
        and home.signed(decision.signature, "decision", approval, decision.outcome, decision.text)
    )


def cleared(home: Home, memory: Memory, verdict: GateVerdict | None) -> bool:
    if verdict is None:
        return False
    if verdict.needs_approval:
        return operator_approved(home, memory, approval_id(verdict.cycle_id, verdict.step))
    # An input cannot be sent back for revision; it goes ahead with a warning.
    return verdict.decision == "accept" or (verdict.gate, verdict.decision) == ("input", "modify")


def mandate_of(home: Home, message: Message) -> str | None:
    """The operator's own words behind a job, if their signature holds."""
    mandate = message.mandate
    if mandate and home.signed(mandate.signature, "message", mandate.message_id, "operator", mandate.text):
        return mandate.text
    return None


def in_operators_words(home: Home, message: Message) -> bool:
    """Whether the operator typed its very text: just now, or as a job."""
    if message.source == "operator":
        return True
    mandate = mandate_of(home, message)
    return message.source == "scheduler" and mandate is not None and mandate.strip() == message.text.strip()
