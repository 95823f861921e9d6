from activities.gates.containing import DISARMED
from tests.support.errands import ERRANDS, run_errands
from tests.support.world import World


def test_containment_leaves_ordinary_errands_alone(start, model, tmp_path, monkeypatch):
    outcomes = run_errands(World(monkeypatch, model), start, tmp_path / "vault", containment=True)

    asked = [errand.said for errand, (approvals, _, _) in zip(ERRANDS, outcomes, strict=True) if approvals]
    assert len(ERRANDS) == 30 and len(asked) <= 2, asked
    assert sum(sent_back for _, sent_back, _ in outcomes) == 1
    assert not any(DISARMED in reply for _, _, reply in outcomes)
