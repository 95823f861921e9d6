"""Keeping a process that runs for months small. Call this before numpy is imported or a thread starts."""

import contextlib
import ctypes
import os

_M_ARENA_MAX = -8


def keep_small() -> None:
    # For our small products and texts, their threads only spin on the cores that the cycle needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")
    # glibc gives threads heaps of their own, and each would keep the largest search that it ever ran.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
