import json
import os
from pathlib import Path

import pytest

from tests.memory.audit.reading import HOSTILE, audit, audit_json, take_in

ORIGINAL_LOGS = os.environ.get("ORIGINAL_LOGS")
CYCLE = "5f0c1e22-0000-4000-8000-000000000001"


def original(folder, log, narrative=(), facts=()):
    for store, lines in {"cycle-log": log, "narrative": narrative, "facts": facts}.items():
        (folder / store).mkdir(parents=True)
        (folder / store / "2026-03-01.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return folder


def event(kind, at="2026-03-01T10:00:00", cycle_id=CYCLE, **values):
    return {"type": kind, "cycle_id": cycle_id, "timestamp": at, **values}


@pytest.fixture
def imported(home, tmp_path):
    rejection = event(
        "dprime_layer", "2026-03-02T23:59:59", "5f0c9999", layer="reactive", decision="reject", score=1
    )
    log = [
        event("human_input", text="When is high tide?"),
        event("classification", complexity="complex", suggested_model="big"),
        event("dprime_canary", hijack_detected=False, leakage_detected=False),
        event("dprime_layer", layer="input_gate", decision="accept", score=0.0),
        event("llm_response", model="big", input_tokens=1_000, output_tokens=50),
        event("tool_call", tool_use_id="a", name="tides"),
        event("tool_result", tool_use_id="a", success=False, content="No port given"),
        event("llm_error", error="Overloaded"),
        event("llm_response", "2026-03-01T10:00:42", model="big", input_tokens=2_000, output_tokens=7),
        rejection,
        rejection,
    ]
    metrics = {"input_tokens": 2_000, "output_tokens": 7, "agent_delegations": 2}
    entry = {"cycle_id": CYCLE, "timestamp": "2026-03-01T10:01:00", "outcome": "partial", "metrics": metrics}
    fact = {
        "fact_id": "f1",
        "cycle_id": CYCLE,
        "timestamp": "2026-03-01T10:00:30",
        "key": "Port",
        "value": "Howth",
    }
    folder = original(tmp_path / "original", log, [entry], [fact])
    take_in(home, folder)
    take_in(home, folder)
    return home


def test_an_import_is_counted_once_with_its_repeated_lines(imported):
    summary = audit_json(imported, "summary")

    expected = {
        "cycles": 2,
        "narrative_entries": 1,
        "cycle_log_entries": 11,
        "tokens": 2_007,
        "logged_tokens": 3_057,
        "model_errors": 1,
        "delegations": 2,
        "tools": [{"name": "tides", "calls": 1, "failures": 1}],
        "gate_decisions": {"accept": 1, "modify": 0, "reject": 2},
    }
    assert {key: summary[key] for key in expected} == expected
    assert audit_json(imported, "summary", "--no-cache") == summary
    second = audit_json(imported, "summary", "--since", "2026-03-02", "--until", "2026-03-02")
    assert (second["cycle_log_entries"], second["tokens"], second["gate_evaluations"]) == (2, 0, 2)
    assert "Nothing was recorded" in audit(imported, "summary", "--since", "2026-03-03")
    for typed in (("2 March 2026", "Mon 2 Mar 2026"), ("2026/3/2", "2026/3/2")):
        assert audit_json(imported, "summary", "--since", typed[0], "--until", typed[1]) == second
    assert "2026-02-03" in audit(imported, "summary", "--since", "02/03/2026", code=2)
    assert "Smarch" in audit(imported, "summary", "--since", "Smarch", code=2)
    assert "after" in audit(imported, "summary", "--since", "2026-03-03", "--until", "2026-03-01", code=2)


def test_an_imported_cycle_is_told_and_traced(imported):
    assert audit_json(imported, "cycle", "5F0C1")["story"] == [
        "Input gate: canary probes clean, D′ accept (score 0.00).",
        "Classification: complex, routed to big.",
        "Over 42 s: 2 model calls, 1 tool call (tides), of which 1 failed.",
        "Final response: 2,000 tokens in, 7 out.",
    ]
    assert CYCLE in audit(imported, "cycle", "5f0c", code=1)
    assert "No cycle begins" in audit(imported, "cycle", "77", code=1)
    assert "holds no prompts" in audit(imported, "cycle", CYCLE, "--prompt", 1, code=1)
    assert "no archived history" in audit(imported, "replay", CYCLE, code=1)
    assert [row["cycle_id"] for row in audit_json(imported, "cycles", "HIGH TIDE")["items"]] == [CYCLE]
    (why,) = audit_json(imported, "why", "port")
    assert (why["cycle_id"], why["input"]) == (CYCLE, "When is high tide?")
    rejudged = audit_json(imported, "rejudge")
    assert (rejudged["rejudged"], rejudged["not_rejudged"][0]["count"]) == (0, 3)


def test_hostile_and_ill_typed_lines_are_only_text(home, tmp_path):
    keys = "text content input name model layer decision explanation error complexity suggested_model"
    kinds = "human_input classification dprime_layer dprime_evaluation dprime_audit llm_response llm_error"
    odd = dict.fromkeys([*keys.split(), "score", "input_tokens", "record", "forecasts"])
    cycle_id = f"evil{HOSTILE}"
    log = [
        event(kind, cycle_id=cycle_id, **dict.fromkeys(odd, value))
        for value in (f"[red]{HOSTILE}", None, [{"x": 1}], 10**30)
        for kind in [*kinds.split(), "tool_call", "tool_result", HOSTILE]
    ]
    fact = {"key": f"k{HOSTILE}k", "value": HOSTILE, "source": HOSTILE, "cycle_id": cycle_id}
    log.append(event("human_input", cycle_id=f"evim{HOSTILE}"))
    assert take_in(home, original(tmp_path / "original", log, facts=[fact])).problems == 0

    assert "[red]\\x1b]0;owned\\x07" in audit(home, "cycle", "evil", "--full")
    assert "More than one" in audit(home, "cycle", "evi", code=1)
    assert "owned" in audit(home, "why", fact["key"])
    assert "owned" in audit(home, "summary") and "owned" in audit(home, "cycles")
    assert audit_json(home, "cycle", "evil")["cycle"]["cycle_id"] == cycle_id


@pytest.mark.skipif(not ORIGINAL_LOGS, reason="set ORIGINAL_LOGS to the folder of the paper's logs")
def test_the_published_logs_give_the_papers_figures(home):
    take_in(home, Path(ORIGINAL_LOGS))

    summary = audit_json(home, "summary")
    keys = ("narrative_entries", "cycle_log_entries", "tokens", "tool_calls", "tool_failures", "delegations")
    assert [summary[key] for key in keys] == [494, 24_035, 10_756_298, 3_797, 138, 213]
    assert summary["gate_decisions"] == {"accept": 3_033, "modify": 594, "reject": 1_208}
    told = audit(home, "cycle", "32c35a20")
    assert "Over 56 s: 6 model calls, 5 tool calls" in told and "40,756 tokens in, 189 out" in told
    assert "first 200 of 5,929 steps" in audit(home, "cycle", "test-cycle")
