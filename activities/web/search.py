"""Web search, by Brave, SearXNG or the keyless ddgs. A query goes to the chosen one and to no other."""

import asyncio
import html
import json
import os
import random
import re
from collections.abc import Iterable
from typing import Any

import httpx2

from activities.tools.base import ToolError
from activities.web import network
from schemas.base import CheckStatus
from schemas.services.research import Provider, Recency, SearchHit, WebSettings, is_http_url
from schemas.text import headline

BRAVE_URL = "https://api.search.brave.com/res/v1/web/search"
_NAMES = {"brave": "Brave", "searxng": "SearXNG", "ddgs": "The keyless search"}
_NO_KEY = 'web.search is "brave", and BRAVE_API_KEY is not set.'
_LARGEST_ANSWER = 5_000_000
_BRAVE_TRIES = 6
_BRAVE_WORDS = 50
_BRAVE_CHARS = 400
_HIGHLIGHT = re.compile(r"</?(?:strong|b|em)>")


def provider(settings: WebSettings) -> Provider:
    if settings.search != "auto":
        return settings.search
    return "searxng" if settings.searxng_url else "brave" if _brave_key() else "ddgs"


def check_search(settings: WebSettings) -> tuple[CheckStatus, str]:
    """For `doctor`. It sends nothing."""
    chosen = provider(settings)
    if chosen == "ddgs":
        return "note", "Search is keyless, and may be throttled. Set BRAVE_API_KEY or web.searxng_url."
    if chosen == "brave" and not _brave_key():
        return "fail", _NO_KEY
    return "ok", f"Search is by {_NAMES[chosen]}. No search was made."


async def try_search(settings: WebSettings) -> tuple[CheckStatus, str]:
    """For `doctor --live`: one real search. The keyless one is never promised to work, so it cannot fail."""
    chosen = provider(settings)
    try:
        hits = await search("weather", 3, None, settings)
    except ToolError as error:
        return "note" if chosen == "ddgs" else "fail", str(error)
    if not hits:
        return "note", f"{_NAMES[chosen]} answers, but found nothing for a common word."
    return "ok", f"{_NAMES[chosen]} answers, and finds pages."


async def search(query: str, count: int, recency: Recency | None, settings: WebSettings) -> list[SearchHit]:
    chosen = provider(settings)
    try:
        async with asyncio.timeout(settings.timeout_seconds):
            if chosen == "brave":
                hits = await _brave(query, count, recency)
            elif chosen == "searxng":
                hits = await _searxng(query, recency, settings.searxng_url)
            else:
                hits = await network.in_thread(lambda: _ddgs(query, count, recency))
    except TimeoutError:
        raise ToolError(
            f"{_NAMES[chosen]} did not answer in {settings.timeout_seconds:g} seconds (web.timeout_seconds)."
        ) from None
    except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
        cause = headline(str(error) or type(error).__name__, 200)
        raise ToolError(f"{_NAMES[chosen]} could not be reached: {cause}") from None
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError):
        raise ToolError(f"{_NAMES[chosen]} answered with something other than search results.") from None
    by_url: dict[str, SearchHit] = {}
    for hit in hits:
        by_url.setdefault(hit.url, hit)
    return list(by_url.values())[:count]


def _brave_key() -> str:
    return os.environ.get("BRAVE_API_KEY", "").strip()


async def _brave(query: str, count: int, recency: Recency | None) -> list[SearchHit]:
    if not (key := _brave_key()):
        raise ToolError(_NO_KEY)
    if not re.fullmatch(r"[!-~]+", key):
        raise ToolError("BRAVE_API_KEY holds a character that no key has. Copy it again.")
    asked = {
        "q": _within_braves_limits(query),
        "count": str(count),
        "text_decorations": "false",
        "result_filter": "web",
    }
    if recency:
        asked["freshness"] = f"p{recency[0]}"
    for _ in range(_BRAVE_TRIES):
        response, body = await _get(httpx2.URL(BRAVE_URL, params=asked), {"X-Subscription-Token": key})
        if response.status_code != 429 or b"QUOTA_LIMITED" in body:
            break
        # Searches made together overrun a plan of one a second. The first number is that window's.
        reset = re.match(r"\d+", response.headers.get("x-ratelimit-reset", ""))
        await asyncio.sleep(min(float(reset[0]) if reset else 1, 3) * random.uniform(1, 2))
    if response.status_code in (401, 403) or (response.is_error and b"SUBSCRIPTION_TOKEN_INVALID" in body):
        raise ToolError("Brave refused the key. The operator must check BRAVE_API_KEY.")
    if response.status_code in (402, 429):
        raise ToolError("Brave's rate limit or quota is used up.")
    if not response.is_success:
        raise ToolError(
            f"Brave answered {response.status_code}: {headline(body.decode(errors='replace'), 300)}"
        )
    # With nothing found, there is no `web`.
    return _hits((json.loads(body).get("web") or {}).get("results", []), "url", "description", "page_age")


