"""Everything that the operator wrote, read and checked. `live_profile` reads it again after an edit."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property

from activities.tools.base import Effect, Tool, discover
from activities.tools.delegation import delegation_tools
from character.identity import Identity, describe, load_identity
from character.preamble import Preamble
from character.roster import Roster, load_roster
from character.skills import Skill, load_skills, misspelt_agents, skills_for
from memory.home import Home
from schemas import ids
from schemas.agency.specialists import MAIN
from schemas.errors import OperatorError
from schemas.services.mcp import by_pattern, is_mcp
from schemas.settings import Permission, Settings


@dataclass(frozen=True)
class Profile:
    settings: Settings
    identity: Identity
    preamble: Preamble
    skills: dict[str, Skill]
    tools: dict[str, Tool]
    roster: Roster = field(default_factory=Roster)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def load(
        cls, home: Home, settings: Settings | None = None, tools: dict[str, Tool] | None = None
    ) -> "Profile":
        """`settings` stand in for config.toml. `tools` are an earlier profile's."""
        settings, roster = settings or home.settings(), load_roster(home.path)
        own = {name: tool for name, tool in (tools or discover()).items() if not tool.hands_over}
        tools = own | {tool.name: tool for tool in delegation_tools(roster)}
        known = [*tools, *roster.off]
        agents = [*roster.specialists, *filter(None, map(ids.specialist_behind, roster.off))]
        identity = load_identity(home.identity, agents=agents)
        warnings = [*identity.warnings, *roster.warnings]
        # A misspelt "never" would otherwise leave the tool allowed.
        for name in settings.authority.tools:
            _require_tool(name, known, f"{home.config}: authority.tools.{name}")
        for agent, specialist in roster.specialists.items():
            where = f"{home.path / 'agents' / agent}.toml: tools"
            for name in (name for name in specialist.tools if "*" not in name):
                _require_tool(name, known, f"{where}: {name}")
                if name in tools and tools[name].asks_operator:
                    warnings.append(f"{where}: {name} is left out. A specialist cannot ask the operator.")
        preamble, skills = Preamble(home.identity / "preamble.md"), load_skills(home.skills, warnings)
        warnings += misspelt_agents(skills, [MAIN, *roster.specialists])
        return cls(settings, identity, preamble, skills, tools, roster, warnings)

    @property
    def self_description(self) -> str:
        return f"{self.identity.persona}\n\n{describe(self.identity.character)}"

    def permission(self, tool: Tool) -> Permission:
        authority = self.settings.authority
        to = tool.hands_over
        if to and to.kind == "team" and tool.name not in authority.tools:
            # Or a team would be a way round what the operator has said of a specialist.
            said = {authority.tools.get(name) for name in self._seats(to.name)}
            return "never" if "never" in said else "ask" if "ask" in said else "allow"
        # With the network, code can send anything anywhere, so it has no bounds of its own.
        unbounded = "runs_code" in tool.traits and self.settings.sandbox.network
        free = tool.unattended and not unbounded and "outside" not in authority.model_fields_set
        usual = authority.outside if tool.effect is Effect.OUTSIDE and not free else "allow"
        names = filter(None, (tool.name, tool.follows))
        rules = (authority.tools.get(name) or by_pattern(authority.tools, name) for name in names)
        return next(filter(None, rules), usual)

    def tool(self, name: str, agent: str | None) -> Tool | None:
        """A specialist reports through its result, and never speaks to the operator."""
        tool = self.tools.get(name)
        if tool is None or agent is None:
            return None if tool is None or tool.specialist_only else tool
        specialist = self.roster.specialists.get(agent)
        listed = specialist and any(fnmatchcase(name, pattern) for pattern in specialist.tools)
        return tool if listed and not tool.asks_operator else None

    def lacks(self, tool: Tool) -> str:
        """What must be set up first. A specialist lacks what its every tool that reaches outside lacks."""
        if tool.name not in self._lacking:
            self._lacking[tool.name] = self._lacks(tool)
        return self._lacking[tool.name]

    @cached_property
    def _lacking(self) -> dict[str, str]:
        """Worked out once, since it is asked for each tool before every reply."""
        return {}

    def _lacks(self, tool: Tool) -> str:
        to = tool.hands_over
        if to is None:
            return tool.lacks(self.settings) if tool.lacks else ""
        if to.kind == "team":
            seats = (self.tools[name] for name in self._seats(to.name))
            return next(filter(None, map(self.lacks, seats)), "")
        if any(is_mcp(name) for name in self.roster.specialists[to.name].tools):
            return ""
        its = filter(None, (self.tool(name, to.name) for name in self.tools))
        missing = [self.lacks(each) for each in its if each.effect is Effect.OUTSIDE]
        return missing[0] if missing and all(missing) else ""

    def _seats(self, team: str) -> list[str]:
        """The tools of its specialists."""
        return [ids.delegation_tool(seat.agent) for seat in self.roster.teams[team].seats]

    def offers(self, tool: Tool) -> bool:
        return self.permission(tool) != "never" and not self.lacks(tool)

    def not_set_up(self) -> str:
        """For the system prompt, so that the model can say what to set."""
        ours = filter(None, (self.tool(name, None) for name in self.tools))
        missing = " ".join(dict.fromkeys(filter(None, map(self.lacks, ours))))
        return missing and f"If you are asked for what is not set up, say what to do. {missing}"

    def skills_of(self, agent: str | None) -> dict[str, Skill]:
        return skills_for(self.skills, agent or MAIN)


def _require_tool(name: str, tools: Collection[str], where: str) -> None:
    """An MCP server names its tools only once it is connected."""
    if name not in tools and not is_mcp(name):
        close = difflib.get_close_matches(name, tools, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(tools)}."
        raise OperatorError(f"{where}: there is no such tool. {hint}")
