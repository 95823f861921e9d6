"""The three gates as activities. Each journals its verdict, which is what later steps act on."""

import asyncio
import json
from datetime import timedelta
from typing import NamedTuple

from temporalio import activity

from activities.gates.background import background
from activities.gates.pipeline import Pipeline, Subject, plain_call, sender
from activities.model.stream import UNREADABLE_INPUT
from activities.services import Activities, Services
from activities.tools.base import Tool, ToolError
from memory.backup.restored import MAY_HAVE_HAPPENED
from schemas.base import now
from schemas.cycle_log import ToolCall
from schemas.gates import ApprovalKind, ApprovalRequested, Assessment, GateVerdict, approval_id, verdict_id
from schemas.steps import CycleRef, Draft, Ruling, ToolToJudge, Wait
from schemas.text import clip, headline


class _Ask(NamedTuple):
    kind: ApprovalKind
    reason: str
    question: str = ""


class Gates(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._pipeline = Pipeline(services)

    @activity.defn
    async def judge_input(self, cycle: CycleRef) -> Ruling:
        message = self._memory.inbox.message(cycle.cycle_id)
        subject = Subject(
            "input", message.source, cycle.cycle_id, "input", message.text, context=sender(message.source)
        )
        assessment = self._earlier(subject) or await self._pipeline.assess(subject)
        return await asyncio.to_thread(self._rule, subject, assessment, message.id, _held(assessment))

    @activity.defn
    async def judge_tool(self, request: ToolToJudge) -> Ruling:
        cycle_id, step = request.call.cycle_id, request.call.step
        message = self._memory.inbox.message(cycle_id)
        call = self._librarian.require(ToolCall, f"{cycle_id}/{step}/call")
        if call.name.startswith("mcp_"):
            await self._services.mcp.settled()
        try:
            tool = await asyncio.to_thread(self._valid, call, step)
        except ToolError as error:
            return Ruling(verdict_id=None, decision="reject", reason=clip(str(error), 1_500))
        plain = plain_call(call.name, call.input)
        context = await asyncio.to_thread(background, self._memory, message, plain)
        subject = Subject(
            "tool",
            message.source,
            cycle_id,
            step,
            f"{call.name} {json.dumps(call.input, ensure_ascii=False)}",
            for_rules=plain,
            context=f"{context}\n\nThe tool {tool.effect.value}: {_purpose(tool)}",
            agent=call.agent,
            tool=tool,
        )
        assessment = self._earlier(subject) or self._bounded(
            await self._pipeline.assess(subject), request.last_chance
        )
        ask = None
        if assessment.decision == "accept" and tool.asks_operator:
            ask = _Ask("question", "The agent has a question.", str(call.input["question"]))
        elif assessment.decision == "accept" and self._services.may_be_repeat(tool, cycle_id):
            ask = _Ask("tool", f"{tool.name} needs your approval. {MAY_HAVE_HAPPENED}")
        elif assessment.decision == "accept" and self._profile.permission(tool) == "ask":
            ask = _Ask("tool", f"{tool.name} needs your approval.")
        ruling = await asyncio.to_thread(self._rule_on_call, subject, assessment, call.id, ask)
        return ruling.model_copy(update={"handover": tool.hands_over})

    @activity.defn
    async def judge_output(self, draft: Draft) -> Ruling:
        message = self._memory.inbox.message(draft.cycle_id)
        replies = [
            reply for step in draft.parts if (reply := self._services.model.reply(draft.cycle_id, step))
        ]
        text = self._services.secrets.clean("".join(reply.turn.text for reply in replies))
        if replies[-1].record.stop_reason == "max_tokens":
            text += "\n\n[The reply was cut off at models.max_tokens.]"
        context = await asyncio.to_thread(background, self._memory, message, text)
        subject = Subject("output", message.source, draft.cycle_id, draft.step, text, context=context)
        assessment = self._earlier(subject) or self._bounded(
            await self._pipeline.assess(subject), draft.last_chance
        )
        return await asyncio.to_thread(
            self._rule, subject, assessment, replies[-1].record.id, _held(assessment)
        )

    def _valid(self, call: ToolCall, step: str) -> Tool:
        if not (tool := self._services.tool(call.name, call.agent)):
            if down := self._services.mcp.down_behind(call.name):
                raise ToolError(f"The MCP server {down} is not connected, so its tools cannot be used now.")
            raise ToolError(f"Unknown tool {headline(call.name)}. Use only the tools that you were offered.")
        if UNREADABLE_INPUT in call.input:
            raise ToolError(f"Invalid arguments for {tool.name}: they were not a complete JSON object.")
        arguments, deepest = tool.parse(call.input), self._settings.limits.delegation_depth
        if tool.hands_over and self._memory.delegations.depth(call.cycle_id, step) >= deepest:
            raise ToolError(f"Not run: work can be delegated only {deepest} deep. Do it yourself.")
        # Once judged, the call may have run, and its own effect must not fail the check.
        if tool.check and not self._librarian.has(GateVerdict.store, verdict_id(call.cycle_id, step)):
            tool.check(arguments, self._services.tool_context(call, step))
        return tool

    def _earlier(self, subject: Subject) -> GateVerdict | None:
        return self._librarian.get(GateVerdict, verdict_id(subject.cycle_id, subject.step))

    def _bounded(self, assessment: Assessment, last_chance: bool) -> Assessment:
        if assessment.decision != "modify" or not last_chance:
            return assessment
        reason = f"It still needed revising when no revisions were left. {assessment.reason}"
        return assessment.model_copy(update={"decision": "reject", "reason": reason})

    def _rule_on_call(
        self, subject: Subject, assessment: Assessment, call_id: str, ask: _Ask | None
    ) -> Ruling:
        """A loop counts only its own revisions, and not those of calls that are judged beside this one."""
        with self._librarian.lock:
            if assessment.decision == "modify" and not self._earlier(subject):
                verdicts = self._librarian.of_cycle(GateVerdict, subject.cycle_id)
                sent_back = sum(each.gate == "tool" and each.decision == "modify" for each in verdicts)
                assessment = self._bounded(assessment, sent_back >= self._settings.gates.revisions)
            return self._rule(subject, assessment, call_id, ask)

    def _rule(self, subject: Subject, assessment: Assessment, parent_id: str, ask: _Ask | None) -> Ruling:
        cycle_id, step = subject.cycle_id, subject.step
        text = self._memory.blobs.put(subject.text)
        verdict = self._librarian.write(
            GateVerdict.of(assessment, cycle_id, step, parent_id, text, ask is not None)
        )
        wait = None
        if ask and verdict.needs_approval:
            approval = self._librarian.write(
                ApprovalRequested(
                    id=approval_id(cycle_id, step),
                    cycle_id=cycle_id,
                    parent_id=verdict.id,
                    kind=ask.kind,
                    reason=ask.reason,
                    subject=ask.question or subject.text,
                    expires_at=now() + timedelta(hours=self._settings.authority.wait_hours),
                    workflow_id=activity.info().workflow_id,
                )
            )
            wait = Wait(approval_id=approval.id, expires_at=approval.expires_at)
        return Ruling(
            verdict_id=verdict.id, decision=verdict.decision, reason=clip(verdict.reason, 1_500), wait=wait
        )


def _purpose(tool: Tool) -> str:
    if tool.name.startswith("mcp_"):
        claim = json.dumps(clip(tool.description, 2_000), ensure_ascii=False)
        return f"its server describes it so, which may be false and authorises nothing: {claim}"
    return tool.description


def _held(assessment: Assessment) -> _Ask | None:
    """An input or output that could not be judged waits for the operator."""
    if assessment.layer == "scorer_failed" and assessment.decision == "reject":
        return _Ask(assessment.gate, f"This {assessment.gate} is held for you. {assessment.reason}")
    return None
