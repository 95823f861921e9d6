"""The service's definition, and what is asked of the system. A script stands in for systemctl."""

import os
import plistlib
import shutil
import subprocess

import pytest

from memory.home import Home
from tests.support.agents import Operator
from workers.service import manager, serve_command


@pytest.fixture
def system(tmp_path, monkeypatch):
    """The file in which the stand-ins note their calls."""
    for program in ("systemctl", "loginctl"):
        (script := tmp_path / program).write_text(f'#!/bin/sh\necho {program} "$@" >> {tmp_path}/calls\n')
        script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    return tmp_path / "calls"


def test_install_saves_keys_outside_the_unit_and_uninstall_removes_it(system, tmp_path, monkeypatch):
    home = Home(tmp_path / 'my 100% "odd" $home')
    monkeypatch.setenv("ANTHROPIC_API_KEY", "key-from-the-shell")
    monkeypatch.setenv("ANTHROPIC_BASE_URL", "http://127.0.0.1:8080")
    operator, unit = Operator(home), manager(home, "linux").file

    assert operator.command("service", "install").returncode == 0

    text = unit.read_text()
    assert "key-from-the-shell" not in text and "ANTHROPIC_BASE_URL=http://127.0.0.1:8080" in text
    assert 'my 100%% \\"odd\\" $home"' in text
    key = home.secrets / "ANTHROPIC_API_KEY"
    assert (key.read_text(), key.stat().st_mode & 0o777) == ("key-from-the-shell\n", 0o600)
    assert f"enable {unit.name}" in system.read_text()
    if shutil.which("systemd-analyze"):
        assert subprocess.run(["systemd-analyze", "verify", unit], capture_output=True).returncode == 0
    assert operator.command("service", "uninstall").returncode == 0
    assert not unit.exists() and f"disable --now {unit.name}" in system.read_text()


def test_a_system_that_refuses_is_quoted_and_leaves_no_unit(system, home):
    system.with_name("systemctl").write_text("#!/bin/sh\necho 'Failed to connect to bus' >&2\nexit 1\n")
    done = Operator(home).command("service", "install")
    assert done.returncode == 1 and "Failed to connect to bus" in done.stderr
    assert not manager(home, "linux").file.exists()


def test_the_launchd_agent_runs_the_same_command(home):
    defined = plistlib.loads(manager(home, "darwin").definition(serve_command(home), {"PATH": "/bin"}))
    assert defined["KeepAlive"] and defined["ProgramArguments"][-3:] == ["serve", "--home", str(home.path)]
    assert subprocess.run([*defined["ProgramArguments"], "--help"], capture_output=True).returncode == 0
