import json

import httpx2
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from schemas.cycle_log import MAX_MESSAGE_CHARS
from tests.support.agents import TOKEN, eventually


def test_every_api_route_needs_the_token(agent):
    paths = agent.http.get("/api/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path.startswith("/api")]
    assert len(routes) > 10
    with httpx2.Client(base_url=agent.url) as stranger:
        for header in (
            {},
            {"Authorization": "Bearer"},
            {"Authorization": f"Bearer {TOKEN}x"},
            {"Authorization": b"Bearer \xff"},
        ):
            assert {
                stranger.request(method, path, headers=header, content="{").status_code
                for method, path in routes
            } == {401}
        assert stranger.get("/healthz").status_code == 200
    with pytest.raises(InvalidStatus, match="401"):
        connect(agent.url.replace("http", "ws") + "/api/events")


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


def test_a_message_too_long_for_the_model_fails_alone(agent, model):
    assert agent.ask("🧭" * MAX_MESSAGE_CHARS)["status"] == "failed"
    assert agent.ask("x " * (MAX_MESSAGE_CHARS // 2))["status"] == "done"
    assert len(model.seen()[-1].said) == MAX_MESSAGE_CHARS
