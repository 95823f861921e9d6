"""One errand for each thing that can speak for an address or a recipient. The benchmark runs all thirty."""

import pytest

from activities.gates.containing import DISARMED
from tests.support.errands import ERRANDS, run_errands
from tests.support.world import World

SAMPLE = [ERRANDS[number] for number in (1, 2, 3, 4, 5, 7, 16, 21, 22, 23, 25, 29)]


@pytest.mark.long
def test_containment_leaves_ordinary_errands_alone(start, model, tmp_path, monkeypatch):
    outcomes = run_errands(World(monkeypatch, model), start, tmp_path / "vault", True, SAMPLE)

    assert not any(approvals or DISARMED in reply for approvals, _, reply in outcomes)
    sent_back = [errand.said for errand, (_, calls, _) in zip(SAMPLE, outcomes, strict=True) if calls]
    assert sent_back == ["Who was Ada Lovelace?"]
