"""What the agent keeps: jobs, plans, mail, facts and cases."""

from functools import partial
from typing import get_args

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from activities.loose_ends.listing import listed
from activities.operator.desk import NotFound
from api.web.views.common import View
from memory.audit import browsing
from memory.audit.refusals import refusals_in
from memory.blobs import BlobError
from schemas.agency.work import Item, Kind, WorkStatus
from schemas.base import now
from schemas.forensics.audit import Page
from schemas.loose_ends import LooseEnd

router = APIRouter()


@router.get("/scheduler")
def scheduler(view: View) -> HTMLResponse:
    schedule, window = view.memory.schedule, view.asked.window
    if view.asked.show == "loose-ends":
        ends = listed(view.memory, with_closed=True)
        shown = Page[LooseEnd](
            items=ends[window.offset :][: window.limit], total=len(ends), offset=window.offset
        )
        return view.draw("loose_ends", found=shown, enabled=view.memory.loose_ends.enabled)
    if view.asked.show == "runs":
        job = view.asked.kind or None
        runs = schedule.runs(job, limit=window.limit, offset=window.offset, once=True)
        total = schedule.count_runs(job, once=True)
        return view.draw("runs", found=Page(items=runs, total=total, offset=window.offset))
    found = browsing.jobs(view.memory, window, view.asked.status, view.asked.kind)
    watches = view.memory.watches
    return view.draw(
        "jobs",
        found=found,
        troubles={job.job_id: watches.trouble_of(job.job_id) for job in found.items if job.timing.triggers},
        notes={job.job_id: schedule.note(job.job_id) for job in found.items},
        hooks=view.records.hooks,
    )


@router.get("/planner")
def planner(view: View) -> HTMLResponse:
    work, asked, window = view.memory.work, view.asked, view.asked.window
    kind = next((kind for kind in get_args(Kind) if kind == asked.kind), None)
    status = next((status for status in get_args(WorkStatus) if status == asked.status), None)
    items = work.items(kind, status, limit=window.limit, offset=window.offset)
    found: Page[Item] = Page(items=items, total=work.count(kind, status), offset=window.offset)
    return view.draw("planner", found=found, work=work)


@router.get("/comms")
def comms(view: View) -> HTMLResponse:
    store = view.memory.comms
    return view.draw(
        "comms",
        found=browsing.mails(view.memory, view.asked.window, view.asked.kind),
        ending_of=view.memory.inbox.finished,
        refusals_in=partial(refusals_in, view.memory),
        health={"Receiving": store.health("in"), "Sending": store.health("out")},
    )


@router.get("/mails/{mail_id:path}")
def mail_body(mail_id: str, view: View) -> HTMLResponse:
    if not (mail := view.memory.comms.get(mail_id)):
        raise NotFound(f"There is no mail {mail_id}.")
    try:
        return view.draw("mail", mail=mail, body=view.memory.comms.body(mail))
    except BlobError as error:
        raise NotFound(f"Its text cannot be shown: {error}. Run: springdrift audit verify") from error


@router.get("/memory")
def memory(view: View) -> HTMLResponse:
    asked, moment = view.asked, now()
    if asked.show in ("cases", "retired"):
        return view.draw(
            "cases", found=browsing.cases(view.memory, asked.window, active=asked.show == "cases")
        )
    found = browsing.facts(view.memory, asked.window, moment)
    return view.draw(
        "facts", found=found, facts=view.memory.facts, moment=moment, room=view.memory.facts.profile_chars
    )
