"""Each of these runs on both backends."""

import hashlib
import re
import socket
import urllib.request
import uuid

import psutil
import pytest

from tests.activities.sandbox.conftest import running
from tests.support.agents import eventually


@pytest.fixture(autouse=True)
def empty_workspace(small):
    assert (emptied := small.shell("rm -rf ./* /tmp/fill")).ok, emptied.text


def test_a_run_reports_its_output_and_the_files_that_it_really_changed(small):
    first = small.python("open('a.txt', 'w').write('é'); print('héllo')", filename="/workspace/src/one.py")
    assert first.ok and first.text.endswith("stdout:\nhéllo") and not first.untrusted
    assert first.files == ["a.txt", "src/one.py"] and "`src/one.py`: Exit code 0" in first.runs[0]

    second = small.shell("cat a.txt; printf '\\377'; echo oops >&2; echo x > b.txt; exit 3")
    assert not second.ok and second.files == ["b.txt"] and "Exit code 3" in second.runs[0]
    assert second.text.endswith("stderr:\noops\nstdout:\né\ufffd")
    assert small.call("workspace_ls", path="src").text.startswith("src/\nsrc/one.py (47 bytes)")
    assert "There is no gone" in small.call("workspace_ls", path="gone").text
    assert "inside /workspace" in small.call("workspace_ls", path="../etc").text


@pytest.mark.parametrize(
    ("code", "seconds", "result"),
    [
        ("for _ in range(10**9): pass", 0.2, "Stopped at the time limit"),
        ("import time; kept = b'x' * (60 << 20); time.sleep(60)", 50, "Stopped at the memory limit of 48 MB"),
        ("bytes(500 << 20)", 50, "The memory limit is 48 MB"),
        ("for _ in range(10**5): print('x' * 99)", 50, "Stopped at the output limit of 16 KB"),
        ("import os; os.system('for i in $(seq 16); do sleep 60 & done; wait')", 50, "limit of 12 processes"),
        ("open('big', 'wb').write(bytes(9 << 20))", 50, "Stopped at the disk limit of 4 MB"),
        ("open('/tmp/fill', 'wb').writelines(bytes(1 << 20) for _ in range(9))", 50, "File too large"),
    ],
)
def test_a_hog_ends_with_a_clear_result(small, code, seconds, result):
    ended = small.python(code, timeout_seconds=seconds)

    assert not ended.ok and result in ended.text and len(ended.text) < 3_000
    assert not list(small.workspace().iterdir())


def test_many_small_hogs_count_together(small):
    hog = "python3 -S -c 'import time; kept = b\"x\" * (20 << 20); time.sleep(60)'"
    assert "Stopped at the memory limit" in small.shell(f"{hog} & {hog} & {hog}").text

    small.shell("echo precious > old")
    full = small.shell("for i in 1 2 3; do head -c 1500000 /dev/zero > $i; done; sleep 60")
    assert "Stopped at the disk limit" in full.text and "deleted to make room: 1" in full.text
    assert (small.workspace() / "old").exists()


def test_the_home_the_keys_and_the_hosts_loopback_are_out_of_reach(small):
    (small.home.path / "diary").write_text("private")
    with socket.create_server(("127.0.0.1", 0)) as server:
        seen = small.python(
            "import os, socket\n"
            f"print(os.path.exists('{small.home.path}/diary'), os.path.exists('../../diary'))\n"
            f"print(socket.socket().connect_ex({server.getsockname()}) != 0, socket.if_nameindex())\n"
            "print(os.access('/usr', os.W_OK), os.access('/', os.W_OK), 'PYTEST_VERSION' in os.environ)"
        )

    assert seen.text.endswith("False False\nTrue [(1, 'lo')]\nFalse False False")


def test_links_and_special_files_are_named_and_not_followed(small):
    made = small.shell(f"ln -s {small.home.path} home; mkfifo pipe; touch $'two\\nlines'")

    assert made.files == ["home", "pipe", "two\ufffdlines"]
    assert small.call("workspace_ls").text.startswith("home (link)\npipe (special file)\ntwo\ufffdlines (0")


def test_nothing_outlives_its_run_and_cancelling_kills_it(small):
    mark = f"60.{uuid.uuid4().int % 10**9}"
    assert small.shell(f"setsid sleep {mark} & sleep {mark} & sleep 0.05").ok
    assert not running(mark)

    run = small.begin("sandbox_exec", command=f"sleep {mark}")
    assert eventually(lambda: running(mark))[0].uids().real != 0
    run.cancel()
    eventually(lambda: not running(mark), 30)


def test_a_server_is_reached_on_the_hosts_loopback_alone(small):
    base = small.settings.sandbox.port_base
    small.shell("head -c 700000 /dev/urandom > data")
    with socket.create_server(("127.0.0.1", base)):
        served = small.call("serve", language="shell", code="python3 -m http.server $PORT --bind 127.0.0.1")
    url, port = re.search(r"http://127.0.0.1:(\d+)", served.text).group(0, 1)
    assert base < int(port) < base + 100
    listening = [found.laddr for found in psutil.Process().net_connections() if found.status == "LISTEN"]
    assert [address.ip for address in listening if address.port == int(port)] == ["127.0.0.1"]

    assert small.shell(f"exec 3<> /dev/tcp/127.0.0.1/{port}").ok
    with urllib.request.urlopen(f"{url}/data", timeout=60) as page:
        assert hashlib.sha256(page.read()).hexdigest() in small.shell("sha256sum data").text
    assert "GET /data" in small.call("sandbox_status").text
    assert "still at work" in small.call("stop_serve", coder="bob", port=port).text

    assert "GET /data" in small.call("stop_serve", port=port).text
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(port)))
    assert "no server on port" in small.call("stop_serve", port=port).text
    failed = small.call("serve", language="shell", code="echo broken >&2; exit 2")
    assert not failed.ok and "Exit code 2" in failed.text and "broken" in failed.text
