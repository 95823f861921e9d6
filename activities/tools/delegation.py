"""`agent_NAME` and `team_NAME`, made from the roster. The react loop runs them as child workflows."""

from collections.abc import Iterator

from pydantic import Field

from activities.tools.base import Effect, Tool, ToolContext, ToolError, ToolInput
from character.roster import Roster
from schemas import ids
from schemas.agency.specialists import Specialist
from schemas.services.browser import BrowserSettings
from schemas.steps import Handover

_PARTS = {"browser": BrowserSettings}


class Instruction(ToolInput):
    instruction: str = Field(min_length=1, max_length=50_000)


def delegation_tools(roster: Roster) -> Iterator[Tool]:
    for name, specialist in roster.specialists.items():
        yield _tool(
            specialist.description,
            Handover(kind="agent", name=name, restart=specialist.restart),
            specialist.on_request,
            [specialist],
        )
    for name, team in roster.teams.items():
        seated = [roster.specialists[seat.agent] for seat in team.seats]
        yield _tool(team.description, Handover(kind="team", name=name), team.on_request, seated)


def _tool(description: str, to: Handover, on_request: bool, workers: list[Specialist]) -> Tool:
    told = " ".join(description.split())
    return Tool(
        ids.delegation_tool(to.name, to.kind),
        told,
        Instruction,
        Effect.WRITES,
        _not_here,
        hands_over=to,
        on_request=on_request,
        needs=tuple((each.needs, _PARTS[each.needs]) for each in workers if each.needs),
        traits=("delegates", "impersonal"),
    )


def _not_here(arguments: Instruction, context: ToolContext) -> str:
    raise ToolError("Not run: this work is done by a workflow of its own.")
