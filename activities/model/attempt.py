"""One request on its way: sending it, following its stream, and what it has used."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from activities.model.failures import NotAModel, Stalled
from activities.model.habits import Habits
from activities.model.prices import Tariff
from activities.model.providers.base import Collecting, Provider
from activities.model.reasoning import Reasoning, set_apart
from activities.model.setup import ANTHROPIC
from schemas.cycle_log import ModelRequest, Usage
from schemas.transcript import Block, Prompt

_PINGS_PATIENCE = 3
"""Times models.silence_seconds. A model that thinks without showing it sends only pings meanwhile."""


@dataclass
class Attempt:
    request: ModelRequest
    prompt: Prompt
    body: bytes
    failures: int
    """Of the attempts before it."""
    habits: Habits
    price: Tariff | None
    provider: Provider
    collector: Collecting = field(init=False)
    sent: bool = False
    elapsed_ms: int = 0

    def __post_init__(self) -> None:
        self.collector = self.provider.collector()

    @property
    def estimate(self) -> int:
        """Of its input tokens."""
        return self.request.reserved_tokens - self.prompt.max_tokens

    async def run(self, on_text: Callable[[str], None], on_restart: Callable[[], None]) -> None:
        reasoning, shown = Reasoning(unopened=self.habits.unopened_reasoning), False

        def show(read: Callable[[], str]) -> None:
            nonlocal shown
            before, text = reasoning.retracted, read()
            if shown and reasoning.retracted and not before:
                shown = False
                on_restart()
            if text:
                shown = True
                on_text(text)

        def take(text: str) -> None:
            show(lambda: reasoning.feed(text) if self._tags_reasoning else text)

        started = time.monotonic()
        try:
            await self._stream(take)
        except TimeoutError:
            raise Stalled from None
        finally:
            self.elapsed_ms = round((time.monotonic() - started) * 1_000)
        show(lambda: reasoning.flush(cut_off=self._cut_off))

    async def _stream(self, take: Callable[[str], None]) -> None:
        patience, loop = _PINGS_PATIENCE * self.habits.settings.silence_seconds, asyncio.get_running_loop()
        async with asyncio.timeout(patience) as progress, contextlib.AsyncExitStack() as stack:
            self.sent = True
            events = await self.provider.send(self.body, {"X-Springdrift-Purpose": self.request.purpose})
            stack.push_async_callback(events.close)
            # The SDKs pass no ping on.
            async for event in events:
                progress.reschedule(loop.time() + patience)
                if text := self.collector.take(event):
                    take(text)
        if self.collector.stop_reason is None:
            page = "html" in events.response.headers.get("content-type", "")
            raise NotAModel if page else ConnectionError("the reply was cut short")

    def content(self) -> list[Block]:
        blocks, habits = self.collector.content(), self.habits
        if self._tags_reasoning:
            blocks, unopened = set_apart(blocks, unopened=habits.unopened_reasoning, cut_off=self._cut_off)
            habits.unopened_reasoning = unopened or (habits.unopened_reasoning and self._cut_off)
        return blocks

    def usage(self, *, worked: bool) -> Usage:
        """`worked`: the server is taken to have read the prompt, whether or not it said so."""
        usage = self.collector.usage()
        if not usage.input_tokens and (worked or usage.output_tokens):
            # A server that reports no usage must not slip under the caps.
            return usage.model_copy(update={"input_tokens": self.estimate, "estimated": True})
        return usage

    def dollars(self, usage: Usage) -> float | None:
        if self.collector.dollars is not None:
            return self.collector.dollars
        return self.price(usage) if self.price else None if usage.total else 0

    @property
    def _cut_off(self) -> bool:
        """The limit came while it may still have been reasoning in its text."""
        apart = any(block["type"] == "thinking" for block in self.collector.content())
        return self.collector.stop_reason == "max_tokens" and not apart

    @property
    def _tags_reasoning(self) -> bool:
        """Anthropic's own models think in blocks, so a tag in their text is part of the answer."""
        return self.habits.endpoint.address != ANTHROPIC
