"""What both backends must agree on."""

import os
import platform
import re

from schemas.services.sandbox import SandboxSettings

NOBODY = 65_534
"""Who runs the code when the agent is root. The kernel holds root to no process limit."""

SCRATCH_MB = 256
"""The size of /tmp, and of /dev/shm. Both are in memory."""


def as_root() -> bool:
    return os.geteuid() == 0


def scratch_bytes(settings: SandboxSettings) -> int:
    return min(SCRATCH_MB, settings.memory_mb // 2) << 20


def process_ceiling(settings: SandboxSettings) -> int:
    """Where forks fail. The steward ends a job well before, unless the job is quicker."""
    return 2 * settings.processes + 8


def counts_by_namespace() -> bool:
    """Before Linux 5.14, a process limit counted all of the user's processes, in a sandbox or not."""
    return tuple(map(int, re.findall(r"\d+", platform.release())[:2])) >= (5, 14)
