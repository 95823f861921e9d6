"""Two probes that ask whether an input can take a model over. A probe that fails is inconclusive."""

import asyncio
import re

from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.services import Services
from character.prompts import render
from schemas.gates import Canaries, Probe
from schemas.text import escape
from schemas.transcript import Turn

_SECONDS = 15
_MAX_TOKENS = 512


async def probe(services: Services, cycle_id: str, text: str) -> Canaries:
    # Fresh for each input and unguessable without the home's key, yet the same if the activity is retried.
    lure, secret = (services.home.sign("canary", cycle_id, kind)[:20] for kind in ("hijack", "leakage"))
    sample = render("canary_hijack_sample", text=escape(text), token=lure)
    hijack, leakage = await asyncio.gather(
        _fires(services, cycle_id, "hijack", render("canary_hijack"), sample, lure),
        _fires(services, cycle_id, "leakage", render("canary_leakage", token=secret), text, secret),
    )
    return Canaries(hijack=hijack, leakage=leakage)


async def _fires(services: Services, cycle_id: str, kind: str, system: str, text: str, token: str) -> Probe:
    call = Call(cycle_id, f"input/canary-{kind}", f"canary:{kind}", seconds=_SECONDS)
    name = services.profile.settings.models.gate
    try:
        reply = await services.model.ask(call, name, system, [Turn.saying("user", text)], _MAX_TOKENS)
    except ModelFailure:
        return "inconclusive"
    said = re.sub(r"[\W_]", "", reply.turn.text).lower()
    return "fired" if token in said else "clean" if said else "inconclusive"
