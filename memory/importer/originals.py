"""The original's four kinds of line, as our records."""

import json
import re
from typing import Any, get_args

from memory.importer.lines import Fields
from schemas.cases import Case, Outcome, Problem, Solution
from schemas.cycle_log import ImportedEvent
from schemas.facts import Fact, Scope
from schemas.narrative import Metrics, NarrativeEntry, OutcomeStatus

_FROM_OUTSIDE = re.compile("mail|web|http", re.IGNORECASE)


def event(line: Fields, repeat: int) -> ImportedEvent:
    """`repeat` counts the identical lines so far, which are records in their own right."""
    original = dict(line.rest)
    cycle_id = line.text("cycle_id")
    if not cycle_id and not original.get("type"):
        raise ValueError("cycle_id and type are both missing")
    cycle_id = cycle_id or "imported"
    return ImportedEvent(
        id=f"{cycle_id}/imported/{line.digest}-{repeat}",
        timestamp=line.timestamp,
        cycle_id=cycle_id,
        parent_id=line.text("parent_cycle_id") or None,
        original=original,
    )


def entry(line: Fields) -> NarrativeEntry:
    cycle_id = line.required("cycle_id")
    line.take("timestamp")
    status: Any = line.text("outcome.status" if isinstance(line.rest.get("outcome"), dict) else "outcome")
    if status and status not in get_args(OutcomeStatus):
        line.keep("outcome.status", status)
    return NarrativeEntry(
        id=cycle_id,
        timestamp=line.timestamp,
        cycle_id=cycle_id,
        summary=line.text("summary"),
        intent=line.text("intent.classification" if isinstance(line.rest.get("intent"), dict) else "intent"),
        domain=line.text("intent.domain"),
        status=status.lower() if status.lower() in get_args(OutcomeStatus) else "partial",
        confidence=line.confidence("outcome.confidence", 0.5),
        assessment=line.text("outcome.assessment"),
        keywords=line.texts("keywords"),
        topics=line.texts("topics"),
        entities=line.texts(
            "entities.organisations" if isinstance(line.rest.get("entities"), dict) else "entities"
        ),
        locations=line.texts("entities.locations"),
        source="import",
        metrics=Metrics(
            input_tokens=line.count("metrics.input_tokens"),
            output_tokens=line.count("metrics.output_tokens"),
            tool_calls=line.count("metrics.tool_calls"),
            delegations=line.count("metrics.agent_delegations"),
            duration_ms=line.count("metrics.total_duration_ms"),
            model=line.text("metrics.model_used"),
        ),
        origin="import",
        thread_id=line.text("thread.thread_id") or None,
        extras=line.rest,
    )


def thread_name(entry: NarrativeEntry) -> str:
    thread = entry.extras.get("thread")
    name = thread.get("thread_name") if isinstance(thread, dict) else None
    return name if isinstance(name, str) else ""


def case(line: Fields) -> Case:
    line.take("timestamp")
    return Case(
        id=line.required("case_id"),
        timestamp=line.timestamp,
        problem=Problem(
            user_input=line.text("problem.user_input"),
            intent=line.text("problem.intent"),
            domain=line.text("problem.domain"),
            entities=line.texts("problem.entities"),
            keywords=line.texts("problem.keywords"),
            query_complexity=line.text("problem.query_complexity"),
        ),
        solution=Solution(
            approach=line.text("solution.approach"),
            tools_used=line.texts("solution.tools_used"),
            agents_used=line.texts("solution.agents_used"),
            steps=line.texts("solution.steps"),
        ),
        outcome=Outcome(
            status=line.text("outcome.status") or "partial",
            confidence=line.confidence("outcome.confidence", 0.5),
            assessment=line.text("outcome.assessment"),
            pitfalls=line.texts("outcome.pitfalls"),
        ),
        category=line.text("category") or None,
        source_narrative_id=line.text("source_narrative_id") or None,
        extras=line.rest,
    )


def fact(line: Fields) -> Fact:
    value, source = line.take("value"), line.text("source") or "import"
    if not isinstance(value, str | None):
        value = json.dumps(value, ensure_ascii=False)
    return Fact(
        id=line.text("fact_id") or f"imported-{line.digest}",
        timestamp=line.timestamp,
        cycle_id=line.text("cycle_id") or None,
        operation=_one_of(line, "operation", ("write", "clear", "superseded")),
        key=line.required("key"),
        value=value or "",
        scope=_one_of(line, "scope", get_args(Scope)),
        confidence=line.confidence("confidence", 1.0),
        source=source,
        untrusted=bool(_FROM_OUTSIDE.search(source)),
        imported=True,
        supersedes=line.text("supersedes") or None,
    )


def _one_of(line: Fields, path: str, options: tuple[str, ...]) -> Any:
    """The first option is the default."""
    word = line.text(path).strip().lower() or options[0]
    if word not in options:
        raise ValueError(f"{path} should be one of {', '.join(options)}, not {word[:40]!r}")
    return word
