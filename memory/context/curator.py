"""Choosing what a cycle is reminded of, within the preamble's budget."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime

from character.preamble import Preamble
from memory.context.items import Item, item
from memory.context.searches import Searches
from memory.stores import Memory
from schemas.cases import Case
from schemas.cycle_log import Message, Recalled
from schemas.facts import Fact
from schemas.text import clip, escape, headline


@dataclass(frozen=True)
class Curated:
    text: str
    case_ids: list[str]
    """Only those that fitted: a case that was never shown earns no credit or blame."""
    untrusted: list[str]
    """The text of the items that are marked so."""
    recalled: list[Recalled] = field(default_factory=list)


class Curator:
    def __init__(self, memory: Memory, preamble: Preamble, budget: int) -> None:
        """`budget` is in characters, after the identity has had its share."""
        self._memory = memory
        self._preamble = preamble
        self._budget = budget
        self.searches = Searches(memory)

    def curate(self, message: Message, sensorium: str, in_view: Collection[str], moment: datetime) -> Curated:
        """`in_view` names the cycles that the conversation still holds, which need no reminder."""
        memory, experience = self._memory, self._memory.experience
        # These first, since the search may still be under way.
        newest, recent = memory.facts.latest(12, moment), experience.narrative.recent(3)[::-1]
        threads = experience.narrative.threads(3)
        counts = {
            "fact_count": memory.facts.count(),
            "case_count": experience.cases.count(),
            "thread_count": experience.narrative.thread_count(),
        }
        found = self.searches.about(message, in_view, moment)
        related, episodes = found.facts, found.episodes
        latest = [fact for fact in newest if not (fact.pinned or fact in related)]
        shown = {*in_view, *(hit.id for hit in episodes)}
        items = {
            "facts": [self._fact(fact, moment) for fact in related],
            "cases": [_case(hit.case) for hit in found.cases],
            "episodes": [
                self._episode(hit.id, hit.timestamp, hit.excerpt or hit.summary, hit.untrusted)
                for hit in episodes
            ],
            "other_facts": [_key_alone(fact) for fact in latest],
            "recent": [
                self._episode(entry.id, entry.timestamp, entry.summary, entry.untrusted)
                for entry in recent
                if entry.id not in shown
            ],
            "threads": [
                item(
                    Recalled(kind="thread", id=thread.id, untrusted=thread.untrusted),
                    headline(thread.name),
                    entries=thread.entry_count,
                )
                for thread in threads
                if thread.entry_count > 1
            ],
        }
        slots = {
            "sensorium": [sensorium],
            "cautions": [escape(caution) for caution in memory.oversight.standing(moment).cautions],
            **{name: [each.markup for each in listed] for name, listed in items.items()},
            **{name: [str(count)] for name, count in counts.items()},
        }
        fitting = self._preamble.fitting(slots, self._budget)
        kept = [each for name, listed in items.items() for each in listed[: len(fitting[name])]]
        return Curated(
            self._preamble.fill(fitting, self._budget),
            [each.origin.id for each in kept if each.origin.kind == "case"],
            [each.text for each in kept if each.origin.untrusted],
            [each.origin for each in kept],
        )

    def _fact(self, fact: Fact, moment: datetime) -> Item:
        confidence = f"{self._memory.facts.confidence(fact, moment):.2f}"
        origin = Recalled(kind="fact", id=fact.key, untrusted=fact.untrusted)
        return item(origin, clip(fact.value, 240), key=fact.key, confidence=confidence, **fact.days)

    def _episode(self, cycle_id: str, when: datetime, text: str, untrusted: bool) -> Item:
        day = when.astimezone(self._memory.zone).date()
        origin = Recalled(kind="episode", id=cycle_id, untrusted=untrusted)
        return item(origin, headline(text, 360), cycle=cycle_id, date=day)


def _key_alone(fact: Fact) -> Item:
    """A value such as a tax number has no place in a request about something else."""
    origin = Recalled(kind="fact", id=fact.key, untrusted=fact.untrusted)
    return replace(item(origin, "…", key=fact.key), text=fact.key)


def _case(case: Case) -> Item:
    parts = {
        "Problem": case.problem.intent or case.problem.user_input,
        "Approach": case.solution.approach,
        "Pitfalls": "; ".join(case.outcome.pitfalls),
        "Notes": "; ".join(note.text for note in case.annotations[-2:]),
    }
    text = " ".join(f"{label}: {headline(part, 180)}" for label, part in parts.items() if part)
    origin = Recalled(kind="case", id=case.id, untrusted=case.untrusted)
    return item(origin, text, id=case.id, category=case.category, outcome=case.outcome.status)
