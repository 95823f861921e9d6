"""The pages on which the operator sets the agent's terms: its skills and its settings."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from activities.settings import keys
from activities.settings.editor import recorded
from activities.skills.library import Library
from api.web.views.common import PAGE_SIZE, View
from memory import catalogue
from memory.home import Home
from schemas.errors import OperatorError
from schemas.setting_changes import SettingChanged, SettingView

router = APIRouter()


@router.get("/skills")
def skills(view: View) -> HTMLResponse:
    library, asked = Library(_home(view), view.memory), view.asked
    if asked.show:
        return view.draw("skill", skill=library.detail(asked.show))
    listed, words = library.listed(), asked.q.lower().split()
    fitting = [it for it in listed.skills if all(w in f"{it.name} {it.description}".lower() for w in words)]
    offset = asked.window.offset
    found = {"total": len(fitting), "offset": offset}
    return view.draw("skills", skills=fitting[offset:][:PAGE_SIZE], found=found, proposals=listed.proposals)


@router.get("/settings")
def settings(view: View) -> HTMLResponse:
    if view.asked.show == "changes":
        changes = catalogue.starting_with(view.memory.librarian, SettingChanged)[::-1]
        undone = {change.undoes for change in changes}
        return view.draw("setting_changes", changes=changes[:200], undone=undone, recorded=recorded)
    try:
        written, fault = _home(view).settings(), ""
    except OperatorError as error:
        written, fault = view.records.profile().settings, str(error)
    sections: dict[str, list[SettingView]] = {}
    for setting in keys.views(written, view.asked.q):
        sections.setdefault(setting.key.partition(".")[0], []).append(setting)
    return view.draw("settings", sections=sections, fault=fault, waiting=view.records.awaiting_restart())


def _home(view: View) -> Home:
    return Home(view.memory.librarian.journal.folder.parent)
