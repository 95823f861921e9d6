"""The series of the audit charts, as static/charts.js takes them."""

import json
from collections.abc import Callable, Mapping

from schemas.audit import Day, Summary

_DECISIONS = {"accept": "good", "modify": "amber", "reject": "bad"}


def daily(summary: Summary) -> dict[str, str]:
    """By title."""

    def bars(series: Mapping[str, tuple[str, Callable[[Day], int]]]) -> str:
        drawn = [
            {"label": label, "tone": tone, "points": [(str(day.day), value(day)) for day in summary.days]}
            for label, (tone, value) in series.items()
        ]
        return json.dumps({"kind": "bar", "series": drawn})

    return {
        "Cycles a day": bars({"cycles": ("accent", lambda day: day.cycles)}),
        "Outcomes a day": bars(
            {
                "success": ("good", lambda day: day.outcomes.success),
                "partial": ("amber", lambda day: day.outcomes.partial),
                "failure": ("bad", lambda day: day.outcomes.failure),
            }
        ),
        "Tokens a day": bars(
            {"in": ("busy", lambda day: day.input_tokens), "out": ("violet", lambda day: day.output_tokens)}
        ),
    }


def dprime(summary: Summary) -> dict[str, str]:
    if not summary.dprime:
        return {}
    series = [
        {
            "label": decision,
            "tone": tone,
            "points": [
                (round(point.at.timestamp() * 1_000), round(point.score, 3))
                for point in summary.dprime
                if point.decision == decision
            ],
        }
        for decision, tone in _DECISIONS.items()
    ]
    shown, total = len(summary.dprime), summary.dprime_total
    title = "D′ of each scored verdict" if shown == total else f"D′ of {shown:,} of {total:,} scored verdicts"
    return {title: json.dumps({"kind": "scatter", "series": series})}
