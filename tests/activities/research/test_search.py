import asyncio
import json
from urllib.parse import parse_qsl, urlsplit

import pytest
from pydantic import ValidationError

from activities.tools.base import ToolError
from activities.web import search as searching
from schemas.services.research import SearchHit, WebSettings

KEY = "brave-" + "test-0123456789"
URL = "https://site.example/tides"


def search(query="tides & moon", count=5, recency=None, **settings):
    return asyncio.run(searching.search(query, count, recency, WebSettings(**settings)))


@pytest.fixture
def service(listen, monkeypatch):
    """Stands in for Brave or SearXNG, and gives the queued answers in turn."""

    class Service:
        answers, asked = [], []

    def answer(request):
        url = urlsplit(request.path)
        Service.asked.append((url.path, dict(parse_qsl(url.query)), request.headers["x-subscription-token"]))
        status, body, *headers = Service.answers.pop(0)
        return status, dict(headers), body if isinstance(body, bytes) else json.dumps(body).encode()

    Service.url = f"http://127.0.0.1:{listen(answer)}"
    monkeypatch.setattr(searching, "BRAVE_URL", f"{Service.url}/res/v1/web/search")
    monkeypatch.setenv("BRAVE_API_KEY", f"{KEY}\n")
    return Service


def brave_error(status, code):
    return status, {"type": "ErrorResponse", "error": {"status": status, "code": code}}


def test_brave_is_used_once_it_has_a_key_and_its_rate_limit_is_waited_out(service):
    found = {"title": "Tides &amp; <strong>moon</strong>", "url": URL, "description": "Twice\na day"}
    results = [found | {"page_age": "2024-05-06T10:00:00"}, found, found | {"url": "javascript:go()"}]
    service.answers += [
        (*brave_error(429, "RATE_LIMITED"), ("X-RateLimit-Reset", "0, 1419704")),
        (200, {"type": "search", "web": {"type": "search", "results": results}}),
        (200, {"type": "search", "query": {"original": "nothing"}}),
    ]
    hit = SearchHit(title="Tides & moon", url=URL, snippet="Twice a day", date="2024-05-06")
    assert search(recency="week") == [hit]
    path, asked, key = service.asked[1]
    assert (path, key) == ("/res/v1/web/search", KEY)
    assert {"q": "tides & moon", "count": "5", "freshness": "pw"}.items() <= asked.items()
    assert search() == []


def test_braves_failures_name_their_cause_and_its_key_follows_no_redirect(service):
    causes = {
        "check BRAVE_API_KEY": brave_error(422, "SUBSCRIPTION_TOKEN_INVALID"),
        "quota is used up": brave_error(429, "QUOTA_LIMITED"),
        "answered 302": (302, b"", ("Location", f"{service.url}/elsewhere")),
        "other than search results": (200, b"<html>"),
    }
    for cause, answer in causes.items():
        service.answers.append(answer)
        with pytest.raises(ToolError, match=cause):
            search()
    assert len(service.asked) == len(causes)


def test_searxng_comes_before_brave_and_is_not_sent_braves_key(service):
    results = [
        {"url": f"{URL}/{n}", "title": "Tides", "content": "", "publishedDate": None} for n in range(9)
    ]
    for ending in ("/searx", "/searx/", "/searx/search"):
        service.answers.append((200, {"results": results, "unresponsive_engines": []}))
        assert len(search(count=3, recency="month", searxng_url=service.url + ending)) == 3
        asked = {"q": "tides & moon", "format": "json", "time_range": "month"}
        assert service.asked.pop() == ("/searx/search", asked, None)
    causes = {
        r"add json to search\.formats": (403, b"Forbidden"),
        "engines failed.*CAPTCHA": (200, {"results": [], "unresponsive_engines": [["one", "CAPTCHA"]]}),
        "other than search results": (200, []),
    }
    for cause, answer in causes.items():
        service.answers.append(answer)
        with pytest.raises(ToolError, match=cause):
            search(searxng_url=service.url)


def test_with_no_key_the_library_searches(monkeypatch):
    from ddgs.base import BaseSearchEngine
    from ddgs.engines import ENGINES
    from ddgs.results import TextResult

    asked = []

    # The library's only engine, and one with no HTTP client.
    class Engine(BaseSearchEngine):
        name = provider = "stand-in"
        build_payload = None

        def __init__(self, **options):
            pass

        def search(self, query, **options):
            asked.append((query, options["timelimit"]))
            return [TextResult(title="Tides", href=URL, body="Twice a day")] if query == "tides" else None

    monkeypatch.setitem(ENGINES, "text", {"wikipedia": Engine, "grokipedia": Engine})
    assert search("tides", recency="day") == [SearchHit(title="Tides", url=URL, snippet="Twice a day")]
    assert asked[0] == ("tides", "d")
    with pytest.raises(ToolError, match="may be throttled"):
        search("nothing")
    assert searching.check_search(WebSettings())[0] == "note"
    assert asyncio.run(searching.try_search(WebSettings()))[0] == "note" and asked[-1][0] == "weather"


def test_the_live_check_makes_one_real_search(service):
    service.answers += [(200, {"web": {"results": [{"url": URL}]}}), (200, {}), (401, {})]
    found = [asyncio.run(searching.try_search(WebSettings())) for _ in range(3)]
    assert [status for status, _ in found] == ["ok", "note", "fail"] and "BRAVE_API_KEY" in found[2][1]


def test_a_provider_that_cannot_work_is_named():
    with pytest.raises(ToolError, match="BRAVE_API_KEY is not set"):
        search(search="Brave")
    assert searching.check_search(WebSettings(search="brave"))[0] == "fail"
    for settings in ({"search": "searxng"}, {"searxng_url": "localhost:8888"}):
        with pytest.raises(ValidationError, match="searxng_url"):
            WebSettings(**settings)


def test_a_long_query_is_cut_to_what_brave_takes_and_keeps_its_operators(service):
    service.answers += [(200, {}), (200, {})]
    search("a " * 70 + "site:site.example")
    search("tides " * 49 + "x" * 200)
    assert [asked["q"] for _, asked, _ in service.asked] == [
        "a " * 49 + "site:site.example",
        ("tides " * 49).strip(),
    ]


@pytest.mark.parametrize(("status", "cause"), [(429, "limiter"), (401, "login"), (502, "is failing")])
def test_searxngs_own_troubles_are_not_blamed_on_its_address(service, status, cause):
    service.answers.append((status, b""))
    with pytest.raises(ToolError, match=cause) as raised:
        search(searxng_url=service.url)
    assert "exact address" not in str(raised.value)
