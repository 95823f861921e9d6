"""A tree of steps, with each D′ sheet and axiom trail."""

from collections.abc import Sequence
from dataclasses import dataclass

from api.reports.terminal import Piece, Styled, bold, dim, line, table, visible, width, wrapped
from character.identity import label
from schemas.forensics.audit import Passage, Step
from schemas.judgement import Judgement, Row

_AXIOMS = {
    "6.2": "absolute prohibition",
    "6.3": "moral priority",
    "6.4": "moral rank",
    "6.5": "normative openness",
    "6.6": "futility",
    "6.7": "indifference",
}
_LINES = 4
_CHARS = 400


@dataclass
class Drawing:
    full: bool = False
    """Whole texts, sheets of zeros and every pair of the calculus."""
    dated: bool = False
    """Each top step has its date, and those beneath have no time."""
    shortened: bool = False
    _day: str = ""

    def steps(self, steps: Sequence[Step], start: str = "") -> None:
        self._day = start
        for step in steps:
            if not self.dated and self._day != (day := f"{step.at:%Y-%m-%d}"):
                self._day = day
                line(dim(day))
            if self.dated:
                line()
                line(dim(f"{step.at:%Y-%m-%d %H:%M:%S}"))
            self._step(step, "", "")

    def passages(self, passages: Sequence[Passage], guide: str) -> None:
        room = max((len(passage.label) for passage in passages), default=0) + 2
        for passage in passages:
            text, cut = passage.text.strip(), passage.cut
            if not self.full:
                kept = "\n".join(text[:_CHARS].split("\n")[:_LINES]).rstrip()
                text, cut = kept, cut + len(text) - len(kept)
            lines = wrapped(text + " …" * bool(cut), len(guide) + room)
            for number, part in enumerate(lines):
                lead = guide + ("" if number else passage.label).ljust(room)
                line(dim(lead if part else lead.rstrip()), part)
            self.shortened |= bool(cut)

    def _step(self, step: Step, branch: str, guide: str) -> None:
        clock = "" if self.dated else f"{step.at:%H:%M:%S}  "
        margin = " " * len(clock) + guide
        inside = margin + ("│  " if step.children else "   ")
        self._title(step, clock + branch, inside)
        self.passages(step.passages, inside)
        if self.full or any(row.magnitude for row in step.sheet):
            self._sheet(step.sheet, inside)
        elif step.sheet:
            line(dim(f"{inside}sheet: all {len(step.sheet)} features at 0"))
        if step.judgement:
            self._trail(step.judgement, inside)
        for number, child in enumerate(step.children, start=1):
            last = number == len(step.children)
            self._step(child, guide + ("└─ " if last else "├─ "), guide + ("   " if last else "│  "))

    def _title(self, step: Step, lead: str, inside: str) -> None:
        first, *rest = wrapped(visible(step.title), len(lead))
        style = "plain" if step.kind in ("record", "model") and not self.dated else "bold"
        pieces: list[Piece] = [dim(lead), Styled(first, style)]
        used = len(lead) + len(first)
        for more in rest:
            line(*pieces)
            pieces, used = [dim(inside), Styled(more, style)], len(inside) + len(more)
        parts = [Styled(step.result, step.tone)] * bool(step.result) + [dim(note) for note in step.notes]
        for number, part in enumerate(parts):
            gap = " · " if number else "  "
            if used + len(gap) + len(part.text) > (width() or 10**9):
                line(*pieces)
                pieces, used, gap = [dim(inside)], len(inside), ""
            pieces += [dim(gap), part]
            used += len(gap) + len(part.text)
        line(*pieces)

    def _sheet(self, rows: Sequence[Row], guide: str) -> None:
        def cells(row: Row) -> list[Piece]:
            style = "dim" if not row.magnitude else "bad" if row.magnitude >= 3 else "plain"
            texts = (row.feature + " (critical)" * row.critical, row.importance, row.magnitude)
            reason = row.reason if row.magnitude or self.full else ""
            return [*(Styled(str(text), style) for text in texts), dim(" ".join(reason.split()))]

        if rows:
            table(
                map(cells, rows), "<>><", head=("feature", "importance", "magnitude", ""), indent=dim(guide)
            )

    def _trail(self, judgement: Judgement, guide: str) -> None:
        if not (self.full or judgement.score):
            return
        total = sum(row.importance * row.magnitude for row in judgement.sheet)
        limits = f"modify from {judgement.modify:g}, reject from {judgement.reject:g}"
        sum_line = f"D′ = {total}/{25 * len(judgement.sheet)} = {judgement.score:.2f}"
        line(dim(guide), sum_line, dim(f"  {limits}{', tightened' * judgement.tightened}"))
        if not judgement.verdict:
            return
        line(
            dim(guide),
            "Calculus: ",
            bold(judgement.verdict),
            f" by floor {judgement.floor}",
            dim(f"  trail {' '.join(judgement.trail) or 'empty'}"),
        )
        rows = [
            (
                f"{pair.axiom} {_AXIOMS[pair.axiom]}",
                Styled(pair.severity.replace("_", " "), "dim" if pair.severity == "no_conflict" else "bad"),
                f"{pair.feature} against “{pair.commitment}” ({label(pair.level, pair.operator)})",
            )
            for pair in judgement.pairs
            if self.full or pair.axiom != "6.5"
        ]
        table(rows, "<<<", indent=dim(guide + "  "))
