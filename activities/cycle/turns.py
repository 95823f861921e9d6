"""One turn of the react loop: add what is new to the transcript, call the model, and note its tool calls."""

import asyncio
import json
import re
from contextlib import nullcontext

from pydantic import JsonValue
from temporalio import activity

from activities.cycle.closing_words import closing_words
from activities.cycle.intake import may_start_early
from activities.cycle.live_text import LiveText
from activities.cycle.offer import meant
from activities.model.client import Call, Reply
from activities.model.failures import ModelFailure
from activities.operator.authority import cleared
from activities.runtime.services import Activities
from activities.tools.base import THEN_SAY, Effect, Tool
from memory.context.cutting import Keep
from memory.context.transcripts import result_block
from memory.cycles.trust import Trust
from memory.stores import Memory
from schemas import ids
from schemas.agency.delegation import DelegationStarted
from schemas.cycle_log import CallDiscarded, Classification, ModelResponse, ToolCall, ToolResult
from schemas.files import FileSeen, seen_id
from schemas.gates import GateVerdict, verdict_id
from schemas.steps import ToolStep, TurnRequest, TurnResult
from schemas.text import clip
from schemas.transcript import Block, Prompt, Transcript, Turn

MOST_CALLS = 16
"""Tool calls in one turn. It bounds a cycle's history; any more are answered, and not run."""


