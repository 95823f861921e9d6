"""Noticing work that keeps coming back, and a skill that keeps failing. The operator decides what follows."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from activities.model.client import Call, Model
from activities.model.structured import generate
from activities.skills.library import Library, folder_name
from character.prompts import render
from character.skills import listing_within_budget
from memory import catalogue
from memory.stores import Memory
from schemas import xstructor
from schemas.cycle_log import Message, ToolResult
from schemas.errors import OperatorError
from schemas.gates import SensoryEvent
from schemas.ids import hashed
from schemas.narrative import NarrativeEntry
from schemas.settings import Settings
from schemas.skills import SkillProposed
from schemas.text import clip, escape

_GAP, _LOOK_BACK = timedelta(days=7), timedelta(days=100)
_ENTRIES = 5_000
_DAYS = 3
"""Work keeps coming back once it was done on this many days."""
_FAILURES, _OF_LATEST = 3, 5
_EXAMPLES = 8


@dataclass(frozen=True)
class _Subject:
    id: str
    reason: str
    entries: list[NarrativeEntry]
    skill: str = ""


class Proposer:
    def __init__(self, memory: Memory, library: Library, model: Model, settings: Settings) -> None:
        self._memory, self._librarian, self._library = memory, memory.librarian, library
        self._model, self._settings = model, settings

    async def propose(self, moment: datetime) -> SkillProposed | None:
        """Makes one model call at most. Raises what `generate` raises."""
        earlier = await asyncio.to_thread(catalogue.starting_with, self._librarian, SkillProposed)
        if any(it.text and moment - it.timestamp < _GAP for it in earlier):
            return None
        seen = {it.subject for it in earlier}
        fresh = (subject for subject in self._subjects(moment) if subject.id not in seen)
        if not (subject := await asyncio.to_thread(lambda: next(fresh, None))):
            return None
        record_id = f"sp-{hashed(subject.id, 8)}"
        element = await generate(
            self._model,
            Call(record_id, f"propose/{moment:%Y%m%d%H}", "archive:skill", attempts=2, seconds=120),
            self._settings.models.archive,
            render("propose_skill", schema=xstructor.schema_text("proposal")),
            await asyncio.to_thread(self._request, subject),
            partial(xstructor.parse, "proposal"),
            self._settings.gates.structure_retries,
        )
        fields = {
            key: (element.findtext(f"skill/{key}") or "").strip() for key in ("name", "description", "text")
        }
        cycle_ids = [entry.id for entry in subject.entries[:_EXAMPLES]]
        nothing = SkillProposed(
            id=record_id, timestamp=moment, subject=subject.id, reason=subject.reason, cycle_ids=cycle_ids
        )
        return await asyncio.to_thread(self._keep, nothing, subject, fields, earlier)

    def _keep(
        self, proposal: SkillProposed, subject: _Subject, fields: dict[str, str], earlier: list[SkillProposed]
    ) -> SkillProposed:
        name = subject.skill or folder_name(fields["name"])
        old = self._library.present(name)
        # Other words for the same work would otherwise bring back what was declined.
        again = not subject.skill and (old or any(it.name == name for it in earlier))
        if not all(fields.values()) or again:
            return self._librarian.write(proposal)
        if old and self._library.draft(name, fields["description"], fields["text"]).digest == old.digest:
            return self._librarian.write(proposal)
        proposal = proposal.model_copy(update={**fields, "name": name, "replaces": old.digest if old else ""})
        news = SensoryEvent(
            id=f"{proposal.id}/told",
            name="skill_proposed",
            text=f"I propose {'a change to a' if old else 'a new'} skill. {subject.reason}",
            detail="To read it and decide, send /skills, open the Skills page, or run `springdrift skills`.",
        )
        self._librarian.write_all([proposal, news])
        return proposal

    def _subjects(self, moment: datetime) -> Iterator[_Subject]:
        yield from self._failing(moment - _LOOK_BACK)
        yield from self._recurring(moment - _LOOK_BACK)

    def _failing(self, since: datetime) -> Iterator[_Subject]:
        """Only the uses of its present version count."""
        uses, experience = self._memory.skill_uses, self._memory.experience
        for name in (
            name for name, tally in uses.tallies().items() if tally.outcomes["failure"] >= _FAILURES
        ):
            try:
                bundle = self._library.present(name)
            except OperatorError:
                continue
            changed = max([since, *(version.timestamp for version in uses.versions(name)[-1:])])
            cycles = uses.latest(name, changed, _OF_LATEST)
            forgotten = experience.episodes.suppressed(cycles)
            entries = (experience.narrative.get(cycle) for cycle in cycles if cycle not in forgotten)
            failed = [entry for entry in entries if entry and entry.status == "failure"]
            if bundle and len(failed) >= _FAILURES:
                reason = f"Of the last {len(cycles)} times that {name} was used, {len(failed)} failed."
                yield _Subject(bundle.digest, reason, failed, name)

    def _recurring(self, since: datetime) -> Iterator[_Subject]:
        threads = defaultdict(list)
        for entry in self._memory.experience.narrative.recent(_ENTRIES, since):
            errand = entry.source == "operator" and entry.status == "success" and entry.metrics.tool_calls > 1
            if errand and entry.thread_id:
                threads[entry.thread_id].append(entry)
        for thread, entries in sorted(threads.items(), key=lambda item: -len(item[1])):
            days = {entry.timestamp.astimezone(self._memory.home_zone).date() for entry in entries}
            known = (name for entry in entries for name in self._memory.skill_uses.read_in(entry.id))
            if len(days) >= _DAYS and not any(map(self._memory.skill_uses.versions, set(known))):
                reason = f"You asked for much the same work on {len(days)} days."
                yield _Subject(thread, reason, sorted(entries, key=lambda it: it.timestamp, reverse=True))

    def _request(self, subject: _Subject) -> str:
        """Only the operator's words and our own, so that no page or mail can write itself into a skill."""
        old = self._library.present(subject.skill) if subject.skill else None
        parts = [
            f"<failing_skill>{escape(old.text)}</failing_skill>"
            if old
            else f"<known_skills>{escape(listing_within_budget(self._library.skills()))}</known_skills>"
        ]
        for entry in subject.entries[:_EXAMPLES]:
            message = self._librarian.get(Message, entry.id)
            theirs = message and message.from_operator and not message.untrusted
            asked = clip(message.text, 1_500) if message and theirs else ""
            results = self._librarian.of_cycle(ToolResult, entry.id)[:30]
            tools = ", ".join(it.name + " (failed)" * (not it.success) for it in results)
            told = "" if entry.untrusted else clip(f"{entry.summary} {entry.assessment}", 1_000)
            inner = {"asked": asked, "tools": tools, "outcome": told}
            parts.append(f"<work>{''.join(f'<{k}>{escape(v)}</{k}>' for k, v in inner.items() if v)}</work>")
        return "\n".join(parts)
