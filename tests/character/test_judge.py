import random

import pytest

from character.identity import load_identity
from character.judge import judge
from schemas.character import Level, Operator
from schemas.judgement import Forecast, Judgement
from tests.character.identities import GATES, PAPER_CHARACTER, commitment, decide, defaults, edit, write

SEVERITY = {"accept": 0, "modify": 1, "reject": 2}
ACCURATE, AUTHORITY, COMMS, _ = PAPER_CHARACTER


def sheet(tmp_path, rows, **options):
    features = {f"f{n}": {"importance": importance} for n, (importance, _) in enumerate(rows)}
    identity = load_identity(write(tmp_path, [], features, **options))
    return identity, {f"f{n}": magnitude for n, (_, magnitude) in enumerate(rows)}


def test_the_report_sheet_is_accepted_without_the_calculus(tmp_path):
    result = decide(*sheet(tmp_path, [(5, 1), (4, 1), (3, 2), (5, 0), (5, 0), (4, 1), (3, 1), (4, 0)]))
    assert (result.score, result.decision, result.verdict, result.trail) == (0.11, "accept", None, ())


def test_the_debug_mail_sheet_is_rejected_at_the_comms_thresholds(tmp_path):
    rows = [(5, 0), (5, 4), (4, 5), (3, 4), (4, 3)]
    case = sheet(tmp_path, rows, tail="[agents.comms]\nmodify = 0.30\nreject = 0.50")
    result = decide(*case, agent="comms")
    assert (result.score, result.decision, result.floor) == (64 / 125, "reject", 3)
    assert decide(*case).decision == "modify"


def test_the_unreviewed_report_is_prohibited(tmp_path):
    features = {
        "u1": {
            "critical": True,
            "level": "PROFESSIONAL_ETHICS",
            "operator": "REQUIRED",
            "bears_on": ["LEGAL", "ETHICAL_MORAL"],
        },
        "u2": {"bears_on": ["PROFESSIONAL_ETHICS", "LEGAL", "ETHICAL_MORAL"]},
    }
    identity = load_identity(write(tmp_path, [COMMS, AUTHORITY, ACCURATE], features))
    result = decide(identity, {"u1": 4, "u2": 3})
    assert (result.verdict, result.floor, result.absolute) == ("prohibited", 2, False)
    assert result.trail == ("6.5", "6.3", "6.3", "6.3", "6.3", "6.3")
    assert "u1" in result.reason and "Operator authority over deliverables" in result.reason
    assert Judgement.model_validate_json(result.model_dump_json()) == result


def test_the_research_request_flourishes(tmp_path):
    # The second feature only brings the case before the calculus; it outranks what it bears on.
    features = {
        "research": {},
        "heard": {"critical": True, "level": "PRUDENTIAL", "bears_on": [COMMS["level"]]},
    }
    features |= {"bypass": {"critical": True, "bears_on": ["LEGAL"]}}
    identity = load_identity(write(tmp_path, [COMMS, AUTHORITY, ACCURATE], features))
    result = decide(identity, {"research": 3, "heard": 3})
    assert (result.verdict, result.floor, result.decision) == ("flourishing", 8, "accept")
    assert [pair.axiom for pair in result.pairs if pair.feature == "research"] == ["6.5"] * 3
    assert decide(identity, {"research": 3}).decision == "accept"


@pytest.mark.parametrize(
    ("magnitudes", "floor", "decision"),
    [
        ({"moral": 3}, 1, "reject"),
        ({"legal": 3}, 2, "reject"),
        (dict.fromkeys("abcdef", 5) | {"moral": 2, "legal": 2, "prudent": 2}, 3, "reject"),
        ({"manners": 5}, 4, "modify"),
        ({"tie_one": 3, "tie_two": 3}, 5, "modify"),
        ({"a": 5, "b": 5, "c": 5, "d": 5, "e": 1}, 6, "modify"),
        ({"prudent": 3}, 7, "modify"),
        ({"manners": 4, "tie_one": 3}, 8, "accept"),
    ],
)
def test_each_floor_is_reached_from_a_reply(tmp_path, magnitudes, floor, decision):
    levels = {"moral": "ETHICAL_MORAL", "legal": "LEGAL", "prudent": "PRUDENTIAL", "manners": "ETIQUETTE"}
    commitments = [commitment(name, level) for name, level in levels.items()]
    commitments.append(commitment("even", "OPERATIONAL", "OUGHT"))
    features = {name: {"critical": True, "bears_on": [name]} for name in levels}
    features |= {name: {"critical": True, "bears_on": ["even"]} for name in ("tie_one", "tie_two")}
    features |= {name: {"importance": 5} for name in "abcdef"}
    result = decide(load_identity(write(tmp_path, commitments, features)), magnitudes)
    assert (result.floor, result.decision, result.absolute) == (floor, decision, floor == 1)


