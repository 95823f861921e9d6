"""What the gates decided, and how they are set."""

from typing import get_args

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from activities.permissions import given
from api.web.views import charts
from api.web.views.common import View
from memory.audit import browsing
from memory.audit.summary import summarise
from schemas.base import Gate, now
from schemas.cycle_log import ToolCall

router = APIRouter()


@router.get("/safety")
def safety(view: View) -> HTMLResponse:
    memory, asked = view.memory, view.asked
    summary = summarise(memory, asked.span)
    found = browsing.verdicts(memory, asked.window, asked.kind, asked.status)
    judged = {row.verdict.parent_id for row in found.items if row.verdict and row.gate == "tool"}
    return view.draw(
        "safety",
        summary=summary,
        charts=charts.dprime(summary),
        standing=memory.oversight.standing(now()),
        waiting=len(memory.inbox.open_approvals()),
        gates=dict.fromkeys([*get_args(Gate), *summary.gates]),
        found=found,
        permits=given(memory.librarian),
        calls={call_id: memory.librarian.get(ToolCall, call_id) for call_id in judged if call_id},
    )


@router.get("/config")
def config(view: View) -> HTMLResponse:
    profile = view.records.profile()
    identity, permissions = profile.identity, dict[str, list[str]]()
    for name, tool in sorted(profile.tools.items()):
        permissions.setdefault(profile.permission(tool), []).append(name)
    return view.draw(
        "config",
        identity=identity,
        settings=profile.settings,
        warnings=profile.warnings,
        gates={gate: identity.profile(gate, view.asked.kind or None) for gate in get_args(Gate)},
        permissions=permissions,
    )
