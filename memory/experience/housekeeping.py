"""Merging duplicate cases and pruning worthless ones. Both are new records, which `unsuppress` undoes."""

import hashlib
import json
import struct
from dataclasses import dataclass
from datetime import datetime, timedelta

from memory.librarian import Librarian
from memory.search.documents import compact
from memory.search.words import terms
from schemas.cases import Case, CaseMerged, CasePruned, CaseUpkeep
from schemas.retrieval import RetrievalSettings

_WEIGHTS = {"keywords": 0.25, "input": 0.25, "approach": 0.15, "domain": 0.15, "entities": 0.1, "intent": 0.1}
_BANDS, _ROWS = 16, 4
"""MinHash: two cases that share 80% of their terms meet in some bucket 9,998 times in 10,000."""
_COMPARED = 16
"""A case is compared with at most this many others: those that it meets in the most buckets."""
_BATCH = 20

Fields = dict[str, set[str]]


@dataclass(frozen=True)
class _Entry:
    case: Case
    curated: bool
    fields: Fields


def housekeep(librarian: Librarian, settings: RetrievalSettings, run_id: str, now: datetime) -> CaseUpkeep:
    pruned = _prune(librarian, settings, run_id, now)
    merged: dict[str, str] = {}
    # Only cases that are new or changed since the last run are looked at.
    sql = "SELECT id FROM cases WHERE state = 'active' AND compared = 0 LIMIT ?"
    while batch := librarian.column(sql, [_BATCH]):
        for case_id in batch:
            with librarian.lock:
                merged |= _deduplicate(librarian, case_id, settings.dedup_threshold, run_id, now)
    compact(librarian)
    return CaseUpkeep(merged=merged, pruned=pruned)


def similarity(one: Fields, other: Fields) -> float:
    """Weighted Jaccard overlap, over the fields that either has. It is symmetric."""
    overlaps = {
        name: len(one[name] & other[name]) / len(either)
        for name in _WEIGHTS
        if (either := one[name] | other[name])
    }
    total = sum(_WEIGHTS[name] for name in overlaps)
    return sum(_WEIGHTS[name] * overlap for name, overlap in overlaps.items()) / total if total else 0.0


def fields_of(case: Case) -> Fields:
    problem = case.problem
    texts = {
        "keywords": " ".join(problem.keywords),
        "input": problem.user_input,
        "approach": " ".join([case.solution.approach, *case.solution.steps]),
        "domain": problem.domain,
        "entities": " ".join(problem.entities),
        "intent": problem.intent,
    }
    return {name: set(terms(text)) for name, text in texts.items()}


def _prune(librarian: Librarian, settings: RetrievalSettings, run_id: str, now: datetime) -> list[str]:
    with librarian.lock:
        ids = librarian.column(
            """
            SELECT id FROM cases
            WHERE state = 'active' AND status = 'failure' AND confidence < ? AND time < ? AND NOT curated
            AND json_array_length(body, '$.outcome.pitfalls') = 0
            """,
            (settings.prune_below_confidence, (now - timedelta(days=settings.prune_after_days)).timestamp()),
        )
        librarian.write_all(CasePruned(id=f"{run_id}/prune/{id}", timestamp=now, case_id=id) for id in ids)
    return ids


def _deduplicate(
    librarian: Librarian, case_id: str, threshold: float, run_id: str, now: datetime
) -> dict[str, str]:
    merged = {}
    buckets: list[int] = []
    for entry in _entries(librarian, [case_id]):
        buckets = _buckets(entry)
        near = librarian.column(
            "SELECT id FROM case_buckets WHERE bucket IN (SELECT value FROM json_each(?)) AND id != ?"
            " GROUP BY id ORDER BY count(*) DESC LIMIT ?",
            (json.dumps(buckets), case_id, _COMPARED),
        )
        for other in _entries(librarian, near):
            alike = round(similarity(entry.fields, other.fields), 9)
            loser, survivor = sorted((entry, other), key=_claim)
            if alike < threshold or loser.curated or _kind(entry.case) != _kind(other.case):
                continue
            gone, into = loser.case.id, survivor.case.id
            librarian.write(
                CaseMerged(
                    id=f"{run_id}/merge/{gone}", timestamp=now, case_id=gone, into=into, similarity=alike
                )
            )
            merged[gone] = into
            with librarian.transaction() as db:
                sql = "DELETE FROM case_buckets WHERE bucket = ? AND id = ?"
                db.executemany(sql, [(bucket, gone) for bucket in _buckets(loser)])
            if loser is entry:
                buckets = []
                break
    with librarian.transaction() as db:
        db.executemany("INSERT OR IGNORE INTO case_buckets VALUES (?, ?)", [(b, case_id) for b in buckets])
        db.execute("UPDATE cases SET compared = 1 WHERE id = ?", (case_id,))
    return merged


def _entries(librarian: Librarian, ids: list[str]) -> list[_Entry]:
    # The + keeps SQLite from reading every active case through the index on state.
    sql = "SELECT body, curated FROM cases WHERE id IN (SELECT value FROM json_each(?)) AND +state = 'active'"
    rows = librarian.query(sql, [json.dumps(ids)])
    cases = [(Case.model_validate_json(body), bool(curated)) for body, curated in rows]
    return [_Entry(case, curated, fields_of(case)) for case, curated in cases]


def _claim(entry: _Entry) -> tuple[bool, float, datetime, str]:
    return entry.curated, entry.case.outcome.confidence, entry.case.timestamp, entry.case.id


def _kind(case: Case) -> tuple[str, bool]:
    """A failure is no duplicate of a success, and untrusted text never joins a trusted case."""
    return case.outcome.status, case.untrusted


def _buckets(entry: _Entry) -> list[int]:
    size = _BANDS * _ROWS
    hashes = [
        struct.unpack(f"<{size}H", hashlib.shake_128(f"{name}:{term}".encode()).digest(2 * size))
        for name, held in entry.fields.items()
        for term in held
    ]
    least = [min(column) for column in zip(*hashes, strict=True)]
    bands = [
        (_kind(entry.case), start, least[start : start + _ROWS]) for start in range(0, len(least), _ROWS)
    ]
    return [int.from_bytes(hashlib.shake_128(repr(band).encode()).digest(7)) for band in bands]
