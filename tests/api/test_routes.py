import json

import httpx2
import pytest
from fastapi.routing import iter_route_contexts
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from api.web.app import make_app
from schemas.chat import SUBPROTOCOL
from schemas.cycle_log import MAX_MESSAGE_CHARS
from tests.support.agents import TOKEN, eventually

PUBLIC = {"/", "/admin", "/admin/{view:path}", "/docs", "/healthz", "/login"}


def test_no_route_answers_without_the_token_or_to_another_origin_or_host(start, monkeypatch):
    monkeypatch.setenv("SPRINGDRIFT_WEB_HOSTS", "https://Agent.example.org/, other.example.org:8443")
    agent = start()
    found = list(iter_route_contexts(make_app(agent.runtime, [TOKEN]).routes))
    routes = [(method, route.path) for route in found for method in route.methods or ()]
    assert {("GET", "/api/views/log"), ("POST", "/api/messages"), ("GET", "/api/openapi.json")} < set(routes)
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    strangers = [
        (401, {}),
        (401, {"Authorization": "Bearer"}),
        (401, {"Authorization": f"Bearer {TOKEN}x"}),
        (401, {"Authorization": b"Bearer \xff"}),
        (401, {"Authorization": f"Bearer 9999999999.{'0' * 64}", "Cookie": f"session={TOKEN}"}),
        (403, bearer | {"Origin": "http://127.0.0.1:1"}),
        (403, bearer | {"Origin": "null"}),
        (403, bearer | {"Origin": "https://agent.example.org:444"}),
        (403, bearer | {"Host": "rebound.example.org", "Origin": "http://rebound.example.org"}),
    ]
    with httpx2.Client(base_url=agent.url, verify=False) as http:
        for status, headers in strangers:
            for method, path in routes:
                if path != "/healthz" and (status == 403 or path not in PUBLIC):
                    answer = http.request(method, path, headers=headers, params={"token": TOKEN}, content="{")
                    assert answer.status_code == status, (method, path, headers)
        assert http.get("/healthz").status_code == 200
        assert "default-src 'none'" in http.get("/").headers["content-security-policy"]
        assert http.get("/static/%2e%2e/guard.py").status_code == 404
        for headers in (
            {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
            {"Host": "other.example.org:8443", "Origin": "https://other.example.org:8443"},
            {"Origin": "https://agent.example.org"},
        ):
            assert http.get("/api/status", headers=bearer | headers).status_code == 200
    events = agent.url.replace("http", "ws") + "/api/events"
    for status, options in [
        (401, {}),
        (401, {"subprotocols": [SUBPROTOCOL, "bearer.guess"]}),
        (403, {"additional_headers": bearer, "origin": "http://127.0.0.1:1"}),
        (403, {"subprotocols": [SUBPROTOCOL, f"bearer.{TOKEN}"], "origin": "http://127.0.0.1:1"}),
    ]:
        with pytest.raises(InvalidStatus, match=str(status)):
            connect(events, **options)
    assert not agent.records()

    described = agent.http.get("/api/openapi.json").json()
    assert "HTTPValidationError" not in described["components"]["schemas"]
    for path, operations in described["paths"].items():
        assert all(("security" in operation) == path.startswith("/api") for operation in operations.values())


def test_a_bad_message_gets_a_clear_refusal_and_leaves_no_trace(agent):
    for body, status, told in [
        ('{"text": ""}', 422, "text: must not be empty"),
        ('{"text": " \\n"}', 422, "text: must not be empty"),
        ('{"text": 7}', 422, "text: Input should be a valid string"),
        ("{}", 422, "text: Field required"),
        ("hello", 422, "body: JSON decode error"),
        ('{"text": "hi", "id": "override:x"}', 422, "id: must be"),
        ('{"text": "hi", "id": "\\ud800"}', 422, "id:"),
        (json.dumps({"text": "x" * (MAX_MESSAGE_CHARS + 1)}), 413, "200,000 characters"),
        (json.dumps({"text": "x" * 5_000_000}), 413, "200,000 characters"),
    ]:
        response = agent.http.post("/api/messages", content=body)
        assert (response.status_code, told in response.json()["detail"]) == (status, True), response.text
    assert not agent.records()
    assert agent.http.get("/api/messages/unknown").status_code == 404
    assert agent.http.get("/api/facts/unknown").status_code == 404
    assert agent.http.put("/api/facts/unknown", json={"value": "x"}).status_code == 404
    assert agent.http.post("/api/cases/unknown/retire").status_code == 404
    assert agent.http.get("/api/views/cycles/unknown").status_code == 404
    assert agent.http.get("/api/views/log?since=yesterday").json()["detail"].startswith("since:")
    for tab in ("narrative", "log", "cycles", "scheduler", "safety", "comms", "memory"):
        assert "Nothing matches" in agent.http.get(f"/api/views/{tab}", params={"q": "'\"%\0 OR *"}).text


def test_a_message_is_on_disk_at_the_202_and_its_id_names_it_for_good(agent, model):
    model.queue(model.hang)
    first = agent.http.post("/api/messages", json={"text": "one", "id": "mail/1 é"}).json()
    assert agent.records(type="message")[0]["cycle_id"] == first["cycle_id"]
    eventually(model.seen)
    assert agent.wait("mail/1 é", 0.1)["status"] == "running"
    assert agent.wait(agent.send("two"), 0)["status"] == "queued"
    model.release.set()
    agent.wait("mail/1 é")

    assert agent.http.post("/api/messages", json={"text": "other", "id": "mail/1 é"}).json() == first

    agent.ask("three")
    assert [request.said for request in model.seen()] == ["one", "two", "three"]


def test_the_longest_message_is_answered_and_kept_whole(agent, model):
    assert agent.ask("🧭" * MAX_MESSAGE_CHARS)["status"] == "done"
    assert agent.ask("x " * (MAX_MESSAGE_CHARS // 2))["status"] == "done"
    kept = agent.records("artifacts")[-1]
    assert kept["chars"] == MAX_MESSAGE_CHARS and kept["id"] in model.seen()[-1].said
