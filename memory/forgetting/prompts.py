"""Every prompt passes here on its way to a model. The journal's own records stay as they were written."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from memory.context.transcripts import Transcripts
from memory.facts import sharing_words, written_after
from memory.forgetting.register import Register
from memory.forgetting.veil import Hidden, hidden, holds_whole, is_distinctive
from memory.librarian import Librarian
from memory.record_types import strings
from schemas import ids
from schemas.cycle_log import CycleFinished, CycleStarted, Message
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from schemas.transcript import Block, Prompt, Turn

Veil = tuple[Hidden, ...]

_TURNS_KEPT = 4_096
_ENDING = "SELECT * FROM fact_endings WHERE id = ? AND by_seq <= ? ORDER BY cleared DESC LIMIT 1"
_UNTOLD = """
    SELECT 1 FROM (SELECT id FROM fact_log WHERE operation = 'write' ORDER BY seq DESC LIMIT 1) latest
    JOIN records AS fact ON fact.store = 'facts' AND fact.id = latest.id
    WHERE NOT EXISTS (SELECT 1 FROM records WHERE store = 'narrative' AND id = fact.cycle_id)
"""


@dataclass(frozen=True)
class _Ended:
    hidden: Hidden
    by: Fact
    rank: tuple[bool, int]


class _Moment:
    """What had ended by one operation. Each value is looked into when a text first seems to hold it."""

    def __init__(self, until: int, *versions: object) -> None:
        """`versions` are only keys for the cache that keeps these."""
        self.until = until
        self.ended: dict[str, _Ended | None] = {}
        self.turns: dict[tuple[str, str | None, frozenset[str]], str] = {}


class Forgetting:
    def __init__(self, librarian: Librarian, transcripts: Transcripts) -> None:
        self._librarian, self._transcripts = librarian, transcripts
        self._register = Register(librarian)
        self._of_cycle = lru_cache(64)(self._for_cycle)
        self._moment = lru_cache(4)(_Moment)
        self._entry = lru_cache(1_024)(self._hidden)
        self._turn = lru_cache(_TURNS_KEPT)(self._veiled_turn)

    def veiled(self, prompt: Prompt, cycle_id: str, *, steady: bool) -> Prompt:
        """`steady` is for a react loop, whose prefix must not change under its thinking and its cache."""
        if not self._register.catch_up():
            return prompt
        look = self._of_cycle if steady else self._for_cycle
        moment, spared = look(cycle_id, steady, self._librarian.generation)
        if len(moment.turns) > _TURNS_KEPT:
            moment.turns = {}
        messages, known = [], moment.turns
        for before, digest in zip([None, *prompt.messages], prompt.messages, strict=False):
            if (key := (digest, before, spared)) not in known:
                text = "\n".join(strings(self._transcripts.turn(digest).content))
                veil = tuple(dict.fromkeys(it.hidden for it in self._ended_in(moment, text, spared).values()))
                known[key] = self._turn(veil, digest, before) if veil else digest
            messages.append(known[key])
        return prompt.model_copy(update={"messages": messages})

    def get_ready(self) -> None:
        """Load now what the next prompt would otherwise wait for."""
        self._register.catch_up()
        is_distinctive("word")

    def _for_cycle(self, cycle_id: str, steady: bool, generation: int) -> tuple[_Moment, frozenset[str]]:
        """With the facts that its message says again: those the operator wants heard."""
        librarian = self._librarian
        started = librarian.get(CycleStarted, ids.started(cycle_id)) if steady else None
        until, sql = 2**62, "SELECT seq, id FROM fact_log WHERE seq < ? ORDER BY seq DESC LIMIT 1"
        while True:
            until, latest = next(iter(librarian.query(sql, [until])), (0, None))
            if not (
                started and latest and written_after(librarian, librarian.require(Fact, latest), started)
            ):
                break
        # A cycle's entry comes after its facts, and tells of them in words of its own.
        moment = self._moment(until, generation, bool(librarian.query(_UNTOLD)))
        if not (message := librarian.get(Message, cycle_id)) or not message.from_operator:
            return moment, frozenset()
        return moment, frozenset(
            fact_id
            for fact_id, it in self._ended_in(moment, message.text).items()
            if not written_after(librarian, it.by, message) and it.hidden.over(message.text) != message.text
        )

    def _ended_in(
        self, moment: _Moment, text: str, spared: frozenset[str] = frozenset()
    ) -> dict[str, _Ended]:
        """By the fact's id. What was cleared comes first, and then the latest."""
        suspects = self._register.suspects(text) - spared
        for fact_id in suspects - moment.ended.keys():
            moment.ended.setdefault(fact_id, self._ended(fact_id, moment.until))
        found = [(fact_id, ended) for fact_id in suspects if (ended := moment.ended[fact_id])]
        return dict(sorted(found, key=lambda pair: pair[1].rank, reverse=True))

    def _ended(self, fact_id: str, until: int) -> _Ended | None:
        librarian = self._librarian
        if not (ending := next(iter(librarian.query(_ENDING, (fact_id, until))), None)):
            return None
        fact, by = librarian.require(Fact, fact_id), librarian.require(Fact, ending["by_id"])
        if fact.scope == "ephemeral" or (fact.scope == "session" and not ending["cleared"]):
            return None
        # What is in a value that still holds is not hidden, unless the operator has since had it forgotten.
        standing = sharing_words(librarian, fact.value)
        if ending["cleared"] and ending["stood"] and by.from_operator and is_distinctive(fact.value[:2_000]):
            sql = "SELECT 1 FROM listed_facts WHERE id = ? AND seq > ?"
            standing = [
                other
                for other in standing
                if (fact.untrusted and not other.untrusted)
                or librarian.query(sql, (other.id, ending["by_seq"]))
                or not holds_whole(other.value[:2_000], fact.value)
            ]
        told = librarian.has(NarrativeEntry.store, fact.cycle_id or "")
        values = "\n".join(other.value[:2_000] for other in standing)
        entry = self._entry(fact, bool(ending["cleared"]), values, told)
        return _Ended(entry, by, (entry.cleared, ending["rank"])) if entry else None

    def _hidden(self, fact: Fact, cleared: bool, standing: str, told: bool) -> Hidden | None:
        """`told` is only a key for the cache: the sources grow once the cycle has its narrative entry."""
        return hidden(fact.key, fact.value, cleared, self._sources(fact.cycle_id or ""), standing)

    def _sources(self, cycle_id: str) -> Iterator[str]:
        if message := self._librarian.get(Message, cycle_id):
            yield message.text
        if finished := self._librarian.get(CycleFinished, ids.finished(cycle_id)):
            yield finished.reply
        if entry := self._librarian.get(NarrativeEntry, cycle_id):
            yield from (entry.summary, entry.intent, ", ".join(entry.keywords))

    def _veiled_turn(self, veil: Veil, digest: str, before: str | None) -> str:
        turn = self._transcripts.turn(digest)
        # Its signature covers it, and it was written with the veil already on.
        if turn.blocks("thinking") or turn.blocks("redacted_thinking"):
            return digest
        asked = self._transcripts.turn(before).text if before else ""
        veiled = Turn(role=turn.role, content=[_block(veil, block, asked) for block in turn.content])
        return digest if veiled == turn else self._transcripts.save(veiled)


def _block(veil: Veil, block: Block, before: str) -> Block:
    match block:
        case {"type": "text"}:
            return {**block, "text": _value(veil, block["text"], before)}
        case {"type": "tool_use"}:
            return {**block, "input": _value(veil, block["input"], str(block["input"]))}
        case {"type": "tool_result", "content": str()}:
            return {**block, "content": _value(veil, block["content"], before)}
        case {"type": "tool_result"}:
            return {**block, "content": [_block(veil, inner, before) for inner in block["content"]]}
    return block


def _value(veil: Veil, value: Any, before: str) -> Any:
    if isinstance(value, dict):
        return {key: _value(veil, item, before) for key, item in value.items()}
    if isinstance(value, list):
        return [_value(veil, item, before) for item in value]
    for entry in veil if isinstance(value, str) else ():
        value = entry.over(value, before)
    return value
