"""The agent's one Chromium. It starts at first use, and ends when no page has been open for a while."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from activities.browser import chromium
from activities.browser.sign_ins import SignIns
from activities.browser.view import View
from activities.tools.base import ToolError, as_tool_error
from schemas.errors import OperatorError
from schemas.services.browser import BrowserSettings
from schemas.services.research import WebSettings

if TYPE_CHECKING:
    from activities.browser.visit import Visit
    from activities.web.download import Download

_MOST_ERRANDS = 4
_RENDERED_AT_ONCE = 2
_TIDY_SECONDS = 2
_CLOSE_SECONDS = 15
_WINDOW = {"width": 1_100, "height": 800}
_NO_PAGE = "No page is open, as after a restart. Begin with open_page."


@dataclass
class Errand:
    """What one specialist has open. It lasts while a card waits, and no longer than the specialist."""

    is_over: Callable[[], bool]
    visit: "Visit | None" = None
    stack: AsyncExitStack = field(default_factory=AsyncExitStack)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    written: list[str] = field(default_factory=list)
    """The agent's own words that a site has been given, and may hand back."""
    cards: dict[str, View] = field(default_factory=dict)
    """The page that each card showed, by step."""


class Browser:
    def __init__(self, settings: BrowserSettings, web: WebSettings, sign_ins: SignIns) -> None:
        self._settings, self._web, self.sign_ins = settings, web, sign_ins
        self._chromium: chromium.Chromium | None = None
        self._stack, self._starting = AsyncExitStack(), asyncio.Lock()
        self._errands: dict[str, Errand] = {}
        self._renders = asyncio.Semaphore(_RENDERED_AT_ONCE)
        self._numbers = itertools.count(1)
        self._visits, self._used = 0, 0.0
        self._woken, self._ended = asyncio.Event(), False

    async def run(self) -> None:
        try:
            while await self._woken.wait():
                await asyncio.sleep(_TIDY_SECONDS)
                await self._tidy()
        finally:
            self._ended = True
            for errand in list(self._errands.values()):
                await _close(errand.stack)
            async with self._starting:
                await _close(self._stack)

    async def render(
        self, address: str, *, stay_on_site: bool = False, private: Collection[str] = ()
    ) -> "Download":
        """The page once its scripts have run, with nobody signed in."""
        from activities.web.addresses import checked_url, is_listed
        from activities.web.download import Download

        url = checked_url(address, private)
        # A public page gets no private host, and a private one only its own.
        own = [url.netloc.decode().lower()] * is_listed(url, private)
        async with self._renders, AsyncExitStack() as outer:
            outer.push_async_callback(_close, stack := AsyncExitStack())
            visit = await self._visit(stack, private=own)
            async with self._bounded(stack):
                await visit.open(address, stay_on_site)
                if (status := visit.status) >= 400 or not visit.page.url.startswith("http"):
                    raise ToolError(f"The server answered {status}." if status >= 400 else "It did not load.")
                final, body = visit.page.url, (await visit.page.content()).encode(errors="replace")
        if len(body) > self._web.max_megabytes * 1e6:
            raise ToolError(f"It is larger than {self._web.max_megabytes:g} MB (web.max_megabytes).")
        return Download(final, "text/html; charset=utf-8", body)

    def view(self, key: str) -> View:
        if not ((errand := self._errands.get(key)) and errand.visit):
            raise ToolError(_NO_PAGE)
        return errand.visit.view

    async def begin(self, key: str, signed_in: str, is_over: Callable[[], bool]) -> None:
        """A signed-in site shares its pages with no other, so going to or from one starts afresh."""
        await self._tidy()
        if key not in self._errands and len(self._errands) >= _MOST_ERRANDS:
            raise ToolError(f"The browser is busy with {_MOST_ERRANDS} other errands. Try again later.")
        errand = self._errands.setdefault(key, Errand(is_over))
        async with errand.turn:
            if not (errand.visit and errand.visit.signed_in == signed_in and errand.visit.context.pages):
                await _close(errand.stack)
                errand.visit = await self._visit(errand.stack, signed_in)
                errand.stack.callback(setattr, errand, "visit", None)

    @asynccontextmanager
    async def at(self, key: str) -> AsyncIterator[tuple[Errand, "Visit"]]:
        """One step at a time, and each within a limit."""
        if not (errand := self._errands.get(key)):
            raise ToolError(_NO_PAGE)
        async with errand.turn:
            if not (visit := errand.visit):
                raise ToolError(_NO_PAGE)
            if visit.signed_in and visit.signed_in not in self.sign_ins.sites():
                await _close(errand.stack)
                raise ToolError("The operator has signed out of this site. Begin with open_page.")
            async with self._bounded(errand.stack):
                yield errand, visit

    @asynccontextmanager
    async def _bounded(self, stack: AsyncExitStack) -> AsyncIterator[None]:
        from playwright.async_api import Error

        from activities.browser.visit import plainly

        try:
            async with asyncio.timeout(2 * self._web.timeout_seconds):
                yield
        except TimeoutError:
            await _close(stack)
            raise ToolError("The page hung, and was closed (web.timeout_seconds).") from None
        except Error as error:
            raise ToolError(plainly(error)) from None

    async def _visit(
        self, stack: AsyncExitStack, signed_in: str = "", private: Collection[str] = ()
    ) -> "Visit":
        self._visits += 1
        stack.callback(self._left)
        with as_tool_error(OperatorError):
            running = await self._running()
            state = self.sign_ins.load(signed_in) if signed_in else None
        from activities.browser.visit import Visit

        opening = running.context(private, storage_state=state, viewport=_WINDOW)
        context, proxy = await stack.enter_async_context(opening)
        await (visit := Visit(context, proxy, self._web, signed_in, self._numbers)).begin()
        if signed_in:
            stack.push_async_callback(self._renew, visit, state)
        return visit

    async def _renew(self, visit: "Visit", loaded: object) -> None:
        """Sites replace their cookies as they are used. A sign-in or sign-out since then stands."""
        async with asyncio.timeout(_CLOSE_SECONDS / 3):
            state = dict(await visit.context.storage_state(indexed_db=True))
        if self.sign_ins.load(visit.signed_in) == loaded:
            self.sign_ins.save(visit.signed_in, state)

    def _left(self) -> None:
        self._visits, self._used = self._visits - 1, time.monotonic()

    async def _running(self) -> chromium.Chromium:
        self._woken.set()
        async with self._starting:
            if self._ended:  # Nothing would ever end a Chromium that was started now.
                raise ToolError("The browser was closed, as when its settings change. Try again.")
            if not (self._chromium and self._chromium.process.is_connected()):
                await _close(self._stack)
                self._chromium = await self._stack.enter_async_context(chromium.started(self._settings))
            return self._chromium

    async def _tidy(self) -> None:
        for key, errand in list(self._errands.items()):
            if errand.is_over() and not errand.turn.locked():
                self._errands.pop(key, None)
                await _close(errand.stack)
        async with self._starting:
            idle = time.monotonic() - self._used > self._settings.idle_minutes * 60
            if idle and not (self._visits or self._errands):
                self._chromium = None
                self._woken.clear()
                await _close(self._stack)


async def _close(stack: AsyncExitStack) -> None:
    """Whatever state it is in: Chromium may have crashed or hung."""
    with contextlib.suppress(Exception):
        async with asyncio.timeout(_CLOSE_SECONDS):
            await stack.aclose()
