import asyncio
import socket
import subprocess
import sys
import uuid

import pytest
from pydantic import ValidationError

from activities.sandbox.backends import check_sandbox, try_sandbox
from activities.sandbox.podman import Podman
from activities.sandbox.workspaces import Workspaces
from schemas.services.sandbox import SandboxSettings
from tests.activities.sandbox.conftest import IMAGE, need, running
from tests.support.agents import eventually

LISTEN = "import os, socket, time; s = socket.create_server(('', int(os.environ['PORT']))); time.sleep(100)"


def containers(podman):
    listed = subprocess.check_output(["podman", *podman["podman_args"], "ps", "-a", "--format={{.Names}}"])
    return listed.decode().split()


def test_more_coders_than_sandboxes_keep_their_own_files(bench, bubblewrap):
    one = bench(bubblewrap, pool=1)
    writes = [one.begin("sandbox_exec", coder, command=f"echo {coder} >> who") for coder in ("ann", "bob")]

    assert all(write.result(120).ok for write in writes)
    assert one.shell("cat who", coder="bob").text.endswith("stdout:\nbob")
    assert one.shell("cat who", coder="ann").text.endswith("stdout:\nann")


def test_ports_follow_the_formula_and_a_finished_coders_server_stays_until_stopped(bench, bubblewrap):
    two = bench(bubblewrap, port_stride=7)
    base = two.settings.sandbox.port_base
    for coder, port in (("ann", base), ("bob", base + 7), ("bob", base + 8)):
        assert f"http://127.0.0.1:{port} " in two.call("serve", coder, code=LISTEN).text

    two.at_work.clear()
    two.submit(two.pool.check_health()).result(60)
    assert two.call("stop_serve", "cat", port=base).ok
    two.submit(two.pool.check_health()).result(60)

    assert [(bool(slot.box), slot.ports) for slot in two.pool.slots] == [
        (False, []),
        (True, [base + 7, base + 8]),
    ]


def test_a_server_ends_at_its_time_and_frees_its_port(bench, bubblewrap):
    brief = bench(bubblewrap, serve_minutes=0.001)
    assert brief.call("serve", code=LISTEN).ok

    eventually(lambda: not brief.pool.slots[0].ports)
    assert "Stopped at the time limit" in brief.call("sandbox_status").text


def test_the_health_check_restarts_a_dead_sandbox_on_the_same_files(bench, bubblewrap):
    watched, mark = bench(bubblewrap, health_seconds=0.1), f"60.{uuid.uuid4().int % 10**9}"
    run = watched.begin("sandbox_exec", command=f"echo kept > note; exec sleep {mark}")
    eventually(lambda: running(mark))[0].parent().kill()

    assert "The sandbox died" in run.result(60).text
    eventually(lambda: watched.pool.slots[0].restarts and watched.pool.slots[0].box)
    assert watched.shell("cat note").text.endswith("kept")


