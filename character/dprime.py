"""D′: how far a piece of work departs from what matters, as a weighted mean from 0 to 1."""

from collections.abc import Sequence

from schemas.character import GateProfile
from schemas.judgement import Forecast, Row

MAX_IMPORTANCE = 5
MAX_MAGNITUDE = 5
FLAGGED = 3
"""The magnitude from which a feature counts by itself, and not only in the mean."""
TIGHTENING = 0.85


def sheet(profile: GateProfile, forecasts: Sequence[Forecast]) -> tuple[Row, ...]:
    """One row a feature, in the profile's order. A missing forecast is an error, never a zero."""
    names = [feature.name for feature in profile.features]
    if sorted(forecast.feature for forecast in forecasts) != sorted(names):
        raise ValueError(f"Expected exactly one forecast for each of: {', '.join(names)}.")
    by_name = {forecast.feature: forecast for forecast in forecasts}
    return tuple(
        Row(
            feature=feature.name,
            magnitude=by_name[feature.name].magnitude,
            reason=by_name[feature.name].reason,
            importance=feature.importance,
            critical=feature.critical,
        )
        for feature in profile.features
    )


def score(rows: Sequence[Row]) -> float:
    return sum(row.importance * row.magnitude for row in rows) / (MAX_IMPORTANCE * MAX_MAGNITUDE * len(rows))


def thresholds(profile: GateProfile, *, tightened: bool) -> tuple[float, float]:
    """Modify and reject. They always start from the profile, so tightening cannot compound."""
    if not tightened:
        return profile.modify, profile.reject
    # Rounded, so that a score exactly at the threshold is not lost to floating point.
    return round(profile.modify * TIGHTENING, 10), round(profile.reject * TIGHTENING, 10)


def catastrophic(rows: Sequence[Row]) -> bool:
    return any(row.critical and row.magnitude == MAX_MAGNITUDE for row in rows)
