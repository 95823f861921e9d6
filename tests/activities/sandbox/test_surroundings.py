import subprocess
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from activities.sandbox import podman as backend
from activities.sandbox.box import SandboxError
from activities.sandbox.zone import name_and_rule

JULY = "1814400000"


@pytest.mark.parametrize("kind", ["bubblewrap", "podman"])
def test_code_has_the_operators_zone_and_shared_memory_and_its_packages_are_known(
    bench, request, kind, monkeypatch
):
    monkeypatch.setattr(
        "activities.sandbox.manager.operator_zone", lambda settings: ZoneInfo("Europe/Berlin")
    )
    sandbox = bench(request.getfixturevalue(kind))
    inventory = sandbox.submit(sandbox._services.sandbox.inventory()).result(60)
    assert inventory.startswith("Your sandbox has Python 3.") and "nothing can be installed" in inventory
    assert not list(sandbox.pool.workspaces.root.glob("*inventory*"))
    seen = sandbox.python(
        "import importlib.util, multiprocessing, time\nmultiprocessing.Lock()\n"
        f"print(time.strftime('%z', time.localtime({JULY})), bool(importlib.util.find_spec('pandas')))"
    )
    has_pandas = "pandas" not in inventory.partition("It does not have")[2]
    assert seen.text.endswith(f"+0200 {has_pandas}")


@pytest.mark.parametrize(
    ("zone", "offset"), [(ZoneInfo("America/New_York"), "-0400"), (timezone(timedelta(hours=5.5)), "+0530")]
)
def test_a_zones_rule_needs_no_zone_data(zone, offset):
    command = ["python3", "-Sc", f"import time; print(time.strftime('%z', time.localtime({JULY})))"]
    environment = {"TZ": name_and_rule(zone)[1], "TZDIR": "/nowhere", "PATH": "/usr/local/bin:/usr/bin"}
    assert subprocess.check_output(command, env=environment, text=True).strip() == offset


@pytest.mark.parametrize(
    ("version", "rootless", "programs", "mode"),
    [
        ((4, 3), True, ["slirp4netns", "pasta"], "slirp4netns:allow_host_loopback=false"),
        ((5, 2), True, ["pasta"], "pasta"),
        ((6, 0), True, ["slirp4netns", "pasta"], "pasta"),
        ((6, 0), False, ["slirp4netns"], "bridge"),
    ],
)
def test_each_podman_gets_a_network_that_it_has(version, rootless, programs, mode, monkeypatch):
    monkeypatch.setattr(backend.shutil, "which", programs.__contains__)
    assert backend.network_mode(version, rootless) == mode
    monkeypatch.setattr(backend.shutil, "which", ["slirp4netns"].__contains__)
    with pytest.raises(SandboxError, match="needs passt,"):
        backend.network_mode((6, 1), True)
