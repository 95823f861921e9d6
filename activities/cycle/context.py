"""Preparing a cycle: which model answers, and what it is shown."""

import asyncio
import contextlib
import re
from typing import Literal

from temporalio import activity

from activities.calendars.agenda import Calendars
from activities.cycle.shown_message import opening
from activities.files.cabinet import Files
from activities.files.showing import Shown
from activities.lanes.under_way import about_to_reply, under_way
from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.runtime.profile import Profile
from activities.runtime.services import Activities, Services
from activities.skills.finding import hint
from character.complexity import evident_complexity
from character.prompts import render
from character.skills import listing_within_budget
from memory.context.curator import Curator
from memory.context.history import history
from memory.context.sensorium import OUTSIDE_WORDS, Work, outside_sensed, sensorium
from memory.learning import profile_block
from schemas import ids
from schemas.base import Record, now
from schemas.cycle_log import Classification, Complexity, ContextAssembled, Message, Recalled
from schemas.steps import Assembled, CycleRef, Route
from schemas.text import attributes, clip, escape
from schemas.transcript import Block, Transcript, Turn

CLASSIFY_SECONDS = 10
_CLASSIFIED_CHARS = 4_000
_DELIVERY_SECONDS = 2


class Context(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._prepared = self._prepare(self._profile)
        self._librarian.listeners.append(self._look_ahead)

    def _prepare(self, profile: Profile) -> tuple[Profile, str, Curator]:
        """The system prompt changes only when the operator's files do, so it stays cached."""
        system = render(
            "system",
            identity=profile.self_description,
            skills=listing_within_budget(profile.skills_of(None)) or "none",
            not_set_up=profile.not_set_up(),
        )
        budget = profile.settings.memory.preamble_budget_chars - len(profile.self_description)
        curator = Curator(self._memory, profile.preamble, budget)
        return profile, self._memory.blobs.put(self._services.secrets.clean(system)), curator

    @activity.defn
    async def classify(self, cycle: CycleRef) -> Route:
        models, record_id = self._settings.models, ids.classification(cycle.cycle_id)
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
        record_id = ids.context(cycle.cycle_id)
        if not (record := self._librarian.get(ContextAssembled, record_id)):
            await self._services.mcp.settled()
            message = self._memory.inbox.message(cycle.cycle_id)
            files = await self._services.parts[Files].show(message) if message.files else Shown()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_DELIVERY_SECONDS):
                    while await asyncio.to_thread(about_to_reply, self._memory, message):
                        await asyncio.sleep(0.02)
            record = await asyncio.to_thread(self._assemble, record_id, message, files)
        return Assembled(transcript=record.transcript, cases=len(record.case_ids))

    async def _complexity(
        self, message: Message
    ) -> tuple[Complexity, Literal["heuristic", "model", "default"]]:
        models = self._settings.models
        if evident := evident_complexity(message.text):
            return evident, "heuristic"
        # A file that comes with no words has nothing to be classified by.
        if models.simple == models.complex or not message.text.strip():
            return "simple", "default"
        call = Call(message.cycle_id, "classify", "classify", seconds=CLASSIFY_SECONDS)
        turn = Turn.saying("user", f"<message>{escape(clip(message.text, _CLASSIFIED_CHARS))}</message>")
        try:
            reply = await self._services.model.ask(call, models.classify, render("classify"), [turn], 512)
        except ModelFailure:
            return "complex", "default"
        word = re.search(r"\b(simple|complex)\b", reply.turn.text.lower())
        if not word:
            return "complex", "default"
        return "simple" if word[1] == "simple" else "complex", "model"

    def _look_ahead(self, record: Record) -> None:
        if isinstance(record, Message) and record.from_operator:
            limits, (_, _, curator) = self._settings.limits, self._prepared
            curator.searches.begin(record, lambda: history(self._memory, record, limits, now()).in_view)

    def _places(self, message: Message) -> str:
        """The names that tools take. They are private, so a mail's cycle has to ask for them."""
        named = {
            "folders": ", ".join(self._settings.files.folders),
            "calendars": ", ".join(self._settings.calendars),
            "mailboxes": ", ".join(self._settings.mailboxes),
        }
        listed = {kind: names for kind, names in named.items() if names}
        return f"<places{attributes(listed)}/>" if listed and message.source != "email" else ""

    def _assemble(self, record_id: str, message: Message, files: Shown) -> ContextAssembled:
        memory, moment, limits = self._memory, now(), self._settings.limits
        if (prepared := self._prepared)[0] is not self._profile:
            self._prepared = prepared = self._prepare(self._profile)
        _, system, curator = prepared
        calendars = self._services.parts.get(Calendars)
        events = calendars.sensed(moment) if calendars else ()
        # The probes and the classifier are being journalled meanwhile, and no query waits for their flushes.
        with self._librarian.aside():
            past = history(memory, message, limits, moment)
            work = Work.of(memory, moment, events, for_stranger=message.from_stranger)
            state = sensorium(memory, message, moment, self._services.started, work)
            curated = curator.curate(message, state, past.in_view, moment)
            pinned, profile = memory.facts.profile(), profile_block(memory)
            beside = under_way(self._services.home, memory, message, moment)
            untrusted = [*curated.untrusted, *outside_sensed(memory, work), *beside.untrusted]
            of_events = {
                " ".join(str(event[name]) for name in OUTSIDE_WORDS if event.get(name))
                for event in work.events
            }
        # The context changes with each cycle, so it follows the earlier turns and leaves them cached.
        skills = "" if message.from_stranger else hint(self._profile.skills_of(None), message.text)
        context = "\n".join(
            filter(None, [profile, self._places(message), skills, curated.text, past.text, beside.text])
        )
        said = opening(self._services.home, memory, message, limits.tool_result_chars)

        def turn(*parts: str | Block) -> str:
            blocks = [{"type": "text", "text": part} if isinstance(part, str) else part for part in parts]
            return memory.transcripts.save(
                Turn(role="user", content=blocks or [{"type": "text", "text": "…"}])
            )

        transcript = Transcript(
            system=system,
            tools=self._services.tool_definitions(None, 0),
            earlier=[each.exchange for each in past.exchanges],
            turns=[
                turn(
                    f"<context>\n{self._services.secrets.clean(context)}\n</context>",
                    *files.blocks,
                    *said.shown,
                )
            ],
            opening=turn(*files.brief, *said.kept),
            heard_ids=beside.call_ids,
        )
        untrusted += [each.text for each in past.items if each.origin.untrusted]
        for each in (each for each in past.exchanges if each.untrusted):
            asked = memory.inbox.message(each.cycle_id)
            untrusted += filter(None, [each.reply, asked.text * asked.untrusted, asked.quoted])
        return self._librarian.write(
            ContextAssembled(
                id=record_id,
                cycle_id=message.cycle_id,
                parent_id=message.cycle_id,
                transcript=memory.transcripts.save(transcript),
                case_ids=curated.case_ids,
                untrusted=[memory.blobs.put(text) for text in dict.fromkeys(untrusted)],
                only_calendar=bool(untrusted) and of_events.issuperset(untrusted),
                first_exchange=past.start,
                under_way_ids=beside.cycle_ids,
                with_conversation=message.from_operator,
                recalled=[
                    *(Recalled(kind="profile", id=fact.key) for fact in pinned),
                    *curated.recalled,
                    *(each.origin for each in past.items),
                ],
            )
        )
