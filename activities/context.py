"""Preparing a cycle: which model answers, and what it is shown."""

import asyncio
import re
from typing import Literal

from temporalio import activity

from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.services import Activities, Services
from character.complexity import evident_complexity
from character.prompts import render
from character.skills import listing
from memory.context.curator import Curator
from memory.context.sensorium import Work, sensorium
from schemas.base import now
from schemas.cycle_log import Classification, Complexity, ContextAssembled, Message, ToolResult
from schemas.steps import Assembled, CycleRef, Route
from schemas.text import attributes, escape
from schemas.transcript import Transcript, Turn

CLASSIFY_SECONDS = 10


class Context(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        profile, blobs = self._profile, self._memory.blobs
        skills = listing(profile.skills_of(None))
        # It never changes while the agent runs, so it stays cached.
        self._system = blobs.put(
            services.secrets.clean(
                render("system", identity=profile.self_description, skills=skills or "none")
            )
        )
        budget = self._settings.memory.preamble_budget_chars - len(profile.self_description)
        self._curator = Curator(self._memory, profile.preamble, budget)

    @activity.defn
    async def classify(self, cycle: CycleRef) -> Route:
        models, record_id = self._settings.models, f"{cycle.cycle_id}/classification"
        if not (record := self._librarian.get(Classification, record_id)):
            complexity, by = await self._complexity(self._memory.inbox.message(cycle.cycle_id))
            record = Classification(
                id=record_id,
                cycle_id=cycle.cycle_id,
                parent_id=cycle.cycle_id,
                complexity=complexity,
                by=by,
                model=models.simple if complexity == "simple" else models.complex,
            )
            record = await asyncio.to_thread(self._librarian.write, record)
        return Route(model=record.model, fallback=models.other_than(record.model))

    @activity.defn
    async def assemble_context(self, cycle: CycleRef) -> Assembled:
        record_id = f"{cycle.cycle_id}/context"
        if not (record := self._librarian.get(ContextAssembled, record_id)):
            await self._services.mcp.settled()
            record = await asyncio.to_thread(self._assemble, record_id, cycle.cycle_id)
        return Assembled(transcript=record.transcript, cases=len(record.case_ids))

    async def _complexity(
        self, message: Message
    ) -> tuple[Complexity, Literal["heuristic", "model", "default"]]:
        models = self._settings.models
        if evident := evident_complexity(message.text):
            return evident, "heuristic"
        if models.simple == models.complex:
            return "simple", "default"
        call = Call(message.cycle_id, "classify", "classify", seconds=CLASSIFY_SECONDS)
        turn = Turn.saying("user", f"<message>{escape(message.text)}</message>")
        try:
            reply = await self._services.model.ask(call, models.classify, render("classify"), [turn], 512)
        except ModelFailure:
            return "complex", "default"
        word = re.search(r"\b(simple|complex)\b", reply.turn.text.lower())
        if not word:
            return "complex", "default"
        return "simple" if word[1] == "simple" else "complex", "model"

    def _assemble(self, record_id: str, cycle_id: str) -> ContextAssembled:
        memory, moment = self._memory, now()
        message = memory.inbox.message(cycle_id)
        start = next((last.first_exchange for last in self._librarian.recent(ContextAssembled, 1)), None)
        earlier = memory.inbox.conversation(self._settings.limits.conversation_tokens, start)
        earlier = [past for past in earlier if memory.transcripts.readable(past.exchange)]
        state = sensorium(memory, message, moment, self._services.started, Work.of(memory, moment))
        curated = self._curator.curate(message, state, {past.cycle_id for past in earlier}, moment)
        said = self._said(message)
        # The context changes with each cycle, so it follows the earlier turns and leaves them cached.
        context = f"<context>\n{self._services.secrets.clean(curated.text)}\n</context>"
        transcript = Transcript(
            system=self._system,
            tools=self._services.tool_definitions(None, 0),
            earlier=[past.exchange for past in earlier],
            turns=[memory.transcripts.save(Turn.saying("user", context, *said))],
            opening=memory.transcripts.save(Turn.saying("user", *said)),
        )
        untrusted = list(curated.untrusted)
        for past in (past for past in earlier if past.untrusted):
            asked = memory.inbox.message(past.cycle_id)
            untrusted += [past.reply, asked.text] if asked.untrusted else [past.reply]
        return self._librarian.write(
            ContextAssembled(
                id=record_id,
                cycle_id=cycle_id,
                parent_id=cycle_id,
                transcript=memory.transcripts.save(transcript),
                case_ids=curated.case_ids,
                untrusted=[memory.blobs.put(text) for text in untrusted],
                first_exchange=earlier[0].cycle_id if earlier else start,
            )
        )

    def _said(self, message: Message) -> list[str]:
        said = [message.text]
        if message.source != "operator":
            marks = attributes({"source": message.source, **message.labels})
            said = [render("incoming", marks=marks, text=escape(message.text))]
        if result := self._librarian.get(ToolResult, f"{message.cycle_id}/override/result"):
            shown = result.content if result.untrusted else f"<result>{escape(result.content)}</result>"
            said.append(render("override_result", name=result.name, result=shown))
        return said
