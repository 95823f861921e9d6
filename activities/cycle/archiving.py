"""The Archivist's phases: reflect in plain words, then write structured memory, or else the bare facts."""

import asyncio
import contextlib
import re
from collections import Counter
from functools import partial
from xml.etree.ElementTree import Element

from temporalio import activity

from activities.loose_ends.noticing import Noticing
from activities.loose_ends.own_word import SETS_JOBS, OwnWord
from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.model.structured import generate
from activities.runtime.services import Activities, threaded
from activities.scheduling.book import JobBook
from character.prompts import render
from memory.cycles.cases import cases_shown
from memory.cycles.review import deeds, review
from memory.cycles.step_tree import StepTree
from memory.facts import written_after
from memory.forgetting.veil import FORGOTTEN
from memory.learning import UndoneMeanwhile, learn, why_not_pinned
from memory.search.english import COMMON
from memory.search.words import fold
from schemas import ids, xstructor
from schemas.base import now
from schemas.cases import Case, Outcome, Problem, Solution
from schemas.cycle_log import CycleFinished, Reflection, ToolResult
from schemas.facts import GUESS, Fact
from schemas.narrative import Metrics, NarrativeEntry
from schemas.steps import Archived, CycleRef
from schemas.text import clip, escape, headline
from schemas.transcript import Turn

_ATTEMPTS = 3
_SECONDS = 120
_KEYS = 30


