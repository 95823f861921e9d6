"""XStructor's loop: ask, validate, and send the error back until the answer conforms."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from activities.model.client import Call, Model
from character.prompts import render
from schemas.text import clip, escape
from schemas.transcript import Turn
from schemas.xstructor import StructureError

T = TypeVar("T")

_MAX_TOKENS = 4_096


async def generate(
    model: Model, call: Call, name: str, system: str, request: str, read: Callable[[str], T], retries: int
) -> T:
    """What `read` makes of the model `name`'s answer. Raises the last `StructureError` if none conforms."""
    turns = [Turn.saying("user", request)]
    while True:
        attempt = len(turns) // 2
        reply = await model.ask(
            replace(call, step=f"{call.step}.{attempt + 1}"), name, system, turns, _MAX_TOKENS
        )
        try:
            return read(reply.turn.text)
        except StructureError as error:
            if attempt >= retries or reply.record.stop_reason == "refusal":
                raise
            turns += [
                Turn.saying("assistant", clip(reply.turn.text.strip(), 4_000) or "…"),
                Turn.saying("user", render("structure_retry", error=escape(str(error)))),
            ]
