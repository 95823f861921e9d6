"""Asking a small model, which has no tools, which of some mails are about what a watch waits for."""

from collections.abc import Sequence
from functools import partial

from activities.model.client import Call, Model
from activities.model.failures import ModelFailure, TryAgain
from activities.model.structured import generate
from activities.watches.base import LookFailed
from activities.watches.sought import Arrived
from character.prompts import render
from schemas import xstructor
from schemas.ids import hashed
from schemas.settings import Settings
from schemas.text import attributes, clip, escape

_SECONDS = 60
_OPENING_CHARS = 600


class MailJudge:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._name = model, settings.models.classify
        self._retries = settings.gates.structure_retries

    async def fitting(self, about: str, mails: Sequence[Arrived], attempt: str) -> tuple[list[Arrived], str]:
        """With the id under which the call is journalled. The same `attempt` is not paid for twice."""
        request = "\n".join(
            f"<mail{attributes({'number': number, 'from': f'{mail.sender.name} <{mail.sender.address}>'})}>"
            f"{escape(clip(mail.subject, 300))}\n{escape(mail.opening[:_OPENING_CHARS])}</mail>"
            for number, mail in enumerate(mails, 1)
        )
        system = render("watch_mail", about=escape(about))
        digest = hashed(f"{attempt}{request}", 24)
        call = Call(f"watch-{digest}", "mail", "watch:mail", seconds=_SECONDS)
        read = partial(xstructor.parse, "fitting")
        try:
            answer = await generate(self._model, call, self._name, system, request, read, self._retries)
        except (ModelFailure, TryAgain, xstructor.StructureError) as error:
            cause = error.message if isinstance(error, ModelFailure) else str(error)
            raise LookFailed(f"New mail could not be judged. {cause}") from None
        chosen = {int(each.attrib["number"]) for each in answer}
        return [mail for number, mail in enumerate(mails, 1) if number in chosen], call.cycle_id
