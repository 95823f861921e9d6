"""The react loop, for the agent and for any specialist: call the model, run its tools, until it answers."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import nullcontext

from temporalio import workflow
from temporalio.exceptions import ActivityError

from activities.cycle.dispatch import Dispatch
from activities.cycle.turns import Turns
from activities.gates.verdicts import Gates
from activities.lanes.listening import Listening
from schemas import ids
from schemas.cycle_log import Ending
from schemas.steps import FIRST_STEP as FIRST_STEP
from schemas.steps import (
    CallsToScore,
    CycleRef,
    Declined,
    LoopRun,
    Ruling,
    ToolOutcome,
    ToolStep,
    ToolToJudge,
    TurnRequest,
    TurnResult,
    Wait,
)
from schemas.wire import WRITTEN_CALL
from workflows.calls import or_error, quick_step, root_cause, step
from workflows.specialists.handover import hand_over

_REPEATS_RUN = 3
"""Identical calls running that are made. The next are declined, and count as failed turns."""
_FAILED_TURNS = 4
_CONTINUATIONS = 2
_CORRECTIONS = 2
"""Times running that a tool call written as text is sent back."""
_SQUEEZES = 3
_HISTORY_EVENTS = 15_000
WORDS_DROPPED = "Your then_say was not delivered. Go on from the results."


class Halt(Exception):
    """The loop cannot reach an answer."""

    def __init__(self, reason: str, status: Ending = "failed") -> None:
        super().__init__(reason)
        self.status = status


class React:
    def __init__(self, job: LoopRun, ask_operator: Callable[[Wait], Awaitable[bool]]) -> None:
        self.transcript = job.transcript
        self.results: list[str] = []
        self.asides: list[TurnResult] = []
        """The turns that said something beside their tool calls."""
        self.first_to_call: TurnResult | None = None
        self.answered = ""
        """The opening of the last turn's text."""
        self.closing: str | None = None
        """Set if the answer is this turn's `then_say`."""
        self._early: TurnResult | ActivityError | None = None
        self._job = job
        self._ask_operator = ask_operator
        self._model, self._fallback = job.route.model, job.route.fallback
        self._notes: list[str] = []
        self._quiet = False
        self._turns = self._requests = self._failed_turns = self._sent_back = self._written_calls = 0
        self._repeats: dict[str, int] = {}
        self._order = asyncio.Lock()
        """Calls get it in the order in which they ask, which is the model's."""

    @property
    def out_of_turns(self) -> bool:
        return self._turns >= self._job.max_turns

    def tell(self, note: str, *, quietly: bool = False) -> None:
        """If `quietly`, the answer to it is not streamed."""
        self._notes.append(note)
        self._quiet = self._quiet or quietly

    async def hear(self) -> None:
        """For when something was held. The next turn is shown the news, and the held one does not count."""
        self._turns -= 1
        self._repeats = {}
        cycle = CycleRef(cycle_id=self._job.cycle_id)
        later = await quick_step(Listening.find_unjudged, cycle, "Look for later messages")
        await asyncio.gather(
            *(step(Gates.judge_input, each, "Input gate: a later message") for each in later.cycles)
        )
        if self._job.agent:
            resumption = await step(Listening.consult_cycle, self._request(), "Pause while the cycle hears")
            if resumption.stop:
                raise Halt("Stopped, after a later message of the operator's.", "cancelled")

    def take_first(self, made: TurnResult | ActivityError) -> None:
        """The step `FIRST_STEP` was made beside the input gate. If it failed, `answer` deals with that."""
        self._requests = 1
        self._early = None if isinstance(made, TurnResult) and made.discarded else made

    async def answer(self) -> list[str]:
        """The turns whose text is the answer. Call it again, after `tell`, for a revision."""
        parts: list[str] = []
        unfinished, self.closing = 0, None
        while True:
            turn = await self._next_turn()
            if turn.stop_reason == "refusal":
                raise Halt(f"The model declined to answer this. {turn.refusal}".strip(), "refused")
            if turn.stop_reason == WRITTEN_CALL:
                self._correct_written_call()
                continue
            self.answered, self._written_calls = turn.text, 0
            if turn.calls:
                self.first_to_call = self.first_to_call or turn
                self.asides += [turn] if turn.text else []
                parts = []
                as_expected = await self._use_tools(turn)
                if turn.closes and as_expected:
                    self.closing = turn.step
                    return parts
                if turn.closes:
                    self.tell(WORDS_DROPPED)
                continue
            if turn.text:
                parts.append(turn.step)
            cut_off = turn.stop_reason in ("max_tokens", "pause_turn")
            out_of_patience = unfinished >= _CONTINUATIONS or self.out_of_turns
            if parts and (not cut_off or out_of_patience):
                return parts
            if self.asides and not (cut_off or self._job.agent) and workflow.patched("asides"):
                return parts
            if out_of_patience:
                raise Halt(
                    "The model gave no answer." + (" It ran out of models.max_tokens." if cut_off else "")
                )
            unfinished += 1
            self.tell("Continue exactly where you stopped." if parts else "Your reply was empty. Answer now.")

    def _correct_written_call(self) -> None:
        self._written_calls += 1
        if self._written_calls > _CORRECTIONS or self.out_of_turns:
            raise Halt(
                f"{self._model} keeps writing a tool call as text, so that call was not run. Turn tool"
                " calling on in its server, or choose a model that was trained for it."
            )
        self.tell(
            "You wrote a tool call as text, so nothing ran and nobody saw it. Make it as a real tool call."
            " If you only meant to show it, say so in a sentence after it."
        )

    async def _next_turn(self) -> TurnResult:
        if self.out_of_turns:
            key = "max_turns" if self._job.agent else "limits.turns"
            raise Halt(f"Stopped at the limit of {self._job.max_turns} turns ({key}) without an answer.")
        if workflow.info().get_current_history_length() > _HISTORY_EVENTS:
            raise Halt("Stopped: this cycle has taken too many steps.")
        self._turns += 1
        if self._turns == self._job.max_turns > 1:
            self.tell(
                "This is your last turn. Use no tools: answer with what you have, and say what is left."
            )
        squeeze = 0
        while True:
            try:
                turn = await self._call_model(squeeze)
            except ActivityError as error:
                trouble = cause.type if (cause := root_cause(error)) else None
                if trouble == "unavailable" and self._fallback:
                    self._model, self._fallback = self._fallback, None
                    continue
                if trouble != "too_long":
                    raise
            else:
                self.transcript, self.results, self._notes, self._quiet = turn.transcript, [], [], False
                if turn.stop_reason == "refusal" and self._fallback and workflow.patched("refusal-fallback"):
                    self._model, self._fallback = self._fallback, None
                    continue
                if turn.stop_reason != "model_context_window_exceeded":
                    return turn
            if (squeeze := squeeze + 1) > _SQUEEZES:
                raise Halt("This does not fit the model's context window, even with earlier turns left out.")

    async def _call_model(self, squeeze: int) -> TurnResult:
        made, self._early = self._early, None
        if isinstance(made, ActivityError):
            raise made
        if made:
            return made
        self._requests += 1
        return await step(Turns.call_model, self._request(squeeze), f"Turn {self._turns}: {self._model}")

    def _request(self, squeeze: int = 0) -> TurnRequest:
        return TurnRequest(
            cycle_id=self._job.cycle_id,
            step=ids.turn(self._job.scope, self._requests),
            agent=self._job.agent,
            model=self._model,
            transcript=self.transcript,
            results=self.results,
            notes=self._notes,
            squeeze=squeeze,
            quiet=self._quiet,
        )

    async def _use_tools(self, turn: TurnResult) -> bool:
        """Whether each call did what was asked, and had nothing to add."""
        before, self._repeats, counts = self._repeats, {}, []
        for call in turn.calls:
            counts.append(self._repeats.get(call.fingerprint, before.get(call.fingerprint, 0)) + 1)
            self._repeats[call.fingerprint] = counts[-1]
        self.results = [call.step for call in turn.calls]
        cut_off = turn.calls[-1] if turn.stop_reason == "max_tokens" else None
        made = [call for call, count in zip(turn.calls, counts, strict=True) if count <= _REPEATS_RUN]
        if len(scored := [call.step for call in made if call.scored and call is not cut_off]) > 1:
            request = CallsToScore(cycle_id=self._job.cycle_id, step=turn.step, calls=scored)
            await or_error(step(Gates.score_calls, request, f"Tool gate: score {len(scored)} calls"))
        outcomes = await asyncio.gather(
            *(self._use(call, count, call is cut_off) for call, count in zip(turn.calls, counts, strict=True))
        )
        if any(outcome.held for outcome in outcomes):
            await self.hear()
            return False
        self._failed_turns = 0 if any(outcome.success for outcome in outcomes) else self._failed_turns + 1
        if self._failed_turns > _FAILED_TURNS:
            names = ", ".join(dict.fromkeys(call.name for call in turn.calls))
            raise Halt(
                f"Stopped: the model kept making tool calls that failed or repeated themselves ({names})."
            )
        if self._failed_turns == _FAILED_TURNS:
            self.tell(
                "Your calls keep failing, and one more failure ends this cycle. Answer with what you have."
            )
        return all(outcome.as_expected for outcome in outcomes)

    async def _use(self, call: ToolStep, times: int, cut_off: bool) -> ToolOutcome:
        if cut_off:
            return await _decline(
                call, "Not run: your output hit its token limit in this call. Make it shorter."
            )
        if times > _REPEATS_RUN:
            return await _decline(
                call, "Not run: you keep repeating this same call. Use the result that you have."
            )
        its_turn = self._order if call.in_order else nullcontext()
        request = ToolToJudge(call=call, last_chance=self._sent_back >= self._job.max_revisions)
        # The gate too, since it checks the call against what is there.
        async with its_turn:
            ruling = await (quick_step if call.only_reads else step)(
                Gates.judge_tool, request, f"Tool gate: {call.name}"
            )
            if declined := await self._turned_down(call, ruling):
                return declined
            if not ruling.wait:
                return await _run(call, ruling, denied=False)
        # A card may wait for hours, so it lets the others past.
        denied = not await self._ask_operator(ruling.wait)
        async with its_turn:
            return await _run(call, ruling, denied=denied)

    async def _turned_down(self, call: ToolStep, ruling: Ruling) -> ToolOutcome | None:
        if ruling.held:
            return ToolOutcome(success=False, result=ruling.reason, held=True)
        if ruling.verdict_id is None:
            return await _decline(call, ruling.reason)
        if ruling.decision == "modify":
            self._sent_back += 1
            return await _decline(
                call, f"Not run: the tool gate asks you to revise this call. {ruling.reason}"
            )
        if ruling.decision == "reject":
            return await _decline(
                call, f"Not run: the tool gate refused it ({ruling.verdict_id}). {ruling.reason}"
            )
        return None


async def _run(call: ToolStep, ruling: Ruling, *, denied: bool) -> ToolOutcome:
    """A denied call still goes to dispatch, which reads the decision in the journal and records it."""
    if ruling.handover and not denied:
        return await hand_over(call, ruling.handover)
    run = quick_step if call.quick else step
    return await run(Dispatch.run_tool, call, f"{'Denied' if denied else 'Tool'}: {call.name}")


async def _decline(call: ToolStep, reason: str) -> ToolOutcome:
    return await quick_step(
        Dispatch.decline_tool, Declined(call=call, reason=reason), f"Declined: {call.name}"
    )
