"""Sorting the ways a model call fails into those worth another try and those that are final."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain
from typing import Any

import httpx2
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.model.setup import ANTHROPIC, Endpoint, shown
from activities.runtime.proxies import proxy_for
from activities.runtime.retry_after import seconds_asked
from schemas.cycle_log import ModelTrouble
from schemas.services.presets import PRESETS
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
    r"|exceed_context|too many tokens|number of tokens allowed|maximum model length|\bn_ctx\b",
    re.I,
)
_BAD_KEY = re.compile(r"api[ _-]key", re.I)
_NO_TOOLS = re.compile(r"(not|that) support (tool|function)|enable-auto-tool-choice|requires --jinja", re.I)
_NO_SUCH_MODEL = re.compile(
    r"model.{0,80}(not found|not exist|not loaded)|(invalid|unknown|not a valid) model|no models? loaded",
    re.I,
)
_ABOUT_HISTORY = re.compile(
    r"(messages|\binput)\W{1,4}\d|tool_use|tool_result|tool_call|function.call|signature|roles must alternate"
    r"|surrogate",
    re.I,
)
_ABOUT_AN_ITEM = re.compile(r"item with id", re.I)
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
    "rate_limit_exceeded": 429,
    "invalid_prompt": 400,
}
_WAIT_IN_WORDS = re.compile(
    r"(?:try again|retry) in (?:(\d{1,4})m(?!s))?(?:(\d{1,9}(?:\.\d+)?) ?(ms|s))?", re.I
)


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
    rate_limited: bool = False
    """It is well, and has said when it will take the next call."""
    per_minute: int | None = None
    """The calls that it takes, if it named that."""
    no_route: bool = False
    """The server does not have this API."""


class Refused(Exception):
    """An error that came with status 200, in a form that the SDK does not raise."""

    def __init__(self, body: object) -> None:
        self.body = body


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
    if found.trouble == "unavailable":
        headers = getattr(getattr(error, "response", None), "headers", {})
        found = replace(found, retry_after=_wait(headers, details))
        found = _rate_limit(found, details, said, model) if status == 429 else found
    if status in (404, 405) and not (_NO_SUCH_MODEL.search(str(body)) or _ABOUT_AN_ITEM.search(str(body))):
        found = replace(found, no_route=True)
    # llama.cpp and Ollama answer 500 to a request that they cannot take, and OpenRouter 404.
    return (
        replace(found, complaint=str(body)[:4_000], said=said)
        if status in (400, 404, 405, 413, 422, 500)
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
    known = _STATUS_OF_TYPE.get(code) or _STATUS_OF_TYPE.get(str(details.get("type")))
    # LM Studio gives neither.
    wrong = any(words.search(str(details.get("message"))) for words in (_TOO_LONG, _NO_TOOLS, _NO_SUCH_MODEL))
    return known or (400 if wrong else 529)


def _rate_limit(found: Diagnosis, details: dict[str, Any], said: str, model: str) -> Diagnosis:
    """Google names the quotas that were exceeded. It suggests a short wait even for that of a day."""
    exceeded = [each for each in _google(details, "violations") if isinstance(each, list)]
    quotas = {
        str(quota.get("quotaId")): str(quota.get("quotaValue"))
        for quota in chain.from_iterable(exceeded)
        if isinstance(quota, dict)
    }
    if any("PerDay" in name for name in quotas):
        message = f"{model} has used up its quota for the day, or has none on this plan ({said})."
        return replace(found, message=message, retry_after=math.inf)
    named = (
        int(limit) for name, limit in quotas.items() if "RequestsPerMinute" in name and limit.isdecimal()
    )
    return replace(
        found,
        message=f"{model} is at its rate limit ({said}).",
        rate_limited=found.retry_after is not None,
        per_minute=min(named, default=None),
    )


def _wait(headers: Mapping[str, str], details: dict[str, Any]) -> float | None:
    """Seconds, wherever the server has put them."""
    if (milliseconds := seconds_asked(headers.get("retry-after-ms", ""))) is not None:
        return milliseconds / 1_000
    named = [
        headers.get("retry-after", ""),
        *(str(d).removesuffix("s") for d in _google(details, "retryDelay")),
    ]
    waits = [seconds for seconds in map(seconds_asked, named) if seconds is not None]
    if (words := _WAIT_IN_WORDS.search(str(details.get("message")))) and (words[1] or words[2]):
        waits.append(60 * int(words[1] or 0) + float(words[2] or 0) / (1_000 if words[3] == "ms" else 1))
    # Google's field is rounded down, and its sentence is not.
    return max(waits, default=None)


def _google(details: dict[str, Any], key: str) -> list[object]:
    parts = details.get("details")
    return (
        [part[key] for part in parts if isinstance(part, dict) and key in part]
        if isinstance(parts, list)
        else []
    )
