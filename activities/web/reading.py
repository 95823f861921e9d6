"""Turning a download into text, in a process that can be ended if the parser never returns."""

import asyncio
import contextlib
import json
import os
import sys
from asyncio.subprocess import DEVNULL, PIPE
from functools import lru_cache
from pathlib import Path

from activities.tools.base import ToolError
from activities.web.download import Download
from schemas.services.research import WebSettings
from schemas.text import headline

_PARSER = Path(__file__).with_name("parser.py")
_AT_ONCE = 3
_INHERITED = ("HOME", "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH")
"""Enough to start Python. The parser reads hostile bytes, so it gets no key."""


async def readable(page: Download, settings: WebSettings) -> str:
    """Where the text came from, then the text."""
    job = {
        "url": page.url,
        "content_type": page.content_type,
        "max_chars": settings.max_chars,
        "seconds": settings.parse_seconds,
    }
    async with _slots(asyncio.get_running_loop()):
        output = await _parse(json.dumps(job).encode() + b"\n" + page.body, settings.parse_seconds)
    try:
        found = json.loads(output)
    except ValueError:
        raise ToolError("Its text could not be read: the parser ran out of memory, or crashed.") from None
    if "error" in found:
        raise ToolError(headline(found["error"], 300))
    about = {"Title": headline(found["title"], 300), "URL": page.url, "Date": headline(found["date"])}
    if len(found["text"]) > settings.max_chars:
        about["Note"] = f"Only the first {settings.max_chars:,} characters were kept (web.max_chars)."
    heading = "".join(f"{name}: {value}\n" for name, value in about.items() if value)
    return f"{heading}\n{found['text'][: settings.max_chars]}"


async def _parse(job: bytes, seconds: float) -> bytes:
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", _PARSER, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment
    )
    try:
        async with asyncio.timeout(seconds):
            return (await process.communicate(job))[0]
    except TimeoutError:
        raise ToolError(f"Its text could not be read in {seconds:g} seconds (web.parse_seconds).") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


@lru_cache(maxsize=1)
def _slots(loop: asyncio.AbstractEventLoop) -> asyncio.Semaphore:
    return asyncio.Semaphore(_AT_ONCE)
