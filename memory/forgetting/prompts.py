"""Every prompt passes here on its way to a model. The journal's own records stay as they were written."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from memory.context.transcripts import Transcripts
from memory.forgetting.veil import Hidden, hidden
from memory.librarian import Librarian
from memory.search.words import terms
from schemas.cycle_log import CycleFinished, CycleStarted, Message
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from schemas.transcript import Block, Prompt, Turn

Veil = tuple[Hidden, ...]

_MOST_CLEARED = 1_000
_MOST_OUTDATED = 100
_RETIRED = """
    SELECT old.id, max(later.time) AS ended, max(later.operation = 'clear') AS cleared
    FROM fact_operations AS old JOIN fact_operations AS later ON later.plain = old.plain
    WHERE old.operation = 'write' AND later.operation != 'superseded' AND later.time <= ?
        AND (later.time, later.seq) > (old.time, old.seq) AND old.id NOT IN (SELECT id FROM live_facts)
        AND old.seq IN (SELECT seq FROM fact_operations WHERE plain = old.plain ORDER BY seq DESC LIMIT 20)
    GROUP BY old.id ORDER BY ended DESC
"""
# Counting the few later ones spares walking through all the earlier.
_UP_TO = """
    SELECT (SELECT max(time) FROM fact_operations WHERE time <= :until),
        (SELECT count(*) FROM fact_operations) - (SELECT count(*) FROM fact_operations WHERE time > :until)
"""
_UNTOLD = """
    SELECT 1 FROM (SELECT id FROM fact_operations WHERE operation = 'write' ORDER BY seq DESC LIMIT 1) latest
    JOIN records AS fact ON fact.store = 'facts' AND fact.id = latest.id
    WHERE NOT EXISTS (SELECT 1 FROM records WHERE store = 'narrative' AND id = fact.cycle_id)
"""


class Forgetting:
    def __init__(self, librarian: Librarian, transcripts: Transcripts) -> None:
        self._librarian, self._transcripts = librarian, transcripts
        self._of_cycle = lru_cache(64)(self._for_cycle)
        self._as_of = lru_cache(4)(self._build)
        self._entry = lru_cache(2 * _MOST_CLEARED)(self._hidden)
        self._turn = lru_cache(4_096)(self._veiled_turn)

    def veiled(self, prompt: Prompt, cycle_id: str, *, steady: bool) -> Prompt:
        """`steady` is for a react loop, whose prefix must not change under its thinking and its cache."""
        if not (veil := self._of_cycle(cycle_id) if steady else self._for_cycle(cycle_id, steady=False)):
            return prompt
        same = _Same(veil)
        pairs = zip([None, *prompt.messages], prompt.messages, strict=False)
        return prompt.model_copy(
            update={"messages": [self._turn(same, digest, before) for before, digest in pairs]}
        )

    def _for_cycle(self, cycle_id: str, steady: bool = True) -> Veil:
        started = self._librarian.get(CycleStarted, f"{cycle_id}/started") if steady else None
        until, count = self._librarian.query(
            _UP_TO, {"until": started.timestamp.timestamp() if started else float("inf")}
        )[0]
        if not count:
            return ()
        # A cycle's entry comes after its facts, and tells of them in words of its own.
        untold = bool(self._librarian.query(_UNTOLD))
        message = self._librarian.get(Message, cycle_id)
        return tuple(
            entry
            for entry, ended in self._as_of(until, count, untold)
            # What the operator says again, they want heard.
            if not (
                message
                and message.source == "operator"
                and ended < message.timestamp.timestamp()
                and entry.over(message.text) != message.text
            )
        )

    def _build(self, until: float, *versions: object) -> list[tuple[Hidden, float]]:
        rows = self._librarian.query(_RETIRED, [until])
        rows = [
            *[row for row in rows if row["cleared"]][:_MOST_CLEARED],
            *[row for row in rows if not row["cleared"]][:_MOST_OUTDATED],
        ]
        found: dict[tuple[str, str], tuple[Hidden, float]] = {}
        for row in rows:
            fact = self._librarian.require(Fact, row["id"])
            if fact.scope == "ephemeral" or (fact.scope == "session" and not row["cleared"]):
                continue
            told = self._librarian.has(NarrativeEntry.store, fact.cycle_id or "")
            if entry := self._entry(fact.id, bool(row["cleared"]), self._standing(fact), told):
                found.setdefault((fact.key, fact.value), (entry, row["ended"]))
        return list(found.values())

    def _standing(self, fact: Fact) -> str:
        """The values that still hold and share a word with it. What is in one of them is not hidden."""
        words = " OR ".join(f'"{term}"' for term in list(dict.fromkeys(terms(fact.value[:500])))[:20])
        sql = "SELECT id FROM fact_words JOIN live_facts ON seq = fact_words.rowid "
        sql += "WHERE fact_words MATCH ? ORDER BY rank LIMIT 20"
        rows = self._librarian.query(sql, [words]) if words else []
        return "\n".join(self._librarian.require(Fact, row["id"]).value[:2_000] for row in rows)

    def _hidden(self, fact_id: str, cleared: bool, standing: str, told: bool) -> Hidden | None:
        fact = self._librarian.require(Fact, fact_id)
        return hidden(fact.key, fact.value, cleared, self._sources(fact.cycle_id or ""), standing)

    def _sources(self, cycle_id: str) -> Iterator[str]:
        if message := self._librarian.get(Message, cycle_id):
            yield message.text
        if finished := self._librarian.get(CycleFinished, f"{cycle_id}/finished"):
            yield finished.reply
        if entry := self._librarian.get(NarrativeEntry, cycle_id):
            yield from (entry.summary, entry.intent, ", ".join(entry.keywords))

    def _veiled_turn(self, same: "_Same", digest: str, before: str | None) -> str:
        turn = self._transcripts.turn(digest)
        # Its signature covers it, and it was written with the veil already on.
        if turn.blocks("thinking") or turn.blocks("redacted_thinking"):
            return digest
        asked = self._transcripts.turn(before).text if before else ""
        veiled = Turn(role=turn.role, content=[_block(same.veil, block, asked) for block in turn.content])
        return digest if veiled == turn else self._transcripts.save(veiled)


class _Same:
    """A veil as a cache's key. Its hash is worked out once, and not for every turn."""

    def __init__(self, veil: Veil) -> None:
        self.veil, self._hash = veil, hash(veil)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other._hash == self._hash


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
