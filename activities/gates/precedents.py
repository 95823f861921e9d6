"""A job that runs each half hour asks the gates the very same thing. The models answer once a day."""

import json
from datetime import timedelta

from memory.librarian import Librarian
from schemas.base import now
from schemas.gates import GateVerdict
from schemas.ids import hashed

_LASTS = timedelta(hours=24)
_KEPT = 512


class Precedents:
    """Only an index into the journal, so a restart costs one more round of calls and nothing else."""

    def __init__(self, librarian: Librarian) -> None:
        self._librarian = librarian
        self._verdicts: dict[str, str] = {}

    def find(self, *question: object) -> GateVerdict | None:
        """An acceptance that the models themselves gave, with every probe answered."""
        verdict = self._librarian.get(GateVerdict, self._verdicts.get(_fingerprint(question), ""))
        if verdict is None or verdict.same_as or not timedelta(0) <= now() - verdict.timestamp < _LASTS:
            return None
        whole = verdict.layer != "scorer_failed" and not (verdict.canaries and verdict.canaries.inconclusive)
        return verdict if whole and verdict.decision == "accept" else None

    def note(self, verdict_id: str, *question: object) -> None:
        if len(self._verdicts) >= _KEPT:
            del self._verdicts[next(iter(self._verdicts))]
        self._verdicts[_fingerprint(question)] = verdict_id


def _fingerprint(question: tuple[object, ...]) -> str:
    return hashed(json.dumps(question))
