"""The steps of a cycle that an original Springdrift logged."""

from typing import Any

from memory.audit.describe import describe
from memory.audit.original import Original
from memory.audit.steps import Telling, passages, tokens, tone_of
from schemas.cycle_log import Totals
from schemas.forensics.audit import LogEntry, Step, StepKind
from schemas.judgement import Row

_GATES = {
    "input_gate": "Input gate",
    "deterministic_input": "Input gate, by rule",
    "output_gate": "Output gate",
    "output_gate_normative": "Output gate, by the calculus",
    "dprime_input_evaluation": "Input gate",
}


def tell_imported(entries: list[LogEntry]) -> Telling:
    teller = _Teller()
    for entry in entries:
        teller.take(entry)
    return teller.finish(entries)


class _Teller:
    def __init__(self) -> None:
        self._told = Telling()
        self._steps = self._told.steps
        self._open_calls: dict[str, int] = {}
        self._reasons: dict[str, str] = {}
        self._first: dict[str, str] = {}

    def take(self, entry: LogEntry) -> None:
        self._entry, line = entry, Original(entry.record).part("original")
        match line.type if entry.type == "imported" else None:
            case None:
                self._add("record", entry.text)
            case "human_input":
                self._add("message", "Message", passages=passages(text=line.text("text")))
            case "classification":
                routed = f"routed to {line.text('suggested_model')}"
                self._add("classification", "Classification", line.text("complexity"), notes=[routed])
                self._first.setdefault("Classification", f"{line.text('complexity')}, {routed}")
            case "dprime_canary":
                fired = [kind for kind in ("hijack", "leakage") if line.values.get(f"{kind}_detected")]
                self._add("canary", "Canary probes", "fired" if fired else "clean", notes=fired)
                self._first.setdefault("canary", f"canary probes {'fired' if fired else 'clean'}")
            case "dprime_layer" | "dprime_evaluation" | "dprime_input_evaluation":
                self._gate(line)
            case "dprime_audit" if self._steps and self._steps[-1].kind == "gate":
                self._amend(-1, sheet=[self._row(row) for row in line.part("record").parts("per_feature")])
            case "llm_response":
                notes = [*filter(None, [line.text("model"), tokens(line.usage), line.text("stop_reason")])]
                said = passages(said=line.text("content"))
                self._add("model", "Model call", notes=notes, usage=line.usage, passages=said)
            case "llm_error":
                self._add("model", "Model call", "failed", passages=passages(error=line.text("error")))
            case "tool_call":
                self._open_calls[line.text("tool_use_id")] = len(self._steps)
                self._told.tools.append(line.text("name"))
                self._add(
                    "tool",
                    f"Tool {line.text('name')}",
                    "no result",
                    passages=passages(input=line.text("input")),
                )
            case "tool_result":
                self._result(line)
            case _:
                self._add("record", describe(entry.record))

    def finish(self, entries: list[LogEntry]) -> Telling:
        told, first = self._told, self._first
        usages = [step.usage for step in self._steps if step.usage]
        times = [entry.at for entry in entries if entry.type == "imported"]
        if gate := ", ".join(first[part] for part in ("canary", "Input gate") if part in first):
            told.opening.append(f"Input gate: {gate}.")
        if "Classification" in first:
            told.opening.append(f"Classification: {first['Classification']}.")
        told.final = usages[-1] if usages else None
        told.totals = Totals(
            model_calls=len(usages),
            input_tokens=sum(usage.input_tokens for usage in usages),
            output_tokens=sum(usage.output_tokens for usage in usages),
            tool_calls=len(told.tools),
            tool_failures=sum(step.kind == "tool" and step.result == "failed" for step in self._steps),
            elapsed_ms=round((times[-1] - times[0]).total_seconds() * 1_000) if times else 0,
        )
        return told

    def _gate(self, line: Original) -> None:
        layer, decision, score = line.text("layer"), line.text("decision").lower(), line.number("score")
        title = _GATES.get(line.type) or _GATES.get(layer) or f"Gate, {layer}"
        notes = [] if score is None else [f"D′ {score:.2f}"]
        if title.startswith("Input gate"):
            self._first.setdefault(
                "Input gate", f"D′ {decision}" + (f" (score {score:.2f})" if notes else "")
            )
        self._reasons = {row.text("feature"): row.text("rationale") for row in line.parts("forecasts")}
        forecasts = ", ".join(
            f"{row.text('feature')} {row.text('magnitude')}" for row in line.parts("forecasts")
        )
        last = self._steps[-1] if self._steps else None
        # An evaluation sums up the layer before it.
        if (
            line.type != "dprime_layer"
            and last
            and (last.kind, last.result, last.notes) == ("gate", decision, notes)
        ):
            self._amend(-1, passages=last.passages + passages(forecasts=forecasts))
        else:
            told = passages(reason=line.text("explanation"), forecasts=forecasts)
            self._add("gate", title, decision, notes=notes, passages=told)

    def _row(self, row: Original) -> Row:
        return Row(
            feature=row.text("name"),
            importance=row.count("importance"),
            magnitude=max(0, min(5, row.count("magnitude"))),
            critical=False,
            reason=self._reasons.get(row.text("name"), ""),
        )

    def _result(self, line: Original) -> None:
        result, content = "failed" if line.failed else "ok", passages(result=line.text("content"))
        if (at := self._open_calls.pop(line.text("tool_use_id"), None)) is None:
            self._add("tool", "Result of a call that was not logged", result, passages=content)
        else:
            self._amend(at, result=result, tone=tone_of(result), passages=self._steps[at].passages + content)

    def _add(self, kind: StepKind, title: str, result: str = "", **more: Any) -> None:
        entry, tone = self._entry, tone_of(result)
        self._steps.append(
            Step(id=entry.id, kind=kind, at=entry.at, title=title, result=result, tone=tone, **more)
        )

    def _amend(self, at: int, **changes: object) -> None:
        self._steps[at] = self._steps[at].model_copy(update=changes)
