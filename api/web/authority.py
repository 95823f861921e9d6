"""The operator's last word, and trying the gates."""

from fastapi import APIRouter

from api.web.running import Running
from schemas.api import Accepted, Answer, GateCheck, OverrideRequest, PendingApproval, Refusal
from schemas.gates import ApprovalDecided, Assessment

router = APIRouter()


@router.get("/approvals")
def approvals(agent: Running) -> list[PendingApproval]:
    return agent.desk.approvals()


@router.post("/approvals/{approval_id}/approve")
def approve(approval_id: str, agent: Running, body: Answer | None = None) -> ApprovalDecided:
    """For a question, `text` is the answer."""
    return agent.desk.decide(approval_id, "approved", body.text if body else "")


@router.post("/approvals/{approval_id}/deny")
def deny(approval_id: str, agent: Running, body: Answer | None = None) -> ApprovalDecided:
    return agent.desk.decide(approval_id, "denied", body.text if body else "")


@router.get("/refusals")
def refusals(agent: Running) -> list[Refusal]:
    return agent.desk.refusals()


@router.post("/refusals/{verdict_id}/override", status_code=202)
def override(verdict_id: str, body: OverrideRequest, agent: Running) -> Accepted:
    message = agent.desk.override(verdict_id, body.reason)
    return Accepted(id=message.message_id, cycle_id=message.cycle_id)


@router.post("/gates/check")
async def check(body: GateCheck, agent: Running) -> Assessment:
    """A dry run. Its model calls count against the caps, but no verdict is recorded."""
    return await agent.gates.dry_run(body)
