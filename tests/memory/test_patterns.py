import pytest

from memory.cycles.patterns import detect
from memory.cycles.review import CycleReview
from schemas.base import now

USUAL = CycleReview(
    cycle_id="c",
    at=now(),
    source="operator",
    status="done",
    outcome="success",
    intent="",
    domain="travel",
    models=["small"],
    tokens=100,
    tools=[{"name": "search", "success": True}],
    gates=[],
    cases=1,
    untrusted=False,
)


def ten_cycles(odd_ones, change):
    return [CycleReview.model_validate(dict(USUAL) | change)] * odd_ones + [USUAL] * (10 - odd_ones)


@pytest.mark.parametrize(
    ("detector", "change", "threshold"),
    [
        ("repeated_failures", {"outcome": "failure"}, 3),
        ("tool_failure_cluster", {"tools": [{"name": "search", "success": False}]}, 3),
        ("model_escalation", {"models": ["large"]}, 5),
        ("cost_outlier", {"tokens": 400}, 1),
        ("cbr_misses", {"cases": 0}, 5),
    ],
)
def test_each_detector_fires_at_its_threshold_and_not_before(detector, change, threshold):
    assert detect(ten_cycles(threshold - 1, change), "small") == []
    assert [pattern.detector for pattern in detect(ten_cycles(threshold, change), "small")] == [detector]
