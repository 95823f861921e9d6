"""Large content, kept out of the prompt and read back in pages."""

import hashlib
import math
from collections import Counter
from itertools import pairwise

from memory.blobs import Blobs
from memory.librarian import Librarian
from memory.search.words import query_terms, terms
from schemas.facts import Artifact

_STRIDE = 400


class Artifacts:
    def __init__(self, librarian: Librarian, blobs: Blobs) -> None:
        self._librarian = librarian
        self._blobs = blobs

    def store(self, cycle_id: str, step: str, title: str, text: str, untrusted: bool) -> Artifact:
        content = self._blobs.put(text)
        name = hashlib.sha256(f"{cycle_id}/{step}/{content}".encode()).hexdigest()[:16]
        return self._librarian.write(
            Artifact(
                id=f"art-{name}",
                cycle_id=cycle_id,
                title=title,
                content=content,
                chars=len(text),
                untrusted=untrusted,
            )
        )

    def read(self, artifact_id: str) -> tuple[Artifact, str]:
        artifact = self._librarian.require(Artifact, artifact_id)
        return artifact, self._blobs.get(artifact.content)


def best_passages(text: str, query: str, count: int) -> list[tuple[int, str]]:
    """Each with its offset, best first. Rare words count most, and words that stand as in the query twice."""
    sought = query_terms(query) or terms(query)
    pairs = set(pairwise(terms(query)))
    held = {at: terms(text[at : at + 2 * _STRIDE]) for at in range(0, len(text), _STRIDE)}
    uses = Counter(term for words in held.values() for term in set(words).intersection(sought))

    def score(at: int) -> tuple[float, int]:
        words = held[at]
        weights = {term: math.log(1 + len(held) / uses[term]) for term in uses.keys() & set(words)}
        together = sum(weights.get(term, 0) for pair in pairs.intersection(pairwise(words)) for term in pair)
        # Of two that overlap, the later one shows more of what follows the match.
        return sum(weights.values()) + together, at

    chosen: list[int] = []
    for weight, at in sorted(map(score, held), reverse=True):
        if weight and len(chosen) < count and all(abs(at - other) > _STRIDE for other in chosen):
            chosen.append(at)
    return [(max(0, at - 100), text[max(0, at - 100) : at + 3 * _STRIDE]) for at in chosen]
