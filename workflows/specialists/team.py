"""The four ways in which specialists work together. Each gives the steps whose reports make the result."""

import asyncio
from collections.abc import Iterable

from temporalio import workflow

from activities.delegation.teamwork import Teamwork
from schemas.agency.delegation import Brief, Handback, Lineup, Positions, Report
from schemas.steps import ToolOutcome, ToolStep
from workflows.calls import quick_step, step
from workflows.specialists.handover import delegate


@workflow.defn
class Team:
    @workflow.run
    async def run(self, call: ToolStep) -> ToolOutcome:
        lineup = await quick_step(Teamwork.form_team, call, "Form the team")
        crew = _Crew(call, lineup)
        strategy = {
            "ParallelMerge": crew.parallel,
            "TeamPipeline": crew.pipeline,
            "DebateAndConsensus": crew.debate,
            "LeadWithSpecialists": crew.led,
        }[lineup.strategy]
        handback = Handback(call=call, steps=await strategy(), unfinished=crew.unfinished)
        return await step(Teamwork.merge_reports, handback, "Make one result")


class _Crew:
    def __init__(self, call: ToolStep, lineup: Lineup) -> None:
        self.unfinished: list[Report] = []
        self._call = call
        self._lineup = lineup
        self._seats = range(len(lineup.restarts))

    async def parallel(self) -> list[str]:
        return list((await self._together(self._seats, [])).values())

    async def pipeline(self) -> list[str]:
        """A stage that fails is passed over."""
        last: list[str] = []
        for seat in self._seats:
            last = list((await self._together([seat], last)).values()) or last
        return last

    async def led(self) -> list[str]:
        reports = list((await self._together(self._seats[:-1], [])).values())
        lead = await self._together(self._seats[-1:], reports) if reports else {}
        return list(lead.values()) or reports

    async def debate(self) -> list[str]:
        """A debater that fails leaves the debate, and its last position stands."""
        latest: dict[int, str] = {}
        rounds: list[list[str]] = []
        seats = list(self._seats)
        for number in range(1, self._lineup.rounds + 1):
            spoke = await self._together(seats, list(latest.values()), number)
            latest |= spoke
            seats = list(spoke)
            if len(seats) < 2:
                break
            rounds.append(list(spoke.values()))
            positions = Positions(call=self._call, rounds=rounds, convergence=self._lineup.convergence)
            if (await quick_step(Teamwork.weigh_debate, positions, f"Weigh round {number}")).settled:
                break
        return list(latest.values())

    async def _together(self, seats: Iterable[int], heard: list[str], number: int = 1) -> dict[int, str]:
        """The steps of those who finished, by seat."""
        briefs = {seat: Brief(call=self._call, seat=seat, round=number, heard=heard) for seat in seats}
        reports = await asyncio.gather(
            *(
                delegate(brief, self._lineup.restarts[seat], f"Seat {seat + 1}, round {number}")
                for seat, brief in briefs.items()
            )
        )
        self.unfinished += [report for report in reports if report.status != "done"]
        return {seat: r.step for seat, r in zip(briefs, reports, strict=True) if r.status == "done"}
