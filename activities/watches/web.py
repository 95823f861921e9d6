"""Watching a page or a feed, with conditional requests and one request at a time to each site."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from activities.browser.browser import Browser
from activities.files.reading import Unreadable, confined
from activities.tools.base import ToolError
from activities.watches.base import Look, LookFailed, State
from activities.web.download import Download, Refused, download
from character.links import site_of, without_tracking
from character.watches import pages
from schemas.ids import hashed
from schemas.services.research import WebSettings
from schemas.services.schedule import SchedulerSettings
from schemas.services.watches import LiveWatch
from schemas.text import clip, headline

GAP_SECONDS = 1.1
"""Between requests to one site. It is over a second, so that a clock on a page has moved."""
_PARSER = Path(__file__).with_name("parser.py")
_AT_ONCE = 4
_PAGE_CHARS = 500_000
_SHOWN_CHARS = 20_000
_REMEMBERED_ITEMS = 6_000


class Fetcher:
    def __init__(
        self,
        web: WebSettings,
        scheduler: SchedulerSettings,
        browser: Callable[[], Browser | None] = lambda: None,
    ) -> None:
        self.browser = browser
        self._web, self._private = web, scheduler.private_hosts
        self.pace = timedelta(minutes=scheduler.watch_minutes)
        self._slots = asyncio.Semaphore(_AT_ONCE)
        self._sites: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._asked: dict[str, float] = {}

    async def fetch(
        self, address: str, validators: dict[str, str] | None = None, *, rendered: bool = False
    ) -> Download:
        site = site_of(address)
        async with self._sites[site]:
            await asyncio.sleep(self._asked.get(site, -GAP_SECONDS) + GAP_SECONDS - time.monotonic())
            try:
                async with self._slots:
                    if not rendered:
                        return await download(
                            address, self._web, private=self._private, validators=validators
                        )
                    if not (browser := self.browser()):
                        raise ToolError("Its text is drawn by scripts, and the browser is now off.")
                    return await browser.render(address, private=self._private)
            except ToolError as error:
                wait = error.retry_after if isinstance(error, Refused) else timedelta()
                raise LookFailed(str(error), wait) from None
            finally:
                self._asked[site] = time.monotonic()

    async def changed(self, address: str, before: State | None) -> Download | None:
        """None if the server says that it is as it was, or sends the same bytes."""
        rendered = bool(before and before.get("rendered"))
        got = await self.fetch(address, before and before["validators"], rendered=rendered)
        return None if before and (got.unmodified or _digest(got.body) == before["digest"]) else got

    async def parsed(self, got: Download, *, feed: bool) -> dict[str, Any]:
        job = {"url": got.url, "content_type": got.content_type, "max_chars": _PAGE_CHARS, "feed": feed}
        try:
            return await confined(_PARSER, job, got.body, self._web.parse_seconds, "web.parse_seconds")
        except Unreadable as error:
            raise LookFailed(str(error)) from None


class PageLookout:
    def __init__(self, fetcher: Fetcher) -> None:
        self._fetcher, self.pace = fetcher, fetcher.pace

    async def look(self, watch: LiveWatch, before: State | None, *, fresh: bool) -> Look:
        address = str(watch.trigger.page)
        if not (got := await self._fetcher.changed(address, before)):
            return Look(before or {})
        # Decided once, since a change of method would look like a change of the page.
        drawn = None if before else await self._drawn_by_scripts(address, got)
        got, rendered = drawn or got, bool(drawn or (before and before.get("rendered")))
        known = {"validators": got.validators, "digest": _digest(got.body), "rendered": rendered}
        lines = await self._lines(got)
        if before and pages.alike(before["lines"], lines):
            return Look(before | known)
        lines = await self._steady(address, got, lines, rendered)
        if set(lines) <= {pages.VARIES}:
            raise LookFailed("All of its text is different at every load, so a change cannot be told.")
        if before is None:
            return Look(known | {"lines": lines})
        if pages.alike(before["lines"], lines):
            return Look(before | known)
        changes = await asyncio.to_thread(pages.difference, before["lines"], lines)
        first = next((line for mark in "+-" for line in changes if line.startswith(mark)), "")
        told = [f"{address} has changed. Lines with - have gone, and lines with + are new.", *changes]
        summary = f"{site_of(address)} has changed: {headline(first, 200)}"
        return Look(known | {"lines": lines}, summary, clip("\n".join(told), _SHOWN_CHARS))

    async def _drawn_by_scripts(self, address: str, got: Download) -> Download | None:
        """The page as a browser has it, if that says more."""
        if not (got.has_scripts and self._fetcher.browser()):
            return None
        plain: list[str] = []
        with contextlib.suppress(LookFailed):
            plain = await self._lines(got)
        drawn = await self._fetcher.fetch(address, rendered=True)
        return None if set(await self._lines(drawn)) <= set(plain) else drawn

    async def _steady(self, address: str, got: Download, first: list[str], rendered: bool) -> list[str]:
        """It is loaded again, to see what of it differs each time."""
        again = await self._fetcher.fetch(address, rendered=rendered)
        if again.body == got.body or (second := await self._lines(again)) == first:
            return first
        third = await self._fetcher.fetch(address, rendered=rendered)
        return pages.steady(first, second, await self._lines(third))

    async def _lines(self, got: Download) -> list[str]:
        return pages.lines_of((await self._fetcher.parsed(got, feed=False))["text"])


class FeedLookout:
    def __init__(self, fetcher: Fetcher) -> None:
        self._fetcher, self.pace = fetcher, fetcher.pace

    async def look(self, watch: LiveWatch, before: State | None, *, fresh: bool) -> Look:
        address = str(watch.trigger.feed)
        if not (got := await self._fetcher.changed(address, before)):
            return Look(before or {})
        items = (await self._fetcher.parsed(got, feed=True))["items"]
        earlier: list[str] = before["seen"] if before else []
        seen, new = set(earlier), []
        for item in items:
            # At the first look, only its date shows that an item came after the job was set.
            later = before is not None or (item["published"] or 0) > watch.since.timestamp()
            if later and seen.isdisjoint(_marks(item)):
                new.append(item)
            seen.update(_marks(item))
        marks = list(dict.fromkeys([*(mark for item in items for mark in _marks(item)), *earlier]))
        state = {"validators": got.validators, "digest": _digest(got.body), "seen": marks[:_REMEMBERED_ITEMS]}
        if not new:
            return Look(state)
        each = _SHOWN_CHARS // len(new)
        told = [
            "\n".join(filter(None, [item["title"], _link(got.url, item), item["summary"][:each]]))
            for item in new
        ]
        more = f", and {len(new) - 1} more" if new[1:] else ""
        summary = f"New at {site_of(address)}: {headline(new[0]['title'] or new[0]['summary'], 200)}{more}"
        return Look(state, summary, "\n\n".join([f"New in the feed {address}:", *told]))


def _marks(item: dict[str, Any]) -> list[str]:
    """An item is known by either: some feeds make up new ids at each load, and others mend their titles."""
    look = [without_tracking(item["link"]), item["title"] or item["summary"], item["published"]]
    return [_digest(str(each)) for each in (item["id"], look) if each]


def _link(base: str, item: dict[str, Any]) -> str:
    try:
        return item["link"] and urljoin(base, str(item["link"]))
    except ValueError:
        return ""


def _digest(data: str | bytes) -> str:
    return hashed(data, 16)
