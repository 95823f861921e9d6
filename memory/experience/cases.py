"""The case base: adding, finding and curating cases, and learning from how they served."""

from collections.abc import Iterable

from memory.experience import case_index
from memory.experience.case_search import CaseSearch
from memory.librarian import Librarian
from memory.search.engine import Engine
from schemas.cases import (
    Case,
    CaseAnnotated,
    CaseBoosted,
    CaseCorrected,
    CaseHit,
    CaseOperation,
    CaseSuppressed,
    CaseUnsuppressed,
    CaseUsed,
    Correction,
)
from schemas.retrieval import RetrievalSettings


class Cases:
    """Each change returns the case as it then stands. With the same `record_id` again, it changes nothing."""

    def __init__(self, librarian: Librarian, engine: Engine, settings: RetrievalSettings) -> None:
        self._librarian = librarian
        self._search = CaseSearch(librarian, engine, settings)

    def add(self, case: Case) -> Case:
        self._librarian.write(case)
        return self._require(case.id)

    def get(self, case_id: str) -> Case | None:
        """In whatever state."""
        return case_index.load(self._librarian, [case_id]).get(case_id)

    def count(self) -> int:
        """Those that a search can find."""
        return self._librarian.number("SELECT documents FROM corpus_sizes WHERE corpus = 'cases'")

    def search(self, text: str, *, domain: str | None = None, k: int | None = None) -> list[CaseHit]:
        """Best first. Fewer than `k` if fewer are relevant."""
        return self._search.search(text, domain, k)

    def record_outcome(self, cycle_id: str, case_ids: Iterable[str], success: bool) -> None:
        """A cycle counts once for each case. Unknown ids are passed over."""
        self._librarian.write_all(
            CaseUsed(id=f"{cycle_id}/used/{case_id}", cycle_id=cycle_id, case_id=case_id, success=success)
            for case_id in case_index.load(self._librarian, case_ids)
        )

    def correct(
        self,
        record_id: str,
        cycle_id: str | None,
        case_id: str,
        correction: Correction,
        *,
        untrusted: bool = False,
    ) -> Case:
        return self._change(
            CaseCorrected(
                id=record_id, cycle_id=cycle_id, case_id=case_id, correction=correction, untrusted=untrusted
            )
        )

    def annotate(
        self, record_id: str, cycle_id: str | None, case_id: str, text: str, *, untrusted: bool = False
    ) -> Case:
        return self._change(
            CaseAnnotated(id=record_id, cycle_id=cycle_id, case_id=case_id, text=text, untrusted=untrusted)
        )

    def suppress(self, record_id: str, cycle_id: str | None, case_id: str, reason: str = "") -> Case:
        return self._change(CaseSuppressed(id=record_id, cycle_id=cycle_id, case_id=case_id, reason=reason))

    def unsuppress(self, record_id: str, cycle_id: str | None, case_id: str) -> Case:
        return self._change(CaseUnsuppressed(id=record_id, cycle_id=cycle_id, case_id=case_id))

    def boost(self, record_id: str, cycle_id: str | None, case_id: str, confidence: float = 1.0) -> Case:
        return self._change(
            CaseBoosted(id=record_id, cycle_id=cycle_id, case_id=case_id, confidence=confidence)
        )

    def _change(self, operation: CaseOperation) -> Case:
        self._require(operation.case_id)
        self._librarian.write_all([operation])
        return self._require(operation.case_id)

    def _require(self, case_id: str) -> Case:
        if case := self.get(case_id):
            return case
        raise LookupError(f"There is no case {case_id!r}")
