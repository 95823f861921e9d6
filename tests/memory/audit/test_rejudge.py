import json

import pytest

from character.identity import load_identity
from character.judge import judge
from schemas.cycle_log import ToolCall
from schemas.gates import GateVerdict
from schemas.judgement import Forecast
from tests.memory.audit.reading import audit, audit_json, released_home, writing


@pytest.fixture
def clone(tmp_path):
    return released_home(tmp_path / "clone")


def changes(home, *words):
    return [(c["gate"], c["was"], c["would_be"]) for c in audit_json(home, "rejudge", *words)["changed"]]


def test_thresholds_and_the_calculus_can_be_tried(clone):
    assert changes(clone) == []
    assert changes(clone, "--reject", 0.05) == [("output", "modify", "reject")]
    assert changes(clone, "--no-calculus", "--gate", "tool") == [("tool", "reject", "accept")]
    assert changes(clone, "--no-calculus", "--until", "2020-01-01") == []
    assert "above" in audit(clone, "rejudge", "--modify", 0.6, "--reject", 0.5, code=2)
    assert "above 0" in audit(clone, "rejudge", "--modify", "nan", code=2)


def test_an_edited_character_counts_from_a_file_a_folder_or_the_home(clone, tmp_path):
    character = json.loads((clone.identity / "character.json").read_text())
    for commitment in character["highest_endeavour"]:
        if "operator's authority" in commitment["description"]:
            commitment["level"] = "ETIQUETTE"
    draft = tmp_path / "drafts" / "character.json"
    draft.parent.mkdir()
    draft.write_text(json.dumps(character), encoding="utf-16")
    looser = [("tool", "reject", "accept")]

    assert changes(clone, "--identity", draft) == changes(clone, "--identity", draft.parent) == looser
    draft.replace(clone.identity / "character.json")
    assert changes(clone) == looser
    assert "holds neither" in audit(clone, "rejudge", "--identity", draft.parent, code=1)


def test_a_new_feature_is_named_as_the_reason_for_not_rejudging(clone):
    with (clone.identity / "gates.toml").open("a") as gates:
        gates.write('\n[output.features.rudeness]\ndescription = "It is rude."\nimportance = 2\n')

    result = audit_json(clone, "rejudge", "--gate", "output")

    assert result["rejudged"] == 0
    assert {"reason": "No forecast was recorded for rudeness, at the output gate.", "count": 2} in result[
        "not_rejudged"
    ]


def test_a_specialists_profile_tightening_and_a_last_chance_are_kept(home):
    with writing(home) as memory:
        with (home.identity / "gates.toml").open("a") as gates:
            gates.write("\n[agents.strict]\nmodify = 0.01\nreject = 0.9\n[agents.edgy]\nmodify = 0.18\n")
        identity = load_identity(home.identity)
        for name, agent, tightened, magnitude, decision in (
            ("profile", "strict", False, 1, "modify"),
            ("tightened", "edgy", True, 1, "modify"),
            ("last-chance", "strict", False, 1, "reject"),
        ):
            forecasts = [
                Forecast(feature=f.name, magnitude=magnitude) for f in identity.profile("tool").features
            ]
            judgement = judge(identity, "tool", forecasts, agent=agent, tightened=tightened)
            forgetful = judge(identity, "tool", forecasts, agent=agent if tightened else None)
            assert (judgement.decision, forgetful.decision) == ("modify", "accept")
            call = ToolCall(
                id=f"{name}/call", cycle_id=name, tool_use_id="1", name="t", input={}, agent=agent
            )
            verdict = GateVerdict(
                **{"id": name, "cycle_id": name, "parent_id": call.id, "step": "turn-1.1", "gate": "tool"},
                **{"decision": decision, "layer": "scorer", "reason": "", "config_hash": ""},
                text=memory.blobs.put("t {}"),
                judgement=judgement,
            )
            memory.librarian.write_all([call, verdict])

    result = audit_json(home, "rejudge")

    assert (result["rejudged"], result["changed"]) == (3, [])
    assert [was for _, was, _ in changes(home, "--modify", 0.5)] == ["modify", "modify", "reject"]
