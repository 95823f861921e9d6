"""Running a tool. This is the only place where one runs, and it checks the journal for leave to do so."""

import asyncio
import inspect
import json
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, tzinfo

from pydantic import BaseModel
from pydantic_core import to_json
from temporalio import activity

from activities.cycle.tool_calls import Held, consented, outcome_of, permit, record_result
from activities.operator.cards import card_of
from activities.runtime.services import Activities, Services, threaded
from activities.tools.base import Effect, Tool, ToolContext, ToolError
from schemas import ids
from schemas.cycle_log import ToolCall, ToolIntent, ToolResult
from schemas.gates import ApprovalRequested, GateVerdict, verdict_id
from schemas.services.mcp import is_mcp
from schemas.steps import Declined, ToolOutcome, ToolStep
from schemas.text import clip

log = logging.getLogger(__name__)

TOOL_SECONDS = 600
_LOOK_SECONDS = 0.2
_DETAIL_CHARS = 300


class Dispatch(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        # Their own, so that slow tools cannot hold up the journal or the operator's routes.
        self._threads = ThreadPoolExecutor(32, "tool")

    @activity.defn
    async def run_tool(self, step: ToolStep) -> ToolOutcome:
        call = self._librarian.require(ToolCall, ids.call(step.cycle_id, step.step))
        if earlier := self._librarian.get(ToolResult, ids.result(step.cycle_id, step.step)):
            return outcome_of(earlier)
        if is_mcp(call.name):
            await self._services.mcp.settled()
        started = time.monotonic()
        context = await asyncio.to_thread(self._services.tool_context, call, step.step)
        try:
            while not (tool := await asyncio.to_thread(self._begin, call, step, context)):
                await asyncio.sleep(_LOOK_SECONDS)
            async with asyncio.timeout(TOOL_SECONDS):
                result = await asyncio.get_running_loop().run_in_executor(
                    self._threads, tool.run, tool.parse(call.input), context
                )
                if inspect.isawaitable(result):
                    result = await result
            success, text = True, _written(result, self._memory.zone)
        except Held as held:
            return await asyncio.to_thread(record_result, self._services, step, False, str(held), held=True)
        except ToolError as error:
            success, text = False, str(error)
        except TimeoutError:
            success, text = False, f"{call.name} ran out of time. It may or may not have had its effect."
        except Exception as error:
            log.exception("The tool %s failed", call.name)
            success, text = False, f"{call.name} failed: {type(error).__name__}: {error}"
        return await asyncio.to_thread(
            record_result,
            self._services,
            step,
            success,
            text,
            untrusted=context.untrusted,
            elapsed_ms=round((time.monotonic() - started) * 1_000),
            evidence=context.evidence,
            receipts=context.receipts,
            warned=context.warned,
            sources=context.sources,
            traits=context.traits,
        )

    @activity.defn
    @threaded
    def decline_tool(self, declined: Declined) -> ToolOutcome:
        step = declined.call
        if earlier := self._librarian.get(ToolResult, ids.result(step.cycle_id, step.step)):
            return outcome_of(earlier)
        return record_result(self._services, step, False, self._doubt(step) or declined.reason)

    def _begin(self, call: ToolCall, step: ToolStep, context: ToolContext) -> Tool | None:
        """None while a message that the call may have to give way to is still on its way in."""
        if doubt := self._doubt(step):
            raise ToolError(doubt)
        tool = permit(self._services, call, step)
        if tool.check:
            tool.check(tool.parse(call.input), context)
        context.consented = consented(self._services, call, tool, context)
        return tool if tool.effect is Effect.READS or self._commit_to(call, step, tool) else None

    def _commit_to(self, call: ToolCall, step: ToolStep, tool: Tool) -> bool:
        """In one step, so that the journal shows each message or stop as before the act or after it."""
        once = tool.effect is Effect.OUTSIDE and not tool.repeatable
        intent = ToolIntent(
            id=ids.intent(step.cycle_id, step.step),
            cycle_id=step.cycle_id,
            parent_id=call.id,
            effect="looks" if tool.only_looks else "once" if once else "repeatable",
        )
        with self._librarian.lock:
            if tool.only_looks or not self._librarian.has(intent.store, intent.id):
                if self._memory.inbox.stopped(step.cycle_id):
                    raise ToolError("Not run: the cycle has ended.")
                if reason := self._services.hearing.holds(call, tool):
                    raise Held(reason)
                if self._services.hearing.arriving(step.cycle_id):
                    return False
                self._librarian.write(intent)
            elif once:  # Two attempts at one step can overlap.
                raise ToolError(f"{call.name} is already under way, and may have happened.")
        return True

    def _doubt(self, step: ToolStep) -> str | None:
        """Set if an earlier attempt began an outside effect. "Not run" would then be untrue."""
        intent = self._librarian.get(ToolIntent, ids.intent(step.cycle_id, step.step))
        if not intent or intent.effect != "once":
            return None
        call = self._librarian.require(ToolCall, ids.call(step.cycle_id, step.step))
        if (tool := self._profile.tools.get(call.name)) and tool.repeatable:
            return None
        doubt = "was interrupted and may have happened, so it was not repeated."
        context = self._services.tool_context(call, step.step)
        context.tell_operator("may_have_happened", f"An action {doubt}", self._as_on_a_card(call, step))
        return f"{call.name} {doubt} Check before you try again."

    def _as_on_a_card(self, call: ToolCall, step: ToolStep) -> str:
        """From the journal alone: the tool would word it by what is there now, which it may have changed."""
        verdict = self._librarian.get(GateVerdict, verdict_id(step.cycle_id, step.step))
        if asked := verdict and self._librarian.get(ApprovalRequested, verdict.approval):
            card = card_of("tool", asked.subject, self._profile.tools, asked.summary, asked.covers)
        else:
            card = card_of("tool", f"{call.name} {json.dumps(call.input)}", self._profile.tools)
        details = clip(self._services.secrets.clean(card.details), _DETAIL_CHARS)
        return f"It was this: {self._services.secrets.clean(card.words)}\n{details}".strip()


def _written(result: object, zone: tzinfo) -> str:
    """Times are in the operator's zone, since the model repeats them as they stand."""

    def local(value: object) -> object:
        match value:
            case datetime() if value.tzinfo and 1 < value.year < 9999:
                return value.astimezone(zone).isoformat(timespec="seconds")
            case BaseModel():
                return local(value.model_dump(by_alias=True))
            case dict():
                return {key: local(item) for key, item in value.items()}
            case list() | tuple():
                return [local(item) for item in value]
        return value

    return result if isinstance(result, str) else to_json(local(result)).decode()
