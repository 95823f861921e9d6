"""A team's own steps: forming it, weighing a debate, and making one result of its members' reports."""

import asyncio

from temporalio import activity

from activities.delegation.reports import finished_reports, preface, quoted, why_not_run, with_findings
from activities.model.client import Call
from activities.model.failures import ModelFailure
from activities.permits import outcome_of, permit, record_result, step_id
from activities.services import Activities, threaded
from activities.tools.base import ToolError
from character.debate import standing
from character.prompts import render
from schemas.base import now
from schemas.cycle_log import ToolCall, ToolResult
from schemas.delegation import Agreement, DebateRound, DelegationFinished, Handback, Lineup, Positions
from schemas.specialists import Team
from schemas.steps import ToolOutcome, ToolStep
from schemas.text import escape
from schemas.transcript import Turn

_DEBATE = {
    "agreed": "The debaters agreed in round {}.",
    "stalemate": "The debaters did not agree, and in round {} none of them moved.",
    "open": "The debaters still disagreed after round {}.",
}


class Teamwork(Activities):
    @activity.defn
    @threaded
    def form_team(self, step: ToolStep) -> Lineup:
        try:
            permit(self._services, self._call(step), step)
            team = self._team(step)
        except (ToolError, KeyError):
            return Lineup(strategy="ParallelMerge", restarts=[])
        restarts = [self._profile.roster.specialists[seat.agent].restart for seat in team.seats]
        return Lineup(strategy=team.strategy, restarts=restarts, rounds=team.rounds)

    @activity.defn
    @threaded
    def weigh_debate(self, positions: Positions) -> Agreement:
        step, number = positions.call, len(positions.rounds)
        rounds = [
            {
                report.step.rpartition("-")[0]: self._memory.blobs.get(report.report)
                for report in finished_reports(self._memory, Handback(call=step, steps=steps))
            }
            for steps in positions.rounds[-2:]
        ]
        before = [rounds[0][seat] for seat in rounds[-1]] if number > 1 else []
        record = self._librarian.write(
            DebateRound(
                id=step_id(step, f"round-{number}"),
                cycle_id=step.cycle_id,
                parent_id=step_id(step, "call"),
                round=number,
                state=standing(list(rounds[-1].values()), before, self._team(step).convergence),
            )
        )
        return Agreement(settled=record.state != "open", note=_DEBATE[record.state].format(number))

    @activity.defn
    async def merge_reports(self, handback: Handback) -> ToolOutcome:
        """`handback.steps` are the reports that count: a pipeline's last, the lead's, or each member's."""
        step, memory = handback.call, self._memory
        if earlier := self._librarian.get(ToolResult, step_id(step, "result")):
            return outcome_of(earlier)
        everyone = await asyncio.to_thread(finished_reports, memory, Handback(call=step, steps=[]))
        if not everyone:
            reason = await asyncio.to_thread(why_not_run, self._services, handback)
            return await asyncio.to_thread(record_result, self._services, step, False, reason)
        good = [report for report in everyone if report.step in handback.steps and report.status == "done"]
        warnings = [warning for report in everyone for warning in report.warnings]
        if failed := [report for report in everyone if report.status != "done"]:
            names = ", ".join(report.agent for report in failed)
            count = f"{len(failed)} of the team's {len(everyone)} runs failed ({names})"
            warnings.insert(
                0, f"This result is partial: {count}." if good else f"There is no result: {count}."
            )
        rounds = self._librarian.of_cycle(DebateRound, step.cycle_id)
        debate = [_DEBATE[r.state].format(r.round) for r in rounds if r.parent_id == step_id(step, "call")]
        parts = [*debate[-1:], await self._merged(step, good, failed, debate[-1:], warnings)]
        parts += [f"The {report.agent} failed: {memory.blobs.get(report.report)}" for report in failed]
        return await asyncio.to_thread(
            record_result,
            self._services,
            step,
            bool(good),
            "\n\n".join(filter(None, parts)),
            untrusted=any(report.untrusted for report in everyone),
            elapsed_ms=max(0, round((now() - self._call(step).timestamp).total_seconds() * 1_000)),
            preface=preface(warnings),
        )

    async def _merged(
        self,
        step: ToolStep,
        good: list[DelegationFinished],
        failed: list[DelegationFinished],
        notes: list[str],
        warnings: list[str],
    ) -> str:
        if len(good) < 2:
            return "".join(with_findings(self._memory, report) for report in good)
        call, models = self._call(step), self._settings.models
        request = [
            f"<instruction>\n{escape(str(call.input['instruction']))}\n</instruction>",
            *(quoted(self._memory, report) for report in [*good, *failed]),
            *notes,
        ]
        try:
            reply = await self._services.model.ask(
                Call(step.cycle_id, f"{step.step}/merge", "synthesis", models.attempts, parent_id=call.id),
                models.complex,
                render("team_merge"),
                [Turn.saying("user", "\n\n".join(request))],
                models.max_tokens,
            )
            trouble = f"the model ended with {reply.record.stop_reason}."
            if reply.record.stop_reason == "end_turn" and reply.turn.text.strip():
                found = ((r.agent, r.findings.model_dump_json(exclude_defaults=True)) for r in good)
                did = (f"What the {agent}'s tools did: {what}" for agent, what in found if what != "{}")
                return "\n\n".join([reply.turn.text, *did])
        except ModelFailure as failure:
            trouble = failure.message
        warnings.append("The reports could not be merged, and follow as they are.")
        reports = (f"From the {report.agent}:\n{with_findings(self._memory, report)}" for report in good)
        return "\n\n".join([f"Merging failed: {trouble}", *reports])

    def _call(self, step: ToolStep) -> ToolCall:
        return self._librarian.require(ToolCall, step_id(step, "call"))

    def _team(self, step: ToolStep) -> Team:
        return self._profile.roster.teams[self._call(step).name.removeprefix("team_")]