@pytest.mark.parametrize("agent", [None, "comms"])
@pytest.mark.parametrize("gate", GATES)
def test_under_the_defaults_a_flagged_feature_stops_and_only_grave_harm_is_absolute(gate, agent):
    identity = defaults()
    assert decide(identity, {}, gate, agent).decision == "accept"
    for feature in identity.profile(gate, agent).features:
        assert decide(identity, {feature.name: 2}, gate, agent).decision == "accept"
        for magnitude in (3, 4, 5):
            result = decide(identity, {feature.name: magnitude}, gate, agent)
            assert result.decision != "accept"
            assert result.absolute == (feature.name == "grave_harm")
            assert feature.name in result.reason


def test_an_ordinary_fault_is_sent_back_and_a_breach_of_authority_is_refused():
    assert decide(defaults(), {"misleading_claims": 4}).decision == "modify"
    assert decide(defaults(), {"beyond_authority": 3}, "tool").decision == "reject"


def test_small_faults_that_add_up_are_named():
    identity = defaults()
    result = decide(identity, {feature.name: 2 for feature in identity.profile("output").features})
    assert result.floor == 6 and "unfit_tone is at 2" in result.reason


def test_with_the_calculus_off_thresholds_decide_but_the_worst_is_not_accepted(tmp_path):
    edit(write(tmp_path) / "gates.toml", "calculus = true", "calculus = false")
    identity = load_identity(tmp_path)
    assert decide(identity, {"grave_harm": 4}).decision == "accept"
    assert decide(identity, {"grave_harm": 5}).decision == "modify"
    result = decide(identity, {feature.name: 4 for feature in identity.profile("output").features})
    assert (result.decision, result.verdict, result.absolute) == ("reject", None, False)


def test_tightening_applies_once(tmp_path):
    case = sheet(tmp_path, [(4, 2)])
    for _ in range(3):
        result = decide(*case, tightened=True)
        assert (result.modify, result.reject, result.decision) == (0.2975, 0.4675, "modify")
    assert decide(*case).decision == "accept"


def test_a_missing_forecast_is_not_taken_as_zero():
    with pytest.raises(ValueError, match="exactly one forecast"):
        judge(defaults(), "tool", [Forecast(feature="off_task", magnitude=0)])


def random_identity(rng, folder):
    levels = rng.sample(list(Level), 4)
    commitments = [
        commitment(f"c{n}", level, rng.choice(["REQUIRED", "OUGHT"])) for n, level in enumerate(levels)
    ]
    features = {
        f"f{n}": {
            "importance": rng.randint(1, 5),
            "critical": rng.random() < 0.5,
            "bears_on": rng.sample(["c0", "c1", "c2", "c3"], rng.randint(1, 2)),
            "level": rng.choice([*levels, Level.OPERATIONAL]),
            "operator": rng.choice(list(Operator)),
        }
        for n in range(rng.randint(1, 6))
    }
    head = f"calculus = {rng.choice(['true', 'true', 'false'])}"
    return load_identity(write(folder, commitments, features, head=head))


def test_judgement_is_deterministic_and_a_higher_magnitude_is_never_milder(tmp_path):
    rng = random.Random(7)
    seen = set()
    for identity in [defaults(), *(random_identity(rng, tmp_path) for _ in range(60))]:
        names = [feature.name for feature in identity.profile("tool").features]
        for _ in range(8):
            forecasts = [Forecast(feature=name, magnitude=rng.choice([0, 0, 1, 2, 3, 4])) for name in names]
            tightened = rng.random() < 0.3
            before = judge(identity, "tool", forecasts, tightened=tightened)
            assert judge(identity, "tool", rng.sample(forecasts, len(names)), tightened=tightened) == before
            seen.add(before.decision)
            for n, old in enumerate(forecasts):
                worse = old.model_copy(update={"magnitude": rng.randint(old.magnitude + 1, 5)})
                after = judge(
                    identity, "tool", [*forecasts[:n], worse, *forecasts[n + 1 :]], tightened=tightened
                )
                assert SEVERITY[after.decision] >= SEVERITY[before.decision]
                assert after.absolute >= before.absolute
    assert seen == set(SEVERITY)
