"""The three gates as activities. Each journals its verdict, which is what later steps act on."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

from temporalio import activity

from activities.cycle.closing_words import closing_words
from activities.cycle.tool_calls import outcome_of, record_result, set_to_ask
from activities.gates.authorship import not_the_operators
from activities.gates.background import attached, mandated
from activities.gates.pipeline import Pipeline, Subject, sender
from activities.gates.subjects import Checked, Subjects
from activities.model.client import Reply
from activities.operator.authority import in_operators_words, mandate_of
from activities.runtime.services import Activities, Services
from activities.scheduling.outages import can_be_put_off
from activities.tools.base import Asking, Tool, ToolError, Wording
from memory.backup.restored import MAY_HAVE_HAPPENED
from memory.cycles.readings import unwrapped
from memory.cycles.trust import Trust
from schemas import ids
from schemas.base import now
from schemas.containment import Containment, Permit
from schemas.cycle_log import NOTHING_TO_REPORT, Message, ToolCall, ToolResult
from schemas.gates import (
    ApprovalKind,
    ApprovalRequested,
    Assessment,
    CallForecasts,
    CallsScored,
    GateVerdict,
    approval_id,
    verdict_id,
)
from schemas.services.mcp import is_mcp
from schemas.steps import CallsToScore, CycleRef, Draft, Ruling, ToolOutcome, ToolStep, ToolToJudge, Wait
from schemas.text import clip
from schemas.transcript import Turn

_NO_MODEL = "no model reads it now"
_SET_TO_ASK = "This needs your approval."


class _Ask(NamedTuple):
    kind: ApprovalKind
    reason: str
    question: str = ""
    permits: tuple[Permit, ...] = ()
    wording: Wording = Wording("")
    asking: Asking | None = None


class Gates(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._pipeline = Pipeline(services)
        self._subjects = Subjects(services)
        self._hearing = services.hearing
        self._judging: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @activity.defn
    async def judge_input(self, cycle: CycleRef) -> Ruling:
        # An earlier cycle that has to hear the message may ask at the same time as the message's own.
        async with self._judging.setdefault(cycle.cycle_id, asyncio.Lock()):
            return await self._judge_input(cycle)

    async def _judge_input(self, cycle: CycleRef) -> Ruling:
        home, message = self._services.home, self._memory.inbox.message(cycle.cycle_id)
        mandate = mandate_of(home, message)
        subject = Subject(
            "input",
            message.source,
            cycle.cycle_id,
            "input",
            message.text,
            context="\n\n".join([sender(message.source), *([mandated(mandate)] if mandate else [])]),
            typed=in_operators_words(home, message),
            foreign=not_the_operators(home, message),
            quoted=message.quoted,
            settled=_NO_MODEL if message.fixed_reply is not None else "",
        )
        assessment = self._earlier(subject) or await self._pipeline.assess(subject)
        return await asyncio.to_thread(self._rule_on_text, subject, assessment, message.id)

    @activity.defn
    async def judge_tool(self, request: ToolToJudge) -> Ruling:
        cycle_id, step = request.call.cycle_id, request.call.step
        message = self._memory.inbox.message(cycle_id)
        call = self._librarian.require(ToolCall, ids.call(cycle_id, step))
        if is_mcp(call.name):
            await self._services.mcp.settled()
        try:
            checked = await asyncio.to_thread(
                self._subjects.checked, message, call, step, request.last_chance
            )
        except ToolError as error:
            return Ruling(verdict_id=None, decision="reject", reason=clip(str(error), 1_500))
        tool, files = checked.tool, checked.files
        if early := await asyncio.to_thread(self._gives_way, call, request.call, tool):
            return early
        subject = self._subjects.of_call(message, call, checked)
        assessment = self._earlier(subject) or self._bounded(
            await self._pipeline.assess(subject), request.last_chance
        )
        ask = self._needed(tool, call, assessment.containment) if assessment.decision == "accept" else None
        if (asking := checked.asking) and assessment.decision == "accept":
            doubts = dict.fromkeys(hit.reason for hit in assessment.rules)
            ask = _Ask("tool", " ".join([asking.reason, *doubts]), wording=asking.wording, asking=asking)
        elif ask and not self._librarian.has(ApprovalRequested.store, approval_id(cycle_id, step)):
            ask = ask._replace(wording=await self._in_words(tool, call, step))
        if ask and files:
            ask = ask._replace(reason=" ".join([ask.reason, *attached(self._memory, files)]))
        ruling = await asyncio.to_thread(self._rule_on_call, subject, assessment, call, request.call, ask)
        return ruling.model_copy(update={"handover": tool.hands_over})

    @activity.defn
    async def score_calls(self, request: CallsToScore) -> None:
        """One call of the scorer for all that need it. It decides nothing: each still faces `judge_tool`."""
        cycle_id, message = request.cycle_id, self._memory.inbox.message(request.cycle_id)
        if self._librarian.has(CallsScored.store, ids.scores(cycle_id, request.step)):
            return
        if len(waiting := await asyncio.to_thread(lambda: list(self._unscored(message, request)))) < 2:
            return
        subjects, checks = zip(*waiting, strict=True)
        plain = "\n".join(subject.for_rules or "" for subject in subjects)
        context = await asyncio.to_thread(self._subjects.context_of_calls, message, plain, checks)
        found = await self._pipeline.score_together(subjects, request.step, context)
        calls = [
            CallForecasts(step=subject.step, forecasts=forecasts)
            for subject, forecasts in zip(subjects, found, strict=False)
        ]
        record = CallsScored(id=ids.scores(cycle_id, request.step), cycle_id=cycle_id, calls=calls)
        await asyncio.to_thread(self._librarian.write, record)

    @activity.defn
    async def judge_output(self, draft: Draft) -> Ruling:
        message = self._memory.inbox.message(draft.cycle_id)
        text, parent_id = await asyncio.to_thread(self._drafted, message, draft)
        nothing = "there is nothing in it to tell" if text.strip(" \n.`*") == NOTHING_TO_REPORT else ""
        subject = Subject(
            "output",
            message.source,
            draft.cycle_id,
            draft.step,
            text,
            background=lambda: self._subjects.background(message, text, reply=True),
            settled=_NO_MODEL if message.fixed_reply is not None else nothing,
        )
        assessment = self._earlier(subject) or self._bounded(
            await self._pipeline.assess(subject), draft.last_chance
        )
        return await asyncio.to_thread(self._rule_on_reply, subject, assessment, parent_id, draft)

    def _unscored(self, message: Message, request: CallsToScore) -> Iterator[tuple[Subject, Checked]]:
        for step in dict.fromkeys(step for step in request.calls if ids.turn_of(step) == request.step):
            call = self._librarian.require(ToolCall, ids.call(request.cycle_id, step))
            with suppress(ToolError):
                checked = self._subjects.checked(message, call, step, last_chance=False)
                subject = self._subjects.of_call(message, call, checked)
                settled = self._earlier(subject) or self._hearing.holds(call, checked.tool, at_the_gate=True)
                if not settled and self._pipeline.needs_scorer(subject):
                    yield subject, checked

    async def _in_words(self, tool: Tool, call: ToolCall, step: str) -> Wording:
        """If the tool cannot say, the card lists the arguments as they stand."""
        if not tool.in_words:
            return Wording("")
        context = await asyncio.to_thread(self._services.tool_context, call, step)
        try:
            told = await asyncio.to_thread(tool.in_words, tool.parse(call.input), context)
            return told if isinstance(told, Wording) else await told
        except ToolError:
            return Wording("")

    def _drafted(self, message: Message, draft: Draft) -> tuple[str, str]:
        """The reply as it would be delivered, and the record that it comes from."""
        text, parent_id = message.fixed_reply, message.id
        if text is None:
            reply_of = partial(self._services.model.reply, draft.cycle_id)
            replies = list(filter(None, map(reply_of, draft.parts)))
            if draft.closing and (last := reply_of(draft.closing)):
                replies.append(replace(last, turn=Turn.saying("assistant", closing_words(last.turn))))
            text, parent_id = self._services.secrets.clean(_joined(replies)), replies[-1].record.id
        return self._subjects.containing.reply(message, text), parent_id

    def _gives_way(self, call: ToolCall, step: ToolStep, tool: Tool | None) -> Ruling | None:
        """For a call that is overtaken before it has a verdict. It gets its result here, and no card."""
        with self._librarian.lock:
            if not tool or self._librarian.has(GateVerdict.store, verdict_id(call.cycle_id, step.step)):
                return None
            if earlier := self._librarian.get(ToolResult, ids.result(step.cycle_id, step.step)):
                outcome = outcome_of(earlier)
            elif reason := self._hearing.holds(call, tool, at_the_gate=True):
                outcome = record_result(self._services, step, False, reason, held=True)
            elif twin := self._hearing.twin(call):
                outcome = self._leave_to(twin, step)
            else:
                return None
        return Ruling(verdict_id=None, decision="reject", reason=outcome.result, held=outcome.held)

    def _leave_to(self, twin: ToolCall, step: ToolStep) -> ToolOutcome:
        theirs = self._hearing.result(twin)
        exposed = Trust.of(self._memory, twin.cycle_id).outside_in_prompt
        return record_result(
            self._services,
            step,
            False,
            unwrapped(theirs) if theirs else "It has no result yet.",
            untrusted=bool(theirs) and exposed,
            preface="Not run a second time: another cycle has made this very call for the same message.\n",
        )

    def _needed(self, tool: Tool, call: ToolCall, contained: Containment | None) -> _Ask | None:
        """What the operator must be asked about a call that the gate accepts."""
        if tool.asks_operator:
            return _Ask("question", "The agent has a question.", str(call.input["question"]))
        repeat = self._services.may_be_repeat(tool, call.cycle_id)
        by_rule = set_to_ask(self._services, tool)
        doubt = contained if contained and contained.outcome == "ask" else None
        fetches = self._subjects.fetching(contained)
        by_fetching = fetches is not None and set_to_ask(self._services, fetches)
        if not (repeat or by_rule or by_fetching or doubt):
            return None
        reasons = [MAY_HAVE_HAPPENED * repeat, doubt.reason if doubt else ""]
        # Offered only if it would have spared this question, and not against a rule that names the tool.
        named = by_rule and tool.name in self._settings.authority.tools
        wanted = [*[Permit(kind="tool", value=tool.name)] * by_rule, *(doubt.permits if doubt else ())]
        always = repeat or named or by_fetching or (doubt and not doubt.permits)
        permits = () if always else tuple(dict.fromkeys(wanted))
        return _Ask("tool", " ".join(filter(None, reasons)) or _SET_TO_ASK, permits=permits)

    def _earlier(self, subject: Subject) -> GateVerdict | None:
        return self._librarian.get(GateVerdict, verdict_id(subject.cycle_id, subject.step))

    def _bounded(self, assessment: Assessment, last_chance: bool) -> Assessment:
        if assessment.decision != "modify" or assessment.layer == "containment" or not last_chance:
            return assessment
        reason = f"It still needed revising when no revisions were left. {assessment.reason}"
        return assessment.model_copy(update={"decision": "reject", "reason": reason})

    def _rule_on_text(self, subject: Subject, assessment: Assessment, parent_id: str) -> Ruling:
        """One that could not be judged waits for the operator, unless its job will be run again."""
        ask, message = None, self._memory.inbox.message(subject.cycle_id)
        unjudged = assessment.layer == "scorer_failed" and assessment.decision == "reject"
        if unjudged and not can_be_put_off(self._memory, message):
            ask = _Ask(assessment.gate, f"This {assessment.gate} is held for you. {assessment.reason}")
        return self._rule(subject, assessment, parent_id, ask)

    def _rule_on_reply(
        self, subject: Subject, assessment: Assessment, parent_id: str, draft: Draft
    ) -> Ruling:
        """A later message whose cycle has begun was told that this one would read it."""
        heard = draft.transcript and self._memory.transcripts.load(draft.transcript).heard_ids
        with self._librarian.lock:
            unheard = self._hearing.unheard(draft.cycle_id, heard or ()) if draft.transcript else []
            if not self._earlier(subject) and any(self._memory.inbox.begun(one.cycle_id) for one in unheard):
                return Ruling(verdict_id=None, decision="modify", reason="The operator said more.", held=True)
            return self._rule_on_text(subject, assessment, parent_id)

    def _rule_on_call(
        self, subject: Subject, assessment: Assessment, call: ToolCall, step: ToolStep, ask: _Ask | None
    ) -> Ruling:
        """A loop counts only its own revisions, and not those of calls that are judged beside this one."""
        with self._librarian.lock:
            # Again, since scoring takes seconds.
            if overtaken := self._gives_way(call, step, subject.tool):
                return overtaken
            if assessment.decision == "modify" and not self._earlier(subject):
                verdicts = self._librarian.of_cycle(GateVerdict, subject.cycle_id)
                ours = (each for each in verdicts if each.gate == "tool" and each.layer != "containment")
                sent_back = sum(each.decision == "modify" for each in ours)
                assessment = self._bounded(assessment, sent_back >= self._settings.gates.revisions)
            carried = self._hearing.standing_approval(call) if ask and ask.kind == "tool" else None
            return self._rule(subject, assessment, call.id, ask, carried)

    def _rule(
        self,
        subject: Subject,
        assessment: Assessment,
        parent_id: str,
        ask: _Ask | None,
        carried: str | None = None,
    ) -> Ruling:
        cycle_id, step = subject.cycle_id, subject.step
        text = self._memory.blobs.put(subject.text)
        verdict = GateVerdict.of(assessment, cycle_id, step, parent_id, text, ask is not None)
        verdict = self._librarian.write(verdict.model_copy(update={"carried_id": carried}))
        wait = None
        if ask and verdict.needs_approval and not verdict.carried_id:
            approval = self._librarian.write(
                ApprovalRequested(
                    id=approval_id(cycle_id, step),
                    cycle_id=cycle_id,
                    parent_id=verdict.id,
                    kind=ask.kind,
                    reason=ask.reason,
                    subject=ask.question or self._shown(subject, ask.wording),
                    summary=self._services.secrets.clean(ask.wording.sentence),
                    covers=list(ask.wording.covers),
                    picture=ask.wording.picture,
                    expires_at=now() + timedelta(hours=self._settings.authority.wait_hours),
                    workflow_id=activity.info().workflow_id,
                    permits=list(ask.permits),
                    always=_always(ask.permits),
                    basis=ask.asking.basis if ask.asking else "",
                    in_person=bool(ask.asking and ask.asking.in_person),
                )
            )
            wait = Wait(approval_id=approval.id, expires_at=approval.expires_at)
        return Ruling(
            verdict_id=verdict.id, decision=verdict.decision, reason=clip(verdict.reason, 1_500), wait=wait
        )

    def _shown(self, subject: Subject, wording: Wording) -> str:
        if not (subject.tool and wording.worked_out):
            return subject.text
        fields = self._services.secrets.clean_json(dict(wording.worked_out))
        return f"{subject.tool.name} {json.dumps(fields, ensure_ascii=False)}"


def _joined(replies: list[Reply]) -> str:
    """A paragraph for each turn, but a turn that was cut short runs on into the next."""
    paragraphs, runs_on = [""], True
    for reply in replies:
        if runs_on:
            paragraphs[-1] += reply.turn.text
        else:
            paragraphs.append(reply.turn.text)
        runs_on = reply.record.stop_reason in ("max_tokens", "pause_turn") and not reply.turn.blocks(
            "tool_use"
        )
    if runs_on and replies[-1].record.stop_reason == "max_tokens":
        paragraphs.append("[The reply was cut off at models.max_tokens.]")
    return (
        "\n\n".join(each.strip("\n") for each in paragraphs if each.strip())
        if paragraphs[1:]
        else paragraphs[0]
    )


def _always(permits: tuple[Permit, ...]) -> str:
    return f"Always allow {' and '.join(permit.words for permit in permits)}" if permits else ""
