"""Sorting the ways a model call fails into those worth another try and those that are final."""

import contextlib
import re
from dataclasses import dataclass
from datetime import timedelta
from email.utils import parsedate_to_datetime

import anthropic
import httpx2
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from schemas.base import now
from schemas.cycle_log import ModelTrouble
from schemas.text import headline

# The journal has these failures in full, so Temporal need not log a traceback for each.
_EXPECTED = ApplicationErrorCategory.BENIGN
_OUT_OF_MONEY = re.compile(r"spend(ing)?[ _](limit|cap)|usage (limits?|threshold)|credit balance", re.I)
_TOO_LONG = re.compile(r"too long|context (window|size|length|limit)|exceed_context|too many tokens", re.I)
# An error in mid-stream arrives with status 200, so only its type says what it is.
_STATUS_OF_TYPE = {
    "invalid_request_error": 400,
    "authentication_error": 401,
    "billing_error": 402,
    "permission_error": 403,
    "not_found_error": 404,
    "rate_limit_error": 429,
}


class ModelFailure(ApplicationError):
    """Final for this model and step. Workflows tell the kinds apart by `type`."""

    def __init__(self, trouble: ModelTrouble, message: str) -> None:
        super().__init__(message, type=trouble, non_retryable=True, category=_EXPECTED)
        self.trouble = trouble


class TryAgain(ApplicationError):
    """Temporal runs the activity again after the delay; its finished calls are then read from the journal."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(
            message, type="TryAgain", next_retry_delay=timedelta(seconds=seconds), category=_EXPECTED
        )


@dataclass(frozen=True)
class Diagnosis:
    trouble: ModelTrouble
    message: str
    retry_after: float | None = None
    hung: bool = False


class Stalled(Exception):
    """The connection lives, but no part of a reply comes over it."""


def diagnose(error: Exception, model: str) -> Diagnosis:
    if isinstance(error, Stalled) or any(isinstance(e, httpx2.ReadTimeout) for e in (error, error.__cause__)):
        what = "only keep-alive pings" if isinstance(error, Stalled) else "nothing"
        message = f"{model} hangs: it sent {what} for too long (see models.silence_seconds)."
        return Diagnosis("unavailable", message, hung=True)
    if not isinstance(error, anthropic.APIStatusError):
        detail = "no answer in time" if isinstance(error, TimeoutError) else headline(str(error), 200)
        return Diagnosis("unavailable", f"{model} is not answering ({detail or type(error).__name__}).")
    detail_of = error.body.get("error") if isinstance(error.body, dict) else None
    details = detail_of if isinstance(detail_of, dict) else {}
    status = (
        _STATUS_OF_TYPE.get(str(details.get("type")), 529) if error.status_code == 200 else error.status_code
    )
    said = f"{status}: {details.get('message') or error.message}"
    if status == 402 or (status < 500 and _OUT_OF_MONEY.search(str(error.body))):
        return Diagnosis(
            "billing", f"The provider's spend limit is reached ({said}). Raise it, or add credit."
        )
    if status in (401, 403):
        return Diagnosis("denied", f"The provider refused the API key ({said}). Check ANTHROPIC_API_KEY.")
    if status == 413 or (status in (400, 500) and _TOO_LONG.search(str(error.body))):
        return Diagnosis("too_long", f"The prompt is too long for {model} ({said}).")
    if status == 404:
        hint = "Check [models] in config.toml, and ANTHROPIC_BASE_URL."
        return Diagnosis("unconfigured", f"The model {model} was not found ({said}). {hint}")
    if status in (408, 409, 429) or status >= 500:
        wait = _seconds(error.response.headers.get("retry-after", ""))
        return Diagnosis("unavailable", f"{model} is overloaded or unavailable ({said}).", wait)
    return Diagnosis("invalid", f"The provider refused the request ({said}).")


def _seconds(retry_after: str) -> float | None:
    if re.fullmatch(r"\d{1,9}(\.\d+)?", retry_after):
        return float(retry_after)
    with contextlib.suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(retry_after) - now()).total_seconds())
    return None
