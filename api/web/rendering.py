"""Templates. Every value is escaped, but for icons and the sanitised output of `markdown`."""

import json
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
from fastapi.responses import HTMLResponse
from lucide.jinja import lucide
from markupsafe import Markup

from activities.loose_ends.listing import due_in_words
from activities.scheduling.timing import describe, editable_rhythm
from api.reports.terminal import visible_lines
from api.web.markdown import render
from character.identity import label
from memory.audit.describe import counted, duration
from memory.audit.steps import tone_of
from schemas.base import now
from schemas.cycle_log import MAX_MESSAGE_CHARS
from schemas.money import dollars
from schemas.text import clip, headline, well_formed

_TONES = {
    **dict.fromkeys(("active", "open", "started", "running"), "busy"),
    **dict.fromkeys(
        ("completed", "sent", "handed_in", "flourishing", "allow", "handled", "resolved"), "good"
    ),
    **dict.fromkeys(("paused", "parked", "skipped", "missed", "doubt", "untrusted", "constrained"), "warn"),
    **dict.fromkeys(("ask", "coordinate", "superordinate", "escalate", "critical"), "warn"),
    **dict.fromkeys(("forged", "prohibited", "never", "absolute", "materialised", "block"), "bad"),
}


def page(template: str, **values: Any) -> HTMLResponse:
    return HTMLResponse(well_formed(_environment().get_template(template).render(values)))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("api.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(icon=_icon, label=label, longest_message=MAX_MESSAGE_CHARS)
    environment.filters.update(
        clip=clip,
        counted=counted,
        dollars=dollars,
        due=due_in_words,
        duration=duration,
        headline=headline,
        json=lambda value: json.dumps(value, indent=2, ensure_ascii=False),
        markdown=lambda text: Markup(render(text)),
        number="{:,}".format,
        rhythm=editable_rhythm,
        segment=lambda text: quote(text, safe=""),
        timing=describe,
        tone=lambda word: _TONES.get(word) or tone_of(word),
        visible=visible_lines,
        when=_when,
        soon=_soon,
        words=lambda name: name.replace("_", " "),
    )
    return environment


@cache
def _icon(name: str, size: int = 17) -> str:
    return lucide(name, size=size, aria_hidden="true")


@jinja2.pass_context
def _when(context: jinja2.runtime.Context, moment: datetime, seconds: bool = False) -> str:
    """In the operator's zone."""
    try:
        local = moment.astimezone(context["zone"])
    except OverflowError:  # An import may be dated at the very start or end of the calendar.
        local = moment
    return f"{local.day} {local:%b %Y, %H:%M}" + (f":{local:%S}" if seconds else "")


@jinja2.pass_context
def _soon(context: jinja2.runtime.Context, moment: datetime) -> str:
    """By the name of its day, if that is within a week."""
    local = moment.astimezone(context["zone"])
    days = (local.date() - now().astimezone(context["zone"]).date()).days
    day = {-1: "yesterday", 0: "today", 1: "tomorrow"}.get(days, f"{local:%A}" if 1 < days < 7 else "")
    return f"{day} {local:%H:%M}" if day else _when(context, moment)
