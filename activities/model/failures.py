"""Sorting the ways a model call fails into those worth another try and those that are final."""

import contextlib
import re
from dataclasses import dataclass, replace
from datetime import timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import httpx2
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.model.setup import ANTHROPIC, Endpoint, shown
from activities.proxies import proxy_for
from schemas.base import now
from schemas.cycle_log import ModelTrouble
from schemas.services.models import PRESETS
from schemas.text import headline

# The journal has these failures in full, so Temporal need not log a traceback for each.
_EXPECTED = ApplicationErrorCategory.BENIGN
_OUT_OF_MONEY = re.compile(
    r"spend(ing)?[ _](limit|cap)|usage (limits?|threshold)|credit balance"
    r"|insufficient[ _](quota|balance|credit)",
    re.I,
)
_TOO_LONG = re.compile(
    r"(prompt|input|request|messages?|conversation) (is |are )?too long|context[ _](window|size|length|limit)"
    r"|exceed_context|too many tokens|number of tokens allowed|maximum model length",
    re.I,
)
_BAD_KEY = re.compile(r"api[ _-]key", re.I)
_NO_TOOLS = re.compile(r"(not|that) support (tool|function)|enable-auto-tool-choice|requires --jinja", re.I)
_NO_SUCH_MODEL = re.compile(
    r"model.{0,80}(not found|not exist|not loaded)|(invalid|unknown|not a valid) model|no models? loaded",
    re.I,
)
_ABOUT_HISTORY = re.compile(
    r"messages\W{1,4}\d|tool_use|tool_result|tool_call|signature|roles must alternate|surrogate",
    re.I,
)
_ABOUT_SET_UP = re.compile(
    r"(unsupported|unknown|unrecognized) (parameter|value|field|name|request argument)|extra inputs|header"
    r"|organi[sz]ation|account|region|location|retention|deprecated|\btools\W{1,4}\d|not supported",
    re.I,
)
_STATUS_OF_TYPE = {
    "invalid_request_error": 400,
    "authentication_error": 401,
    "billing_error": 402,
    "permission_error": 403,
    "not_found_error": 404,
    "rate_limit_error": 429,
    "insufficient_quota": 402,
    "context_length_exceeded": 400,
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
    complaint: str = ""
    """All that the server said against the request, which another form of it might meet."""
    about_history: bool = False
    said: str = ""


class Stalled(Exception):
    """The connection lives, but no part of a reply comes over it."""


class NotAModel(Exception):
    """A web page came in place of a reply."""


def diagnose(error: Exception, model: str, endpoint: Endpoint | None = None) -> Diagnosis:
    """Reads the errors of both SDKs, which have the same attributes."""
    endpoint = endpoint or Endpoint("", "anthropic", ANTHROPIC, "ANTHROPIC_API_KEY")
    if isinstance(error, Stalled) or any(isinstance(e, httpx2.ReadTimeout) for e in (error, error.__cause__)):
        what = "only keep-alive pings" if isinstance(error, Stalled) else "nothing"
        message = f"{model} hangs: it sent {what} for too long (see models.silence_seconds)."
        return Diagnosis("unavailable", message, hung=True)
    if isinstance(error, NotAModel):
        message = f"{endpoint.url} answered with a web page, not as a model. Check {endpoint.setting}."
        return Diagnosis("unconfigured", message)
    body, status = getattr(error, "body", None), getattr(error, "status_code", None)
    if body is None and status is None:
        cause = error.__cause__ or error
        detail = "no answer in time" if isinstance(error, TimeoutError) else headline(str(cause), 200)
        through = f" through the proxy {shown(proxy)}" if (proxy := proxy_for(endpoint.address)) else ""
        message = f"{model} is not answering at {endpoint.url}{through} ({detail or type(cause).__name__})."
        return Diagnosis("unavailable", message)
    details = _details(body)
    if status in (None, 200):
        status = _status_in(details)
    said = f"{status}: {headline(str(details.get('message') or error), 600)}"
    found = _sort(status, said, str(body), model, endpoint)
    if found.trouble == "unavailable" and (response := getattr(error, "response", None)) is not None:
        found = replace(found, retry_after=_seconds(response.headers.get("retry-after", "")))
    # llama.cpp and Ollama answer 500 to a request that they cannot take, and OpenRouter 404.
    return (
        replace(found, complaint=str(body)[:4_000], said=said)
        if status in (400, 404, 413, 422, 500)
        else found
    )


def _sort(status: int, said: str, body: str, model: str, endpoint: Endpoint) -> Diagnosis:
    if status == 402 or (status < 500 and _OUT_OF_MONEY.search(body)):
        return Diagnosis(
            "billing", f"The provider's spend limit is reached ({said}). Raise it, or add credit."
        )
    if status in (400, 401, 403, 404) and re.search(r"workspace.id|scoped to a workspace", body, re.I):
        hint = "Set ANTHROPIC_WORKSPACE_ID to the workspace's id, or use a key that belongs to one workspace."
        return Diagnosis("denied", f"The provider needs a workspace for this key ({said}). {hint}")
    if status in (401, 403) or (status == 400 and _BAD_KEY.search(body)):
        hint = (
            f"Check {endpoint.key_env}" if endpoint.key_env else f"Set providers.{endpoint.provider}.key_env"
        )
        return Diagnosis("denied", f"The provider refused the API key ({said}) at {endpoint.url}. {hint}.")
    if status == 413 or (status in (400, 422, 500) and _TOO_LONG.search(body)):
        return Diagnosis("too_long", f"The prompt is too long for {model} ({said}).")
    if status in (400, 404, 422, 500) and _NO_TOOLS.search(body):
        hint = "Choose a model that can, or turn tool calling on in its server."
        return Diagnosis("unconfigured", f"{model} cannot call tools ({said}). {hint}")
    if status in (404, 405) or (status in (400, 422) and _NO_SUCH_MODEL.search(body)):
        hint = f"Check [models] in config.toml, and {endpoint.setting}."
        if not endpoint.provider and (prefix := model.partition(":")[0]) in PRESETS:
            hint = f"To use the provider {prefix}, add the line [providers.{prefix}] to config.toml."
        return Diagnosis(
            "unconfigured", f"The model {model} was not found at {endpoint.url} ({said}). {hint}"
        )
    if status in (408, 409, 429) or status >= 500:
        return Diagnosis("unavailable", f"{model} is overloaded or unavailable ({said}).")
    refused = f"The provider refused the request ({said})."
    if _ABOUT_HISTORY.search(body):
        return Diagnosis("invalid", refused, about_history=True)
    if _ABOUT_SET_UP.search(body):
        return Diagnosis("unconfigured", f"{refused} Check the account, and {model} at {endpoint.url}.")
    return Diagnosis("invalid", refused)


def _details(body: object) -> dict[str, Any]:
    """The error's own object, however the server wraps it."""
    if isinstance(body, list) and body:
        return _details(body[0])
    if isinstance(body, dict):
        return _details(body["error"]) if body.get("error") else body
    return {"message": body}


def _status_in(details: dict[str, Any]) -> int:
    """An error in mid-stream arrives with status 200, so only its code or type says what it is."""
    code = str(details.get("code"))
    if re.fullmatch(r"[45]\d\d", code):
        return int(code)
    return _STATUS_OF_TYPE.get(code) or _STATUS_OF_TYPE.get(str(details.get("type")), 529)


def _seconds(retry_after: str) -> float | None:
    if re.fullmatch(r"\d{1,9}(\.\d+)?", retry_after):
        return float(retry_after)
    with contextlib.suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(retry_after) - now()).total_seconds())
    return None