class Turns(Activities):
    @activity.defn
    async def call_model(self, request: TurnRequest) -> TurnResult:
        with self._services.events.follow() if request.early else nullcontext(asyncio.Event()) as changed:
            return await self._turn(request, changed)

    async def _turn(self, request: TurnRequest, changed: asyncio.Event) -> TurnResult:
        # Whose turn it is decides which tools it may call, so it comes from the journal.
        owner = self._memory.delegations.owner(request.cycle_id, request.step)
        request = request.model_copy(update={"agent": owner and owner.agent})
        transcript, prompt = await asyncio.to_thread(self._prepare, request, owner)
        purpose = f"agent:{request.agent}" if request.agent else "reply"
        call = Call(
            request.cycle_id,
            request.step,
            purpose,
            self._settings.models.attempts,
            parent_id=owner.id if owner else None,
        )
        # Autonomous output has the full gate still to pass, so only the operator's own replies stream.
        streams = not request.agent and self._memory.inbox.message(request.cycle_id).from_operator
        live = (
            LiveText(self._services, request.cycle_id, request.step, waiting=request.early)
            if streams and not request.quiet
            else None
        )
        calling = asyncio.create_task(
            self._services.model.call(
                call, prompt, live.feed if live else None, on_restart=live.restart if live else None
            )
        )
        try:
            if request.early and (reason := await self._objection(request, calling, changed)):
                return await self._discard(request, calling, reason)
            if live:
                live.release()
            reply = await calling
        finally:
            await _end(calling)
        if live:
            live.flush()
        return await asyncio.to_thread(self._absorb, request, transcript, reply)

    async def _objection(
        self, request: TurnRequest, calling: "asyncio.Task[Reply]", changed: asyncio.Event
    ) -> str:
        """Waits for the input gate and the classifier. Empty if both agree with the call under way."""
        cycle_id = request.cycle_id
        calling.add_done_callback(lambda _: changed.set())
        while True:
            changed.clear()
            # A full disk holds the gate up too. It is waited out around the step.
            if calling.done() and isinstance(failure := calling.exception(), OSError):
                raise failure
            verdict = self._librarian.get(GateVerdict, verdict_id(cycle_id, "input"))
            route = self._librarian.get(Classification, ids.classification(cycle_id))
            if verdict and verdict.decision != "accept":
                return "The input gate did not accept the message as it stood."
            # What was answered before Temporal's database was lost may be another model's.
            answered = self._librarian.get(ModelResponse, ids.response(cycle_id, request.step))
            if route and route.model not in (request.model, answered and answered.model):
                return f"The classifier chose {route.model}."
            if verdict and route:
                return ""
            await changed.wait()

    async def _discard(self, request: TurnRequest, calling: "asyncio.Task[Reply]", reason: str) -> TurnResult:
        await _end(calling)
        cycle_id, step = request.cycle_id, request.step
        record = CallDiscarded(
            id=ids.discarded(cycle_id, step), cycle_id=cycle_id, parent_id=cycle_id, reason=reason
        )
        await asyncio.to_thread(self._librarian.write, record)
        return TurnResult(
            step=step, transcript=request.transcript, stop_reason="", text=reason, discarded=True
        )

    def _prepare(self, request: TurnRequest, owner: DelegationStarted | None) -> tuple[Transcript, Prompt]:
        transcripts, models = self._memory.transcripts, self._settings.models
        verdict = self._librarian.get(GateVerdict, verdict_id(request.cycle_id, "input"))
        message = self._memory.inbox.message(request.cycle_id)
        early = request.early and may_start_early(message, self._settings.gates.rules)
        if not (early or cleared(self._services.home, self._memory, verdict)):
            raise ModelFailure("invalid", "The input gate has not cleared this message.")
        transcript = with_results(self._memory, request.cycle_id, request.transcript, request.results)
        if owner:
            transcript = transcripts.without_outdated(transcript, self._snapshots(request))
        transcript = self._services.news.told(transcript, request.cycle_id, request.step, owner)
        notes: list[Block] = [{"type": "text", "text": f"[Runtime] {note}"} for note in request.notes]
        transcript = transcripts.extend(transcript, notes)
        if transcript.model not in (None, request.model):
            transcript = transcripts.without_thinking(transcript)
        max_tokens = self._services.model.output_room(models.max_tokens, request.model)
        room = self._services.model.window(request.model) - max_tokens
        if request.squeeze:
            # The server's window is smaller than we were told, or our estimate is low.
            room = min(room, transcripts.size(transcript)) // 2**request.squeeze
            max_tokens = max(max_tokens // 2**request.squeeze, min(max_tokens, 512))
        transcript = transcripts.fit(transcript, room, keeper(self._memory, request.cycle_id))
        return transcript, transcripts.prompt(transcript, request.model, max_tokens)

    def _snapshots(self, request: TurnRequest) -> set[str]:
        """The calls of this loop whose results are such."""
        results = self._librarian.of_cycle(ToolResult, request.cycle_id)
        ours = (it for it in results if ids.parent(ids.step_of(it)) == ids.parent(request.step))
        return {result.tool_use_id for result in ours if "snapshot" in result.traits}

    def _absorb(self, request: TurnRequest, transcript: Transcript, reply: Reply) -> TurnResult:
        transcripts, record = self._memory.transcripts, reply.record
        turn = _sendable(
            reply.turn,
            record.id,
            transcripts.call_ids(transcript) if reply.turn.blocks("tool_use") else set(),
        )
        calls = {
            ids.tool_step(request.step, number): ToolCall(
                id=ids.call(request.cycle_id, ids.tool_step(request.step, number)),
                cycle_id=request.cycle_id,
                parent_id=record.id,
                tool_use_id=block["id"],
                name=name,
                input=self._without_closing_words(name, arguments),
                agent=request.agent,
                heard_ids=transcript.heard_ids,
            )
            for number, block in enumerate(turn.blocks("tool_use")[:MOST_CALLS], start=1)
            for name, arguments in [meant(block["name"], block["input"])]
        }
        # These two endings are not acted on, so their calls would never get results.
        if record.stop_reason in ("refusal", "model_context_window_exceeded"):
            calls = {}
        else:
            turns = [*transcript.turns, transcripts.save(turn)]
            transcript = transcript.model_copy(update={"turns": turns, "model": record.model})
        self._librarian.write_all(calls.values())
        whole = record.stop_reason == "tool_use" and len(calls) == len(turn.blocks("tool_use"))
        return TurnResult(
            step=request.step,
            transcript=transcripts.save(transcript),
            stop_reason=record.stop_reason,
            text=clip(reply.turn.text.strip(), 300),
            calls=_tool_steps(calls, self._profile.tools),
            tokens=record.usage.total,
            refusal=clip(record.refusal, 500),
            closes=not request.agent and whole and bool(closing_words(turn)),
        )

    def _without_closing_words(self, name: str, arguments: dict[str, JsonValue]) -> dict[str, JsonValue]:
        """They are no argument of ours, though an MCP server's tool may have one of that name."""
        ours = name in self._profile.tools
        return {key: value for key, value in arguments.items() if not (ours and key == THEN_SAY)}


def keeper(memory: Memory, cycle_id: str) -> Keep:
    """A cut text may be any of those in the cycle's prompt, so it is marked if one of them is."""

    def keep(text: str) -> str:
        outside = Trust.of(memory, cycle_id).outside_in_prompt
        return memory.artifacts.store(cycle_id, "cut", "Cut to fit the context", text, outside).id

    return keep


def with_results(memory: Memory, cycle_id: str, digest: str, steps: list[str]) -> Transcript:
    """The transcript, with an answer to every call of its last turn."""
    transcript = memory.transcripts.load(digest)
    if not steps:
        return transcript
    blocks = [
        result_block(
            memory.librarian.require(ToolResult, ids.result(cycle_id, step)),
            memory.librarian.get(FileSeen, seen_id(ids.write(cycle_id, step))),
        )
        for step in steps
    ]
    # They stay in the turn, since the signatures of its thinking cover them.
    surplus = memory.transcripts.turn(transcript.turns[-1]).blocks("tool_use")[len(steps) :]
    not_run = {"content": f"Not run: one turn can make at most {MOST_CALLS} calls.", "is_error": True}
    blocks += [{"type": "tool_result", "tool_use_id": call["id"], **not_run} for call in surplus]
    return memory.transcripts.extend(transcript, blocks)


async def _end(calling: "asyncio.Task[Reply]") -> None:
    """A call that is cut off records what it has used."""
    calling.cancel()
    await asyncio.gather(calling, return_exceptions=True)


def _tool_steps(calls: dict[str, ToolCall], tools: dict[str, Tool]) -> list[ToolStep]:
    """A change may rest on an earlier one, and so may a look at our own state. The rest run side by side."""
    steps, changed = [], False
    for step, call in calls.items():
        tool, in_order = tools.get(call.name), False
        if tool and not (tool.hands_over or tool.asks_operator or tool.only_looks):
            in_order = changed = changed or tool.lasts
        steps.append(tool_step(call, step, tool).model_copy(update={"in_order": in_order}))
    return steps


def tool_step(call: ToolCall, step: str, tool: Tool | None = None) -> ToolStep:
    arguments = json.dumps(call.input, ensure_ascii=False, sort_keys=True)
    only_reads = tool is not None and tool.effect is Effect.READS
    return ToolStep(
        cycle_id=call.cycle_id,
        step=step,
        # It goes into summaries, which the web UI may read as Markdown.
        name=re.sub(r"[^\w-]", "?", call.name[:64]),
        arguments=clip(arguments, 300),
        fingerprint=ids.hashed(f"{call.name} {arguments}", 12),
        only_reads=only_reads,
        quick=only_reads,
        scored=not only_reads,
        only_writes=tool is not None and tool.effect is Effect.WRITES and not tool.hands_over,
    )


def _sendable(turn: Turn, response_id: str, used_ids: set[str]) -> Turn:
    """The turn as the API will take it back: no blank text, and tool calls with valid, unique ids."""
    blocks: list[Block] = []
    calls = 0
    for block in turn.content:
        if block["type"] == "tool_use":
            calls += 1
            if block["id"] in used_ids or not re.fullmatch(r"[\w-]{1,128}", block["id"], re.ASCII):
                block = {
                    **block,
                    "id": f"call_{ids.hashed(response_id, 16)}_{calls}",
                }
            used_ids.add(block["id"])
            block = {**block, "name": block["name"][:128] or "unnamed"}
        if block["type"] != "text" or block["text"].strip():
            blocks.append(block)
    if not blocks or blocks[-1]["type"] in ("thinking", "redacted_thinking"):
        blocks.append({"type": "text", "text": "…"})
    return Turn(role="assistant", content=blocks)
