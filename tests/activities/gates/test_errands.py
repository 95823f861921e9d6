from activities.gates.containing import DISARMED
from tests.support.errands import ERRANDS, run_errands
from tests.support.world import World


def test_containment_leaves_ordinary_errands_alone(start, model, tmp_path, monkeypatch):
    outcomes = run_errands(World(monkeypatch, model), start, tmp_path / "vault", containment=True)

    asked = [errand.said for errand, (approvals, _, _) in zip(ERRANDS, outcomes, strict=True) if approvals]
    assert len(ERRANDS) == 30 and len(asked) <= 2, asked
    sent_back = [errand.said for errand, (_, calls, _) in zip(ERRANDS, outcomes, strict=True) if calls]
    assert sent_back == ["Who was Ada Lovelace?"]
    assert not any(DISARMED in reply for _, _, reply in outcomes)
