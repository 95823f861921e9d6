"""Whether something may go ahead, proved from the journal and the home's key and never from a parameter."""

from memory.home import Home
from memory.stores import Memory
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