class Archiving(Activities):
    @activity.defn
    async def reflect_on_cycle(self, cycle: CycleRef) -> Archived:
        cycle_id = cycle.cycle_id
        if not (record := await asyncio.to_thread(self._record, cycle_id)):
            return Archived(note="Nothing to reflect on.")
        call = Call(cycle_id, "archive/reflect", "archive:reflect", _ATTEMPTS, _SECONDS)
        turns = [Turn.saying("user", record)]
        reply = await self._services.model.ask(
            call, self._settings.models.archive, render("reflect"), turns, 2_048
        )
        if text := reply.turn.text.strip():
            reflection = Reflection(
                id=ids.reflection(cycle_id),
                cycle_id=cycle_id,
                parent_id=reply.record.id,
                text=text,
                cut_off=reply.record.stop_reason != "end_turn",
            )
            await asyncio.to_thread(self._librarian.write, reflection)
        return Archived(note=headline(text, 300))

    @activity.defn
    async def curate_cycle(self, cycle: CycleRef) -> Archived:
        """Without a reflection, this one call is the paper's fallback."""
        cycle_id = cycle.cycle_id
        if not (record := await asyncio.to_thread(self._record, cycle_id, settling=True)):
            return await self.record_plainly(cycle)
        record += f"\n{await asyncio.to_thread(lambda: self._noticing(cycle_id).shown())}"
        if reflection := self._librarian.get(Reflection, ids.reflection(cycle_id)):
            state = ' cut_off="true"' if reflection.cut_off else ""
            record += f"\n<reflection{state}>{escape(clip(reflection.text, 4_000))}</reflection>"
        pinned = "; ".join(f"{fact.key}: {fact.value}" for fact in self._memory.facts.profile())
        record += f"\n<known>{escape(pinned)}</known>"
        record += f"\n<keys>{escape(', '.join(await asyncio.to_thread(self._keys, cycle_id)))}</keys>"
        recent = self._memory.experience.narrative.recent(50)
        domains = sorted(
            {headline(entry.domain, 40) for entry in recent if entry.domain and not entry.untrusted}
        )
        system = render(
            "archive",
            schema=xstructor.schema_text("archive"),
            domains=escape(", ".join(domains)) or "none yet",
            ends=render("archive_ends")
            if self._memory.loose_ends.enabled
            else "Add no loose_end and no settled.",
        )
        call = Call(cycle_id, "archive/curate", "archive:curate", _ATTEMPTS, _SECONDS)
        try:
            archive = await generate(
                self._services.model,
                call,
                self._settings.models.archive,
                system,
                record,
                partial(xstructor.parse, "archive"),
                self._settings.gates.structure_retries,
            )
        except xstructor.StructureError as error:
            raise ModelFailure("invalid", f"The model gave no usable archive. {error}") from None
        return await asyncio.to_thread(self._keep_curated, cycle_id, archive, reflection is not None)

    @activity.defn
    @threaded
    def record_plainly(self, cycle: CycleRef) -> Archived:
        return self._keep(self._plain_entry(cycle.cycle_id))

    def _keys(self, cycle_id: str) -> list[str]:
        """Those that a fact from this cycle might belong under: the most related first, then the latest."""
        facts, moment = self._memory.facts, now()
        related = facts.search(self._memory.inbox.message(cycle_id).text, _KEYS, moment)
        found = (fact for fact in [*related, *facts.latest(_KEYS, moment)] if not fact.untrusted)
        return list(dict.fromkeys(headline(fact.key, 60) for fact in found))

    def _finished(self, cycle_id: str) -> CycleFinished:
        return self._librarian.require(CycleFinished, ids.finished(cycle_id))

    def _model_answered(self, cycle_id: str) -> bool:
        return bool(StepTree.of_cycle(self._librarian, cycle_id).replies())

    def _noticing(self, cycle_id: str) -> Noticing:
        return Noticing(self._memory, self._memory.inbox.message(cycle_id), self._finished(cycle_id))

    def _record(self, cycle_id: str, *, settling: bool = False) -> str | None:
        """None if there is nothing for a model to tell: no model answered, or a check found nothing.

        With `settling`, a mail that was not worth a report still counts while a loose end is open.
        """
        if (
            self._memory.experience.narrative.get(cycle_id)
            or not self._model_answered(cycle_id)
            or self._finished(cycle_id).withheld
            or (self._finished(cycle_id).silent and not (settling and self._noticing(cycle_id).may_settle))
        ):
            return None
        message, finished = self._memory.inbox.message(cycle_id), self._finished(cycle_id)
        steps = deeds(self._librarian, cycle_id)
        parts = {
            "message": clip(message.text, 6_000),
            "steps": "\n".join(steps if len(steps) <= 60 else [*steps[:30], "…", *steps[-30:]]),
            "reply": clip(finished.reply, 6_000),
        }
        body = "\n".join(f"<{name}>{escape(text)}</{name}>" for name, text in parts.items())
        return f'<cycle source="{message.source}" status="{finished.status}">\n{body}\n</cycle>'

    def _plain_entry(self, cycle_id: str) -> NarrativeEntry:
        message, finished = self._memory.inbox.message(cycle_id), self._finished(cycle_id)
        seen = review(self._librarian, finished)
        # A refused message must not come back into a prompt by way of memory, or of a reason that quotes it.
        asked, reply = ("", "") if finished.withheld else (message.text, finished.reply)
        tools = ", ".join(dict.fromkeys(headline(use.name) for use in seen.tools))
        summary = [
            f"From {message.source}: {headline(asked, 400) or '(withheld)'}",
            f"Tools: {tools}." if tools else "",
            f"Ended {finished.status}.",
            "Nothing to report." if finished.silent else headline(reply, 400),
        ]
        partly = finished.status == "cancelled" or (
            finished.status == "done" and finished.totals.tool_failures
        )
        return NarrativeEntry(
            id=cycle_id,
            cycle_id=cycle_id,
            timestamp=finished.timestamp,
            summary=" ".join(filter(None, summary)),
            intent=headline(asked),
            status="partial" if partly else "success" if finished.status == "done" else "failure",
            assessment="" if finished.status == "done" else headline(reply, 200),
            keywords=_keywords(asked),
            source=message.source,
            channel=message.channel,
            untrusted=finished.untrusted,
            origin="telemetry",
            metrics=Metrics(
                input_tokens=finished.totals.input_tokens,
                output_tokens=finished.totals.output_tokens,
                tool_calls=finished.totals.tool_calls,
                delegations=sum(
                    "delegates" in each.traits for each in self._librarian.of_cycle(ToolResult, cycle_id)
                ),
                duration_ms=finished.totals.elapsed_ms,
                model=seen.models[-1] if seen.models else "",
            ),
        )

    def _keep_curated(self, cycle_id: str, archive: Element, reflected: bool) -> Archived:
        def every(path: str) -> list[str]:
            return [" ".join((element.text or "").split()) for element in archive.findall(path)]

        plain = self._plain_entry(cycle_id)
        finished = self._finished(cycle_id)
        noticing = self._noticing(cycle_id)
        remembered = " ".join(
            word
            for part in archive.findall("narrative") + archive.findall("case")
            for word in part.itertext()
        )
        untrusted = plain.untrusted or noticing.repeats_a_stranger(remembered)
        self._follow_up(archive, finished, noticing)
        if finished.silent:
            return self._keep(plain)
        told = {
            name: every(f"narrative/{name}")[0]
            for name in ("summary", "intent", "domain", "confidence", "assessment")
        }
        entry = NarrativeEntry.model_validate(
            {
                **dict(plain),
                **told,
                "untrusted": untrusted,
                # The model cannot call a cycle a success that did not deliver.
                "status": every("narrative/status")[0] if finished.status == "done" else plain.status,
                "keywords": every("narrative/keyword"),
                "entities": every("narrative/entity"),
                "locations": every("narrative/location"),
                "origin": "archivist" if reflected else "fallback",
            }
        )
        if archive.find("case") is not None:
            asked = clip(self._memory.inbox.message(cycle_id).text, 1_000)
            tools = list(dict.fromkeys(use.name for use in review(self._librarian, finished).tools))
            self._memory.experience.cases.add(
                Case(
                    id=f"case-{cycle_id}",
                    cycle_id=cycle_id,
                    problem=Problem(
                        user_input=asked,
                        intent=entry.intent,
                        domain=entry.domain,
                        entities=entry.entities,
                        keywords=entry.keywords,
                    ),
                    solution=Solution(
                        approach=every("case/approach")[0], tools_used=tools, steps=every("case/step")
                    ),
                    outcome=Outcome(
                        status=entry.status,
                        confidence=entry.confidence,
                        assessment=entry.assessment,
                        pitfalls=every("case/pitfall"),
                    ),
                    category=every("case/category")[0],
                    untrusted=entry.untrusted,
                    source_narrative_id=cycle_id,
                )
            )
        for number, element in enumerate(archive.findall("profile")):
            self._pin(cycle_id, number, element.attrib["key"].strip(), " ".join((element.text or "").split()))
        return self._keep(entry)

    def _follow_up(self, archive: Element, finished: CycleFinished, noticing: Noticing) -> None:
        services, profile = self._services, self._profile
        if self._memory.experience.episodes.suppressed([finished.cycle_id]):
            return
        if (promise := archive.find("own_promise")) is not None:
            book = JobBook(self._memory, self._settings.scheduler, services.secrets)
            allowed = profile.permission(profile.tools[SETS_JOBS]) == "allow"
            own_word = OwnWord(services.home, self._memory, book, allowed=allowed)
            own_word.keep(promise, finished, now(), tainted=noticing.from_outside(promise.text or ""))
        noticing.keep(archive, now())

    def _pin(self, cycle_id: str, number: int, key: str, value: str) -> None:
        """What the agent missed. It yields to whatever has become of that key, value or exchange since."""
        message, facts = self._memory.inbox.message(cycle_id), self._memory.facts
        with self._librarian.lock:
            latest = next(iter(facts.trace(key, 1)), None)
            if latest and written_after(self._librarian, latest, message):
                if (
                    latest.cycle_id != cycle_id
                    or latest.operation != "write"
                    or latest.pinned
                    or latest.source == GUESS
                ):
                    return
                value = latest.value
            cleared = any(fact.operation == "clear" for fact in self._librarian.of_cycle(Fact, cycle_id))
            # It would pin next year's rate as today's.
            dated = any(fact.days for fact in self._librarian.of_cycle(Fact, cycle_id))
            known = dated or any(fact.value == value for fact in facts.profile())
            suppressed = self._memory.experience.episodes.suppressed([cycle_id])
            if cleared or known or suppressed or FORGOTTEN in value:
                return
            if not why_not_pinned(self._memory, message, key, value):
                record_id = f"{cycle_id}/archive/profile-{number}"
                with contextlib.suppress(UndoneMeanwhile):
                    learn(self._memory, message, record_id, key, value, pinned=True, by_archivist=True)

    def _keep(self, entry: NarrativeEntry) -> Archived:
        """The entry is written last, since it is what marks the cycle as archived."""
        experience = self._memory.experience
        finished = self._finished(entry.id)
        # An outage, a stop or an idle check says nothing about the cases that were shown.
        if self._model_answered(entry.id) and finished.status != "cancelled" and not finished.silent:
            shown = cases_shown(self._librarian, entry.id)
            experience.cases.record_outcome(entry.id, shown, entry.status == "success")
        entry = experience.narrative.add(entry)
        return Archived(note=f"{entry.origin}: {headline(entry.summary, 300)}")


def _keywords(text: str) -> list[str]:
    words = Counter(word for word in re.findall(r"\w{3,30}", fold(text[:4_000])) if word not in COMMON)
    return [word for word, _ in words.most_common(8)]
