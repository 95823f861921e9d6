"""Ranking cases by six signals, and dropping those that are not relevant."""

import json
from collections import defaultdict
from collections.abc import Set
from datetime import datetime
from functools import lru_cache

from memory.experience import case_index
from memory.librarian import Librarian
from memory.search.documents import Blend
from memory.search.engine import Engine, Match
from memory.search.words import query_terms, spellings
from schemas.base import now
from schemas.cases import Case, CaseHit, Problem, Signals
from schemas.retrieval import RetrievalSettings
from schemas.text import well_formed

_KEYWORD, _ENTITY, _INTENT = 1.0, 0.25, 0.25
"""Keywords say what the problem was. An entity or an intent says only which instance of it."""
_SAME_STEM = 0.5
"""What a label is worth when only its stem is named: "report" may not mean "reporting"."""
_RARE_KEYWORD = 1 / 3
_LONE_WORD = 0.27
"""Just under the default floor: the meaning must agree a little too, for "flat" may be a note or a home."""
_HALF_LIFE_DAYS = 30


class CaseSearch:
    def __init__(self, librarian: Librarian, engine: Engine, settings: RetrievalSettings) -> None:
        self._librarian, self._engine, self._settings = librarian, engine, settings

    def search(self, text: str, domain: str | None, k: int | None) -> list[CaseHit]:
        k = self._settings.k if k is None else max(k, 0)
        text, domain = well_formed(text), case_index.domain_key(well_formed(domain or ""))
        terms = query_terms(text)
        weights = vars(self._settings.signal_weights)
        blend = Blend(weights["index"], weights["embedding"], weights["field"], weights["utility"])
        hidden = case_index.of_suppressed_episodes(self._librarian)
        matches, wording = self._engine.matches(
            "cases", text, terms, k, favour=domain.split()[:8], without=hidden, blend=blend
        )
        cases = case_index.load(self._librarian, (match.key for match in matches))
        asked, rare, spelled = set(terms), wording.rare(), spellings(text)
        relevant = [
            (match, case)
            for match in matches
            if (case := cases[match.key]).state == "active"
            and (relevance := _relevance(match, case.problem, asked, rare)) > 0
            and relevance >= self._settings.relevance_floor
        ]
        if not relevant:
            return []
        domains = {domain: 1.0} if domain else self._likely_domains(wording.sought())
        fields = [_field(case.problem, asked, spelled) for _, case in relevant]
        best_field = max(_KEYWORD, *fields)
        moment, scored = now(), []
        for (match, case), field in zip(relevant, fields, strict=True):
            signals = _signals(case, match, field / best_field, domains, moment)
            score = sum(weights[name] * value for name, value in signals.items()) / sum(weights.values())
            scored.append((round(score, 6), signals, case))
        scored.sort(key=lambda hit: hit[0], reverse=True)
        return [
            CaseHit(id=case.id, score=score, signals=Signals(**signals), case=case)
            for score, signals, case in scored[:k]
        ]

    def _likely_domains(self, terms: list[str]) -> dict[str, float]:
        """A cycle has only the message, so its words vote for the domains in which cases have used them."""
        rows = self._librarian.query(
            """
            SELECT domain, cases, sum(cases) OVER (PARTITION BY term) FROM case_domains
            WHERE cases > 0 AND term IN (SELECT value FROM json_each(?))
            """,
            [json.dumps(terms)],
        )
        votes: defaultdict[str, float] = defaultdict(float)
        for domain, cases, total in rows:
            # Squared, so that a word that is at home everywhere has little say; + 1, for a word seen once.
            votes[domain] += (cases / (total + 1)) ** 2
        votes.pop("", None)
        best = max(votes.values(), default=1.0)
        return {domain: vote / best for domain, vote in votes.items()}


def _signals(
    case: Case, match: Match, field: float, domains: dict[str, float], moment: datetime
) -> dict[str, float]:
    age_days = max(0.0, (moment - case.timestamp).total_seconds() / 86_400)
    return {
        "index": match.words,
        "embedding": match.meaning,
        "field": field,
        "recency": 2 ** (-age_days / _HALF_LIFE_DAYS),
        "domain": domains.get(case_index.domain_key(case.problem.domain), 0.0),
        "utility": case.usage.utility,
    }


def _relevance(match: Match, problem: Problem, asked: Set[str], rare: Set[str]) -> float:
    labels = _phrases(problem.keywords + problem.entities)
    named = sum(label <= asked for label in labels)
    # A long message is mostly about other things, so it counts too if it names much of the case.
    share = named / len(labels) if named > 1 else 0.0
    # People word the same problem differently each time, and may repeat only the one word that names it.
    for keyword in _phrases(problem.keywords):
        if keyword <= asked and keyword & rare:
            share = max(share, _LONE_WORD if len(keyword) == 1 and match.embedded else _RARE_KEYWORD)
    return match.relevance(share)


def _field(problem: Problem, asked: Set[str], spelled: Set[str]) -> float:
    """Each label that the query names counts once, however many words it has and however rare they are."""
    weighted = ((problem.keywords, _KEYWORD), (problem.entities, _ENTITY), ([problem.intent], _INTENT))
    return sum(
        weight * (1.0 if words <= spelled else _SAME_STEM)
        for labels, weight in weighted
        for stems, words in _phrases(labels).items()
        if stems <= asked
    )


def _phrases(labels: list[str]) -> dict[frozenset[str], frozenset[str]]:
    """Each label's terms, with its words as they are spelled."""
    return {stems: words for stems, words in (_phrase(label[:200]) for label in labels) if stems}


@lru_cache(maxsize=8_192)
def _phrase(label: str) -> tuple[frozenset[str], frozenset[str]]:
    return frozenset(query_terms(label)), frozenset(spellings(label))
