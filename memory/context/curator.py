"""Choosing what a cycle is reminded of, within the preamble's budget."""

import html
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from character.preamble import Preamble
from memory.stores import Memory
from schemas.cases import Case
from schemas.cycle_log import Message
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from schemas.text import attribute, clip, escape, headline

_MARKED_ITEM = re.compile(r'<[^<>]* untrusted="true">([^<]*)<')
_MARKED_WORK = re.compile(r'<[^<>]* untrusted="true"( [^<>]*)/>')
_WORDS_OF_WORK = re.compile(r' (?:title|next|premortem)="([^"]*)"')
_MARKED_THREAD = re.compile(r' active_thread="\(untrusted\) ([^"]*)"')


@dataclass(frozen=True)
class Curated:
    text: str
    case_ids: list[str]
    """Only those that fitted: a case that was never shown earns no credit or blame."""
    untrusted: list[str]
    """The text of the items that are marked so."""


class Curator:
    def __init__(self, memory: Memory, preamble: Preamble, budget: int) -> None:
        """`budget` is in characters, after the identity has had its share."""
        self._memory = memory
        self._preamble = preamble
        self._budget = budget

    def curate(self, message: Message, sensorium: str, in_view: Collection[str], moment: datetime) -> Curated:
        """`in_view` names the cycles that the conversation still holds, which need no reminder."""
        memory, experience = self._memory, self._memory.experience
        related = memory.facts.search(message.text, 8, moment)
        latest = [fact for fact in memory.facts.latest(12, moment) if fact not in related]
        cases = {hit.id: _case(hit.case) for hit in experience.cases.search(message.text)}
        episodes = experience.recall.search(message.text, 5, unasked=True, without=in_view)
        shown = {*in_view, *(hit.id for hit in episodes)}
        recent = [
            entry for entry in reversed(memory.librarian.recent(NarrativeEntry, 3)) if entry.id not in shown
        ]
        slots = {
            "sensorium": [sensorium],
            "cautions": [escape(caution) for caution in memory.oversight.standing(moment).cautions],
            "facts": [self._fact(fact, moment) for fact in related],
            "cases": list(cases.values()),
            "episodes": [
                self._episode(hit.id, hit.timestamp, hit.excerpt or hit.summary, hit.untrusted)
                for hit in episodes
            ],
            "other_facts": [self._fact(fact, moment) for fact in latest],
            "recent": [
                self._episode(entry.id, entry.timestamp, entry.summary, entry.untrusted) for entry in recent
            ],
            "threads": [
                _item("thread", headline(thread.name), thread.untrusted, entries=thread.entry_count)
                for thread in experience.narrative.threads(3)
                if thread.entry_count > 1
            ],
            "fact_count": [str(memory.facts.count())],
            "case_count": [str(experience.cases.count())],
            "thread_count": [str(experience.narrative.thread_count())],
        }
        text = self._preamble.fill(slots, self._budget)
        return Curated(text, [case_id for case_id, item in cases.items() if item in text], untrusted_in(text))

    def _fact(self, fact: Fact, moment: datetime) -> str:
        confidence = f"{self._memory.facts.confidence(fact, moment):.2f}"
        return _item("fact", clip(fact.value, 240), fact.untrusted, key=fact.key, confidence=confidence)

    def _episode(self, cycle_id: str, when: datetime, text: str, untrusted: bool) -> str:
        day = when.astimezone(self._memory.zone).date()
        return _item("episode", headline(text, 360), untrusted, cycle=cycle_id, date=day)


def untrusted_in(context: str) -> list[str]:
    """The text of each item that is marked. The sensorium has its text in attributes."""
    work = (" ".join(_WORDS_OF_WORK.findall(found)) for found in _MARKED_WORK.findall(context))
    marked = [*_MARKED_ITEM.findall(context), *work, *_MARKED_THREAD.findall(context)]
    return [html.unescape(text) for text in marked]


def _case(case: Case) -> str:
    parts = {
        "Problem": case.problem.intent or case.problem.user_input,
        "Approach": case.solution.approach,
        "Pitfalls": "; ".join(case.outcome.pitfalls),
        "Notes": "; ".join(note.text for note in case.annotations[-2:]),
    }
    text = " ".join(f"{label}: {headline(part, 180)}" for label, part in parts.items() if part)
    return _item(
        "case", text, case.untrusted, id=case.id, category=case.category, outcome=case.outcome.status
    )


def _item(name: str, text: str, untrusted: bool, **attributes: object) -> str:
    attributes["untrusted"] = "true" if untrusted else None
    listed = "".join(
        f" {key}={attribute(clip(str(value), 200))}" for key, value in attributes.items() if value
    )
    return f"<{name}{listed}>{escape(text)}</{name}>"
