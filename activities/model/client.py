"""One model call: checked against the caps, journalled before and after, and never paid for twice."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import anthropic
import httpx2
from anthropic.types import Message, RawMessageStreamEvent
from pydantic_core import to_json

from activities.model.failures import Diagnosis, ModelFailure, Stalled, TryAgain, diagnose
from activities.model.setup import NO_MODEL, model_address
from activities.model.stream import Collector
from activities.secrets import Secrets
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import ModelError, ModelRequest, ModelResponse
from schemas.settings import ModelSettings
from schemas.text import clip
from schemas.transcript import Prompt, Turn

LONGEST_RETRY_AFTER = 300
"""Seconds. A model that asks for more counts as unavailable."""
_LEAST_OUTPUT = 256
_PINGS_PATIENCE = 3
"""Times models.silence_seconds. A model that thinks without showing it sends only pings meanwhile."""
_HUNG_ATTEMPTS = 2
"""Each costs minutes, so the other model takes over sooner than from one that is busy."""


@dataclass(frozen=True)
class Call:
    cycle_id: str
    step: str
    purpose: str
    attempts: int = 1
    seconds: float = 1_800
    parent_id: str | None = None

    def record_id(self, what: str) -> str:
        return f"{self.cycle_id}/{self.step}/{what}"


@dataclass(frozen=True)
class Reply:
    record: ModelResponse
    turn: Turn


class Model:
    def __init__(self, settings: ModelSettings, memory: Memory, secrets: Secrets) -> None:
        self._settings = settings
        self._memory = memory
        self._secrets = secrets
        self._unsaved: dict[str, Callable[[], Reply]] = {}
        """Replies that are paid for, and that the disk had no room for. Calling one saves it."""
        self._client = None
        if address := model_address():
            self._client = anthropic.AsyncAnthropic(
                # A local server needs no key, but the SDK insists on one.
                api_key=os.environ.get("ANTHROPIC_API_KEY", "").strip() or "none",
                base_url=address,
                max_retries=0,
                timeout=httpx2.Timeout(settings.silence_seconds, connect=10),
            )

    async def close(self) -> None:
        if self._client:
            await self._client.close()

    def output_room(self, wanted: int) -> int:
        """A small window must leave most of its room to the prompt."""
        return min(wanted, self._settings.max_tokens, self._settings.context_window // 4)

    async def ask(self, call: Call, model: str, system: str, turns: list[Turn], max_tokens: int) -> Reply:
        """A call without tools or caching."""

        def store() -> Prompt:
            return Prompt(
                model=model,
                max_tokens=self.output_room(max_tokens),
                system=self._memory.blobs.put(system),
                messages=[self._memory.transcripts.save(turn) for turn in turns],
            )

        return await self.call(call, await asyncio.to_thread(store))

    async def call(self, call: Call, prompt: Prompt, on_text: Callable[[str], None] | None = None) -> Reply:
        """Raises `TryAgain` while attempts are left, and `ModelFailure` when none are or none would help."""
        if call.record_id("response") in self._unsaved:
            return await self._save(call)
        if isinstance(prepared := await asyncio.to_thread(self._prepare, call, prompt), Reply):
            return prepared
        assert self._client
        request, body, failures = prepared
        collector, started = Collector(), time.monotonic()
        try:
            async with asyncio.timeout(call.seconds):
                await self._stream(self._client, call, body, collector, on_text)
        except asyncio.CancelledError:
            # Without the record, the request counts as lost in a crash, which is near enough.
            with contextlib.suppress(OSError):
                self._log_error(request, None, collector, started, False)
            raise
        except Exception as error:  # A broken server can make the SDK raise nearly anything.
            found = diagnose(error, prompt.model)
            wait = 2.0**failures if found.retry_after is None else found.retry_after
            attempts = min(call.attempts, _HUNG_ATTEMPTS) if found.hung else call.attempts
            final = found.trouble != "unavailable" or failures + 1 >= attempts or wait > LONGEST_RETRY_AFTER
            found = replace(found, message=clip(self._secrets.clean(found.message), 1_000))
            await asyncio.to_thread(self._log_error, request, found, collector, started, final)
            raise (
                ModelFailure(found.trouble, found.message)
                if final
                else TryAgain(found.message, max(wait, 0.1))
            ) from None
        saving = partial(self._log_reply, call, request, collector, _ms_since(started))
        self._unsaved[call.record_id("response")] = saving
        return await self._save(call)

    def reply(self, cycle_id: str, step: str) -> Reply | None:
        record = self._memory.librarian.get(ModelResponse, f"{cycle_id}/{step}/response")
        return Reply(record, self._memory.transcripts.turn(record.content)) if record else None

    def _prepare(self, call: Call, prompt: Prompt) -> Reply | tuple[ModelRequest, bytes, int]:
        if answered := self.reply(call.cycle_id, call.step):
            return answered
        if not self._client:
            raise ModelFailure("unconfigured", NO_MODEL)
        body = self._memory.transcripts.request(prompt)
        request, body["max_tokens"], failures = self._reserve(call, prompt)
        return request, to_json({**body, "stream": True}), failures

    async def _stream(
        self,
        client: anthropic.AsyncAnthropic,
        call: Call,
        body: bytes,
        collector: Collector,
        on_text: Callable[[str], None] | None,
    ) -> None:
        patience, loop = _PINGS_PATIENCE * self._settings.silence_seconds, asyncio.get_running_loop()
        headers = {"X-Springdrift-Purpose": call.purpose}
        try:
            async with (
                asyncio.timeout(patience) as progress,
                # `messages.create` would walk the whole conversation in Python, on the event loop.
                await client.post(
                    "/v1/messages",
                    content=body,
                    options={"headers": headers},
                    cast_to=Message,
                    stream=True,
                    stream_cls=anthropic.AsyncStream[RawMessageStreamEvent],
                ) as stream,
            ):
                # The SDK passes no ping on.
                async for event in stream:
                    progress.reschedule(loop.time() + patience)
                    if (text := collector.take(event)) and on_text:
                        on_text(text)
        except TimeoutError:
            raise Stalled from None
        if collector.stop_reason is None:
            raise ConnectionError("the reply was cut short")

    async def _save(self, call: Call) -> Reply:
        response_id = call.record_id("response")
        reply = await asyncio.to_thread(self._unsaved[response_id])
        self._unsaved.pop(response_id, None)
        return reply

    def _reserve(self, call: Call, prompt: Prompt) -> tuple[ModelRequest, int, int]:
        """Journal the request if the caps allow. Returns it, its max_tokens and the failures so far."""
        librarian, transcripts = self._memory.librarian, self._memory.transcripts
        needed = transcripts.tokens(prompt.system, prompt.tools, *prompt.messages)
        with librarian.lock:
            failures = 0
            for attempt in count(1):
                request_id = call.record_id(f"request-{attempt}")
                error = librarian.get(ModelError, f"{request_id}/error")
                if error and error.trouble != "interrupted":
                    if error.final:
                        raise ModelFailure(error.trouble, error.error)
                    failures += 1
                if not librarian.has(ModelRequest.store, request_id):
                    break
            tightest = min(self._memory.spend.allowances(call.cycle_id, now()), key=lambda cap: cap.left)
            if tightest.left - needed < min(prompt.max_tokens, _LEAST_OUTPUT):
                raise ModelFailure(
                    "cap",
                    f"The token cap is reached: {tightest.spent:,} of {tightest.cap:,} tokens are spent,"
                    f" and the next call needs about {needed + _LEAST_OUTPUT:,}."
                    f" Raise limits.{tightest.key} in config.toml.",
                )
            prompt = prompt.model_copy(update={"max_tokens": min(prompt.max_tokens, tightest.left - needed)})
            request = ModelRequest(
                id=request_id,
                cycle_id=call.cycle_id,
                parent_id=call.parent_id or call.cycle_id,
                purpose=call.purpose,
                model=prompt.model,
                prompt=transcripts.save(prompt),
                reserved_tokens=needed + prompt.max_tokens,
            )
            return librarian.write(request), prompt.max_tokens, failures

    def _log_reply(self, call: Call, request: ModelRequest, collector: Collector, elapsed_ms: int) -> Reply:
        turn = Turn(role="assistant", content=self._secrets.clean_json(collector.content()))
        usage = collector.usage()
        if not usage.total:
            # A server that reports no usage must not slip under the caps.
            usage = usage.model_copy(update={"input_tokens": request.reserved_tokens})
        record = ModelResponse(
            id=call.record_id("response"),
            cycle_id=call.cycle_id,
            parent_id=request.id,
            purpose=call.purpose,
            model=request.model,
            stop_reason=self._secrets.clean(str(collector.stop_reason)),
            usage=usage,
            elapsed_ms=elapsed_ms,
            content=self._memory.transcripts.save(turn),
        )
        record = self._memory.librarian.write(record)
        return Reply(record, self._memory.transcripts.turn(record.content))

    def _log_error(
        self,
        request: ModelRequest,
        found: Diagnosis | None,
        collector: Collector,
        started: float,
        final: bool,
    ) -> None:
        self._memory.librarian.write(
            ModelError(
                id=f"{request.id}/error",
                cycle_id=request.cycle_id,
                parent_id=request.id,
                purpose=request.purpose,
                model=request.model,
                trouble=found.trouble if found else "interrupted",
                error=found.message if found else "The call was stopped.",
                hung=bool(found and found.hung),
                final=final,
                usage=collector.usage(),
                elapsed_ms=_ms_since(started),
            )
        )


def _ms_since(started: float) -> int:
    return round((time.monotonic() - started) * 1_000)
