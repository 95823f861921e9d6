"""Turning a download into text, in a process that can be ended if the parser never returns."""

from pathlib import Path

from activities.files.reading import Unreadable, confined
from activities.tools.base import as_tool_error
from activities.web.download import Download
from schemas.services.research import WebSettings
from schemas.text import headline

_PARSER = Path(__file__).with_name("parser.py")


async def readable(page: Download, settings: WebSettings) -> str:
    """Where the text came from, then the text."""
    job = {"url": page.url, "content_type": page.content_type, "max_chars": settings.max_chars}
    with as_tool_error(Unreadable):
        found = await confined(_PARSER, job, page.body, settings.parse_seconds, "web.parse_seconds")
    about = {"Title": headline(found["title"], 300), "URL": page.url, "Date": headline(found["date"])}
    if len(found["text"]) > settings.max_chars:
        about["Note"] = f"Only the first {settings.max_chars:,} characters were kept (web.max_chars)."
    heading = "".join(f"{name}: {value}\n" for name, value in about.items() if value)
    return f"{heading}\n{found['text'][: settings.max_chars]}"
