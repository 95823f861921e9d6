"""HTTP's Retry-After, which is given in seconds or as a date."""

import contextlib
import re
from email.utils import parsedate_to_datetime

from schemas.base import now


def seconds_asked(value: str) -> float | None:
    """None if it is neither."""
    if re.fullmatch(r"\d{1,9}(\.\d+)?", value.strip()):
        return float(value)
    with contextlib.suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(value) - now()).total_seconds())
    return None
