"""Running a tool. This is the only place where one runs, and it checks the journal for leave to do so."""

import asyncio
import inspect
import logging
import time
from concurrent.futures import ThreadPoolExecutor

from pydantic_core import to_json
from temporalio import activity

from activities.authority import cleared
from activities.services import Activities, Services, threaded
from activities.tools.base import Effect, Tool, ToolContext, ToolError
from memory.cycles.trust import tainted
from schemas.cycle_log import ToolCall, ToolIntent, ToolResult
from schemas.gates import GateVerdict, approval_id, verdict_id
from schemas.steps import Declined, ToolOutcome, ToolStep
from schemas.text import clip, escape

log = logging.getLogger(__name__)

TOOL_SECONDS = 600


class Dispatch(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        # Their own, so that slow tools cannot hold up the journal or the operator's routes.
        self._threads = ThreadPoolExecutor(32, "tool")

    @activity.defn
    async def run_tool(self, step: ToolStep) -> ToolOutcome:
        call = self._librarian.require(ToolCall, _id(step, "call"))
        if earlier := self._librarian.get(ToolResult, _id(step, "result")):
            return _outcome(earlier)
        started, context = time.monotonic(), await asyncio.to_thread(self._context, step)
        try:
            tool = await asyncio.to_thread(self._permit, call, step)
            async with asyncio.timeout(TOOL_SECONDS):
                result = await asyncio.get_running_loop().run_in_executor(
                    self._threads, tool.run, tool.parse(call.input), context
                )
                if inspect.isawaitable(result):
                    result = await result
            success, text = True, result if isinstance(result, str) else to_json(result).decode()
        except ToolError as error:
            success, text = False, str(error)
        except TimeoutError:
            success, text = False, f"{call.name} ran out of time. It may or may not have had its effect."
        except Exception as error:
            log.exception("The tool %s failed", call.name)
            success, text = False, f"{call.name} failed: {type(error).__name__}: {error}"
        elapsed_ms = round((time.monotonic() - started) * 1_000)
        return await asyncio.to_thread(self._record, step, success, text, context.untrusted, elapsed_ms)

    @activity.defn
    @threaded
    def decline_tool(self, declined: Declined) -> ToolOutcome:
        return self._record(declined.call, False, declined.reason, False, 0)

    def _context(self, step: ToolStep) -> ToolContext:
        return ToolContext(
            memory=self._memory,
            settings=self._settings,
            skills=self._profile.skills,
            tools=self._profile.tools,
            message=self._memory.inbox.message(step.cycle_id),
            step=step.step,
            tainted=tainted(self._librarian, step.cycle_id),
        )

    def _permit(self, call: ToolCall, step: ToolStep) -> Tool:
        home, tool = self._services.home, self._profile.tool(call.name, call.agent)
        if tool is None or self._profile.permission(tool) == "never":
            raise ToolError(f"Not run: the operator does not allow {call.name}.")
        verdict = self._librarian.get(GateVerdict, verdict_id(step.cycle_id, step.step))
        if verdict is None or not cleared(home, self._memory, verdict):
            decision = self._memory.inbox.decision(approval_id(step.cycle_id, step.step))
            if decision is None:
                raise ToolError("Not run: the tool gate has not cleared this call.")
            if decision.outcome == "approved":
                raise ToolError("Not run: its approval was signed with another key. Make the call again.")
            if decision.outcome == "expired":
                raise ToolError("Not run: the operator did not answer in time, which counts as denied.")
            raise ToolError(f"Not run: the operator denied it. {decision.text}".strip())
        if (
            self._profile.permission(tool) == "ask"
            and not verdict.needs_approval
            and verdict.layer != "override"
        ):
            raise ToolError(f"Not run: {call.name} now needs the operator's approval. Make the call again.")
        if self._memory.inbox.finished(step.cycle_id) or self._memory.inbox.stopped(step.cycle_id):
            raise ToolError("Not run: the cycle has ended.")
        if tool.effect is Effect.OUTSIDE:
            intent = ToolIntent(id=_id(step, "intent"), cycle_id=step.cycle_id, parent_id=call.id)
            if not self._librarian.write_all([intent]):
                raise ToolError(
                    f"{call.name} was interrupted and may have happened, so it was not repeated."
                    " Check before you try again."
                )
        return tool

    def _record(
        self, step: ToolStep, success: bool, text: str, untrusted: bool, elapsed_ms: int
    ) -> ToolOutcome:
        call = self._librarian.require(ToolCall, _id(step, "call"))
        text = self._services.secrets.clean(text) if text.strip() else "(no output)"
        limit, artifact_id, footer = self._settings.limits.tool_result_chars, None, ""
        if len(text) > limit:
            artifact_id = self._memory.artifacts.store(
                step.cycle_id, step.step, call.name, text, untrusted
            ).id
            footer = (
                f"\n[Cut at {limit} of {len(text)} characters. retrieve_result reads on in {artifact_id}.]"
            )
            text = text[:limit]
        result = ToolResult(
            id=_id(step, "result"),
            cycle_id=step.cycle_id,
            parent_id=call.id,
            tool_use_id=call.tool_use_id,
            name=call.name,
            success=success,
            content=(f"<untrusted>{escape(text)}</untrusted>" if untrusted else text) + footer,
            artifact_id=artifact_id,
            untrusted=untrusted,
            elapsed_ms=elapsed_ms,
        )
        return _outcome(self._librarian.write(result))


def _id(step: ToolStep, what: str) -> str:
    return f"{step.cycle_id}/{step.step}/{what}"


def _outcome(result: ToolResult) -> ToolOutcome:
    return ToolOutcome(success=result.success, result=clip(result.content, 300))
