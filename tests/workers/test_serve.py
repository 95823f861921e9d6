"""`springdrift serve` as a real process, with its own Temporal server, killed at awkward moments."""

import os
import re
import shutil
import signal
import socket
import stat

import httpx2
import psutil
import pytest
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest

from tests.support.agents import TOKEN, configure, eventually
from tests.support.model import KEY, calls, error, text

NOTE = ("memory_write", {"key": "k", "value": "v"})
ANY_PORT = {"port": 0, "ui_port": 0}


def temporal_of(served):
    return eventually(lambda: [p for p in psutil.Process(served.process.pid).children() if alive(p)])[0]


def alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.long
def test_ten_messages_and_kill_9_in_mid_cycle(served, model):
    served.start()
    model.queue(text("re: message 0"), text("re: message 1"), calls(NOTE), model.hang)
    messages = [served.send(f"message {number}") for number in range(10)]
    eventually(lambda: len(model.seen()) == 4)
    left_behind = temporal_of(served)

    served.kill()
    assert alive(left_behind)
    served.start()

    replies = [served.wait(message)["reply"] for message in messages]
    assert replies == [f"re: message {n}" if n != 2 else "results: Saved k." for n in range(10)]
    finished = [record["cycle_id"] for record in served.records(type="cycle_finished")]
    assert finished == [served.home.cycle_id(message) for message in messages]
    assert len(model.seen()) == 12 and model.seen()[3].body == model.seen()[4].body
    assert (len(model.seen("classify")), len(model.seen("gate:tool")), len(served.records("facts"))) == (
        10,
        1,
        1,
    )
    assert not alive(left_behind)


@pytest.mark.long
def test_ask_restart_approve_twice_and_the_tool_runs_once(served, model):
    configure(served.home, temporal=ANY_PORT, authority={"tools": {"memory_write": "ask"}})
    served.start()
    model.queue(calls(NOTE))
    waiting = served.ask("save it")
    served.kill()
    served.start()

    approval = re.search(r"ap-\w+", served.command("approvals").stdout)[0]
    assert [served.command("approvals", "approve", approval).returncode for _ in range(2)] == [0, 0]

    assert served.finish(waiting["id"])["reply"] == "results: Saved k."
    assert len(served.records("facts")) == len(served.records(type="tool_result")) == 1


@pytest.mark.long
def test_everything_comes_back_from_the_journal_alone(served, model):
    served.start()
    served.ask("my name is Ada")
    model.queue(calls(NOTE), model.hang)
    running, queued = served.send("save it"), served.send("and this")
    eventually(lambda: len(model.seen()) == 3)
    served.close()
    for folder in (
        served.home.temporal,
        served.home.cache,
        served.home.address_file.parent,
        served.home.token_file.parent,
    ):
        shutil.rmtree(folder)
    with next((served.home.memory / "cycle-log").glob("*.jsonl")).open("ab") as log:
        log.write(b'{"v":1,"type":"llm_resp')

    served.start()

    assert [served.wait(message)["reply"] for message in (running, queued)] == [
        "results: Saved k.",
        "re: and this",
    ]
    assert len(model.seen()) == 5 and "my name is Ada" in str(model.seen()[-1].body["messages"][0])
    eventually(lambda: len(served.records("narrative")) == 3)
    doctor = served.command("doctor")
    assert "torn" in served.log.read_text() and "torn" in doctor.stdout and doctor.returncode == 0


@pytest.mark.long
def test_a_stop_holds_even_if_temporal_loses_everything(served, model):
    served.start()
    model.queue(model.hang)
    message = served.send("slow")
    eventually(model.seen)
    temporal_of(served).suspend()
    assert served.http.post("/api/stop").json()["stopped"] == [message]
    served.close()
    shutil.rmtree(served.home.temporal)

    assert served.start().wait(message)["status"] == "cancelled" and len(model.seen()) == 1


@pytest.mark.long
def test_a_dead_temporal_server_is_restarted_and_messages_are_taken_meanwhile(served, model):
    served.start()
    served.ask("before")
    temporal_of(served).kill()
    assert served.ask("after")["reply"] == "re: after"
    assert "Starting it again" in served.log.read_text()


@pytest.mark.long
def test_a_first_run_without_a_model_on_taken_ports_and_a_clean_ctrl_c(served):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        configure(served.home, temporal={"port": port, "ui_port": port})
        served.cold = True
        served.start(ANTHROPIC_API_KEY="", ANTHROPIC_BASE_URL="", SPRINGDRIFT_WEB_TOKEN="")
    temporal = temporal_of(served)

    assert stat.S_IMODE(served.home.path.stat().st_mode) == 0o700
    assert served.http.get("/api/approvals").status_code == 401
    token = served.home.token_file.read_text().strip()
    assert served.http.get("/api/approvals", headers={"Authorization": f"Bearer {token}"}).status_code == 200
    assert httpx2.get(served.address["temporal_ui"]).status_code == 200
    listening = [link for link in temporal.net_connections() if link.status == psutil.CONN_LISTEN]
    assert {link.laddr.ip for link in listening} == {"127.0.0.1"}
    request = DescribeNamespaceRequest(namespace="default")
    namespace = served.with_temporal(lambda client: client.workflow_service.describe_namespace(request))
    assert namespace.config.workflow_execution_retention_ttl.ToTimedelta().days == 3
    asked, second = served.command("ask", "hello"), served.command("serve", timeout=60)
    assert asked.returncode == 1 and "ANTHROPIC_API_KEY" in asked.stderr
    assert second.returncode == 1 and "already running" in second.stderr

    served.process.send_signal(signal.SIGINT)

    assert served.process.wait(30) == 0 and not alive(temporal)
    printed = served.log.read_text()
    assert all(part in printed for part in (served.url, served.address["temporal_ui"], "ANTHROPIC_BASE_URL"))
    assert "Traceback" not in printed and token not in printed


@pytest.mark.long
def test_the_configured_keys_appear_nowhere(served, model):
    served.start()
    model.queue(
        calls(("memory_write", {"key": "k", "value": KEY})),
        text(f"{KEY} and {TOKEN}"),
        error(401, "authentication_error", f"bad key {KEY}"),
    )
    states = [served.ask(f"my key is {KEY}, my token {TOKEN}"), served.ask("again")]
    assert [state["status"] for state in states] == ["done", "failed"]
    served.archived(states[1])
    histories = [served.history(f"cycle-{state['cycle_id']}") for state in states]
    server_environment = str(temporal_of(served).environ()).encode()
    served.process.terminate()
    served.process.wait()

    stored = [path.read_bytes() for path in [served.log, *served.home.path.rglob("*")] if path.is_file()]
    stored += [event.SerializeToString() for history in histories for event in history.events]
    assert any(b"my key is [secret]" in data for data in stored)
    assert not any(
        secret.encode() in data for data in [*stored, server_environment] for secret in (KEY, TOKEN)
    )


@pytest.mark.long
def test_with_an_address_no_server_is_embedded(served, temporal):
    served.start(TEMPORAL_ADDRESS=temporal)
    assert served.ask("hello")["status"] == "done"
    assert not served.home.temporal.exists()
    served.kill()
    missing = served.command(
        "serve", env=os.environ | {"TEMPORAL_ADDRESS": temporal, "TEMPORAL_NAMESPACE": "nope"}
    )
    assert missing.returncode == 1 and "TEMPORAL_NAMESPACE" in missing.stderr