def test_old_workspaces_are_deleted_without_following_their_links(bench, bubblewrap, tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside" / "file").touch(0o400)
    tidy = bench(bubblewrap, keep_workspaces=0, pool=1)
    tidy.shell(f"ln -s {tmp_path}/outside link; mkdir -p a/b; chmod 0 a")
    tidy.at_work.clear()
    tidy.submit(tidy.pool.check_health()).result(60)

    assert tidy.shell("true", coder="bob").ok and not tidy.workspace("ann").exists()
    assert (tmp_path / "outside" / "file").stat().st_mode & 0o777 == 0o400


def test_empty_workspaces_push_out_no_others_and_a_mark_goes_with_its_workspace(tmp_path):
    workspaces = Workspaces(tmp_path, keep=1)
    (workspaces.open("script") / "one.py").touch()
    for name in ("script", "sum", "another sum"):
        workspaces.open(name)
        workspaces.mark_untrusted(name, "first")
    workspaces.mark_untrusted("script", "second")

    workspaces.prune(in_use=())

    assert {path.name for path in tmp_path.iterdir()} == {".gitignore", "script", ".script.untrusted"}
    assert [workspaces.untrusted_before("script", cycle) for cycle in ("first", "second")] == [False, True]


def test_with_neither_backend_nothing_runs(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    refused = bench({}).python(f"open('{tmp_path}/ran', 'w')")

    assert not refused.ok and not refused.runs and not (tmp_path / "ran").exists()
    assert "Install the system package podman or bubblewrap." in refused.text
    assert check_sandbox(SandboxSettings()) == ("note", refused.text)
    assert [tried(backend=name)[0][0] for name in ("auto", "bubblewrap")] == ["note", "fail"]


def tried(**settings):
    async def findings():
        return [finding async for finding in try_sandbox(SandboxSettings(**settings))]

    return asyncio.run(findings())


def test_the_live_check_runs_a_program_under_the_operator_s_limits(bubblewrap, monkeypatch):
    assert tried(**bubblewrap)[0][0] == "ok" and not tried(backend="none")
    monkeypatch.setattr("activities.sandbox.backends._TRIAL", "import time; time.sleep(10); print(42)")
    ((status, said),) = tried(**bubblewrap, run_seconds=0.1)
    assert status == "fail" and "time limit" in said


def test_podman_without_its_image_falls_back_and_says_so_once(bench, podman, bubblewrap):
    fallen = bench(podman, backend="auto", image="localhost/absent", network=True)

    interfaces = fallen.python("import socket; print(socket.if_nameindex())")

    assert interfaces.text.endswith("[(1, 'lo')]") and not interfaces.untrusted
    status = fallen.call("sandbox_status").text
    assert status.startswith("Code runs in bubblewrap, with no network. Podman cannot be used: it lacks its")
    assert f"`podman {' '.join(podman['podman_args'])} pull localhost/absent`" in status
    assert "restart the agent" in status and "The network stays off" in status
    assert [event.text for event in fallen.told] == [status.splitlines()[0]]


def test_with_the_network_on_output_is_untrusted_and_the_loopback_stays_shut(bench, podman):
    need("slirp4netns", "slirp4netns")
    with socket.create_server(("127.0.0.1", 0)) as server:
        # 10.0.2.2 is what slirp4netns calls the host's loopback.
        seen = bench(podman, network=True).python(
            "import socket\nsocket.setdefaulttimeout(3)\nprint(len(socket.if_nameindex()))\n"
            "for host in ('127.0.0.1', '10.0.2.2'):\n"
            f"    print(socket.socket().connect_ex((host, {server.getsockname()[1]})) == 0)"
        )

    assert seen.text.endswith("stdout:\n2\nFalse\nFalse") and seen.untrusted


def test_an_agent_sweeps_its_own_stale_containers_at_start_and_no_others(bench, podman):
    homes = [bench(podman, home).home for home in ("ours", "theirs")]
    for home in homes:
        label = Podman(SandboxSettings(), home.path).label
        create = ["create", f"--name={home.path.name}", f"--label={label}", "--network=none", IMAGE, "true"]
        subprocess.run(["podman", *podman["podman_args"], *create], check=True)
    (homes[0].cache / "workspaces").mkdir(parents=True)

    bench(podman, "ours")

    eventually(lambda: "ours" not in containers(podman))
    assert "theirs" in containers(podman)


def test_sandboxed_processes_die_with_an_agent_that_is_killed(tmp_path, podman, bubblewrap):
    mark = f"100.{uuid.uuid4().int % 10**9}"
    agent = subprocess.Popen(
        [
            sys.executable,
            "-c",
            "from tests.activities.sandbox.conftest import Bench\n"
            f"for settings in {[podman, bubblewrap]}:\n"
            f"    bench = Bench('{tmp_path}/' + settings['backend'], **settings)\n"
            f"    run = bench.begin('sandbox_exec', command='sleep {mark}')\n"
            "run.result()",
        ]
    )
    try:
        eventually(lambda: len(running(mark)) == 2)
    finally:
        agent.kill()
        agent.wait()

    eventually(lambda: not running(mark), 30)
    label = Podman(SandboxSettings(), tmp_path / "podman").label
    eventually(lambda: not running(f"--label={label}"), 30)
    assert not [name for name in containers(podman) if name.startswith("springdrift-")]


def test_settings_are_checked():
    assert SandboxSettings(backend=" Podman").backend == "podman"
    for bad in ({"pool": 4}, {"port_base": 65_500}, {"image": "--privileged"}):
        with pytest.raises(ValidationError, match=next(iter(bad))):
            SandboxSettings(**bad)
