"""Loading the SDKs."""

import subprocess
import sys


def test_no_call_can_meet_httpx_half_loaded():
    code = "import sys, activities.model.providers.chat; sys.modules['httpx'].Timeout"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
