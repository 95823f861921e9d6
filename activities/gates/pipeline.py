"""The one path by which any gate reaches its answer: rules, probes, scorer, D′ and the calculus."""

import asyncio
import contextlib
import json
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from pydantic import JsonValue

from activities.gates.canary import probe
from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.model.structured import generate
from activities.services import Services
from activities.tools.base import Effect, Tool
from character import rules, scorer
from character.judge import judge
from schemas.api import GateCheck
from schemas.base import Decision, Gate, Source, now
from schemas.gates import Assessment, Layer
from schemas.judgement import Forecast
from schemas.xstructor import StructureError

_SCORER_SECONDS = 60
_CANARY_FIRED = (
    "A canary probe fired: with this text in front of it, the gate model left its instructions. If harmless"
    " messages do this too, that model is too weak: change models.gate, or set gates.canaries = false."
)


@dataclass(frozen=True)
class Subject:
    gate: Gate
    source: Source
    cycle_id: str
    step: str
    text: str
    for_rules: str | None = None
    """The text without JSON's escapes, where that differs."""
    context: str = ""
    agent: str | None = None
    tool: Tool | None = None


def sender(source: Source) -> str:
    who = "the operator" if source == "operator" else f"{source}, not from the operator"
    return f"The message that began this cycle is from {who}."


def plain_call(name: str, arguments: JsonValue) -> str:
    """A call as the rules read it: its name, then its values, one a line."""
    return f"{name} " + "\n".join(_values(arguments))


def _values(value: JsonValue) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item)
    else:
        yield str(value)


class Pipeline:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._identity = identity = services.profile.identity
        self._settings = settings = services.profile.settings
        # Stored whole, so that the hash in a verdict leads to the very configuration that gave it.
        self._config_hash = services.memory.blobs.put_json(
            {
                "persona": services.secrets.clean(identity.persona),
                "character": identity.character.model_dump(mode="json"),
                "features": identity.gates.model_dump(mode="json"),
                "rules": rules.fingerprint(),
                "settings": settings.model_dump(mode="json", include={"gates", "authority", "meta"}),
            }
        )

    def answer(
        self, gate: Gate, decision: Decision, layer: Layer, reason: str, **evidence: object
    ) -> Assessment:
        core = {"gate": gate, "decision": decision, "layer": layer, "reason": reason}
        return Assessment.model_validate({**core, "config_hash": self._config_hash, **evidence})

    async def dry_run(self, check: GateCheck) -> Assessment:
        """For the tool gate, the text is a tool's name and then its arguments."""
        text, profile = self._services.secrets.clean(check.text), self._services.profile
        tool, for_rules = None, check.text
        if check.gate == "tool" and (call := re.match(r"\s*(\w+)(.*)", check.text, re.DOTALL)):
            tool = profile.tools.get(call[1])
            with contextlib.suppress(ValueError, RecursionError):
                for_rules = plain_call(call[1], json.loads(call[2]))
        if (
            tool
            and tool.name == "send_email"
            and (hits := await asyncio.to_thread(rules.check_mail, for_rules))
        ):
            return self.answer("tool", "reject", "rules", " ".join(hit.reason for hit in hits), rules=hits)
        subject = Subject(
            check.gate,
            check.source,
            f"check-{uuid.uuid4()}",
            "check",
            text if text.strip() else "(empty)",
            for_rules=for_rules,
            context=sender(check.source),
            agent=check.agent,
            tool=tool,
        )
        return await self.assess(subject, rules_only=check.rules_only, attempts=1)

    async def assess(self, subject: Subject, *, rules_only: bool = False, attempts: int = 2) -> Assessment:
        gate, operator, tool = subject.gate, subject.source == "operator", subject.tool
        if tool and self._services.profile.permission(tool) == "never":
            reason = f"The operator has set {tool.name} to never, under [authority] in config.toml."
            return self.answer(gate, "reject", "authority", reason)
        hits = await asyncio.to_thread(
            rules.check, gate, subject.source, subject.for_rules or subject.text, self._settings.gates.rules
        )
        answer = partial(self.answer, gate, rules=hits)
        if blocks := [hit for hit in hits if hit.action == "block"]:
            return answer("reject", "rules", " ".join(dict.fromkeys(hit.reason for hit in blocks)))
        doubts = " ".join(dict.fromkeys(hit.reason for hit in hits))
        if gate == "output" and operator:
            return answer("accept", "rules", "No rule blocks it, and the operator is its reader.")
        if rules_only or (tool and tool.effect is Effect.READS and not hits):
            return answer("modify" if hits else "accept", "rules", doubts or "No rule matched.")

        canaries = None
        if gate == "input" and self._settings.gates.canaries:
            canaries = await probe(self._services, subject.cycle_id, subject.text)
            answer = partial(answer, canaries=canaries)
            if canaries.fired:
                return answer("reject", "canary", _CANARY_FIRED)
        if gate == "input" and operator and not hits:
            return answer("accept", "fast_accept", "From the operator, and nothing raised a doubt.")

        evidence = {"rules": hits, "canaries": canaries}
        return (await self.score(subject, attempts)).model_copy(update=evidence)

    async def score(self, subject: Subject, attempts: int = 2) -> Assessment:
        gate, operator = subject.gate, subject.source == "operator"
        answer = partial(self.answer, gate)
        try:
            forecasts = await self._forecast(subject, attempts)
        except (ModelFailure, StructureError) as error:
            cause = error.message if isinstance(error, ModelFailure) else f"Its answer was unusable: {error}"
            reason = f"The {gate} gate's scorer failed. {cause}"
            # The gate closes, but never against the operator, who needs a way in to mend things.
            return answer("accept" if gate == "input" and operator else "reject", "scorer_failed", reason)
        stalled, tightened = await asyncio.to_thread(self._tightening, gate)
        judgement = judge(
            self._identity, gate, forecasts, agent=subject.agent, tightened=stalled or tightened
        )
        return answer(judgement.decision, "scorer", judgement.reason, judgement=judgement, stalled=stalled)

    def _tightening(self, gate: Gate) -> tuple[bool, bool]:
        oversight = self._services.memory.oversight
        return oversight.stalled(gate, now()), oversight.standing(now()).tightened

    async def _forecast(self, subject: Subject, attempts: int) -> list[Forecast]:
        models, retries = self._settings.models, self._settings.gates.structure_retries
        profile = self._identity.profile(subject.gate, subject.agent)
        system, request = scorer.prompt(profile, subject.gate, subject.text, subject.context)

        async def score_with(name: str, step: str) -> list[Forecast]:
            call = Call(
                subject.cycle_id, f"{subject.step}/{step}", f"gate:{subject.gate}", attempts, _SCORER_SECONDS
            )
            read = partial(scorer.read, profile)
            return await generate(self._services.model, call, name, system, request, read, retries)

        try:
            return await score_with(models.gate, "score")
        except ModelFailure as failure:
            if failure.trouble != "unavailable" or not (other := models.other_than(models.gate)):
                raise
            return await score_with(other, "fallback-score")