def _within_braves_limits(query: str) -> str:
    """It refuses more than 50 words or 400 characters. The end is cut, but for operators such as `site:`."""
    words = query.split()
    while len(words) > 1 and (len(words) > _BRAVE_WORDS or len(" ".join(words)) > _BRAVE_CHARS):
        plain = [place for place, word in enumerate(words) if not re.match(r"-?[a-z]+:\S", word)]
        del words[plain[-1] if plain else -1]
    return " ".join(words)[:_BRAVE_CHARS]


async def _searxng(query: str, recency: Recency | None, server: str) -> list[SearchHit]:
    url, asked = httpx2.URL(server), {"q": query, "format": "json"}
    if recency:
        asked["time_range"] = recency
    url = url.copy_with(path=f"{url.path.rstrip('/').removesuffix('/search')}/search")
    response, body = await _get(url.copy_merge_params(asked), {})
    if response.status_code == 403:
        raise ToolError("SearXNG refused. The operator must add json to search.formats in its settings.yml.")
    if response.status_code == 429:
        raise ToolError(
            "SearXNG's limiter took this for a robot (429). The operator must set server.limiter to false"
            " in its settings.yml, or add this machine to pass_ip in its limiter.toml."
        )
    if response.status_code in (401, 407):
        raise ToolError(f"SearXNG wants a login ({response.status_code}). It goes into web.searxng_url.")
    if response.is_server_error:
        raise ToolError(
            f"SearXNG, or a proxy before it, is failing ({response.status_code}). Try again later."
        )
    if not response.is_success:
        raise ToolError(f"SearXNG answered {response.status_code}. Is web.searxng_url its exact address?")
    answer = json.loads(body)
    if not answer["results"] and (down := answer.get("unresponsive_engines")):
        raise ToolError(f"SearXNG found nothing, and some of its engines failed: {headline(str(down), 300)}")
    return _hits(answer["results"], "url", "content", "publishedDate")


def _ddgs(query: str, count: int, recency: Recency | None) -> list[SearchHit]:
    from ddgs import DDGS
    from ddgs.exceptions import DDGSException

    try:
        found = DDGS().text(query, max_results=count, timelimit=recency[0] if recency else None)
    except DDGSException as error:
        # It says the same when every engine has turned it away.
        raise ToolError(
            f"The keyless search gave nothing, and may be throttled: {headline(str(error), 200)}"
            " If this goes on, the operator can set BRAVE_API_KEY or web.searxng_url."
        ) from None
    return _hits(found, "href", "body", "date")


async def _get(url: httpx2.URL, headers: dict[str, str]) -> tuple[httpx2.Response, bytes]:
    """The operator chose this server, so it may be private. No redirect is followed: the key would go too."""
    headers = {"User-Agent": network.USER_AGENT, "Accept": "application/json", **headers}
    async with (
        httpx2.AsyncClient(verify=await network.in_thread(network.tls), timeout=None) as client,
        client.stream("GET", url, headers=headers) as response,
    ):
        return response, await network.read_body(response, _LARGEST_ANSWER, "The answer is larger than 5 MB.")


def _hits(results: Iterable[dict[str, Any]], url: str, snippet: str, date: str) -> list[SearchHit]:
    return [
        SearchHit(
            title=_plain(result.get("title"), 200),
            url=address,
            snippet=_plain(result.get(snippet), 500),
            date=_plain(result.get(date), 40).partition("T")[0],
        )
        for result in results
        if is_http_url(address := str(result.get(url))) and address.isprintable() and len(address) <= 2_000
    ]


def _plain(value: object, limit: int) -> str:
    return headline(html.unescape(_HIGHLIGHT.sub("", str(value or ""))), limit)
