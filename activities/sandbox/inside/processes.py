"""Every other process in the sandbox: counting, weighing and ending them, with no need of cgroups."""

from __future__ import annotations

import contextlib
import ctypes
import os
import re
import signal
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

_PR_SET_DUMPABLE = 4


class Process(NamedTuple):
    pid: int
    session: int
    threads: int
    resident_bytes: int


def set_inspectable(allowed: bool) -> None:
    """Whether processes of the same user may trace this one, or open its files through /proc."""
    ctypes.CDLL(None).prctl(_PR_SET_DUMPABLE, int(allowed), 0, 0, 0)


def census() -> list[Process]:
    found, page = [], os.sysconf("SC_PAGE_SIZE")
    for folder in Path("/proc").iterdir():
        if folder.name.isdigit() and folder.name != "1":
            with contextlib.suppress(OSError, IndexError):
                fields = (folder / "stat").read_bytes().rpartition(b")")[2].split()
                found.append(
                    Process(int(folder.name), int(fields[3]), int(fields[17]), int(fields[21]) * page)
                )
    return found


def use_more_than(limit: int, processes: list[Process]) -> bool:
    """The quick sum counts shared pages many times over, so the slow one has the last word."""
    return sum(p.resident_bytes for p in processes) > limit and sum(map(_own_share, processes)) > limit


def _own_share(process: Process) -> int:
    try:
        rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
    except OSError as error:
        return process.resident_bytes if isinstance(error, PermissionError) else 0
    shares = re.findall(r"^Pss_(?:Anon|Shmem): +(\d+)", rollup, re.MULTILINE)
    return sum(map(int, shares)) * 1_024 if shares else process.resident_bytes


def nameless_bytes(processes: list[Process]) -> int:
    """Files that were deleted while open still take up room."""
    sizes = {}
    for process in processes:
        with contextlib.suppress(OSError):
            for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
                with contextlib.suppress(OSError):
                    if (found := descriptor.stat()).st_nlink == 0:
                        sizes[found.st_dev, found.st_ino] = found.st_blocks * 512
    return sum(sizes.values())


def kill(doomed: Callable[[Process], bool]) -> set[int]:
    """All stand still meanwhile, so that none can fork its way out."""
    _signal(-1, signal.SIGSTOP)
    killed = {process.pid for process in census() if doomed(process)}
    for pid in killed:
        _signal(pid, signal.SIGKILL)
    _signal(-1, signal.SIGCONT)
    return killed


def _signal(pid: int, number: int) -> None:
    # Anywhere else, -1 would mean every process of the operator's.
    if os.getpid() != 1:
        raise RuntimeError("not in a sandbox")
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def reap() -> dict[int, int]:
    """The exit codes of those that have ended. Orphans come to the first process, too."""
    codes = {}
    with contextlib.suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    return codes
