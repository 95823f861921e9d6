"""Everything that the operator wrote, read and checked once at start-up."""

import difflib
from dataclasses import dataclass

from activities.tools.base import Effect, Tool, discover
from character.files import ConfigError
from character.identity import Identity, describe, load_identity
from character.preamble import Preamble
from character.skills import Skill, load_skills
from memory.home import Home
from schemas.settings import Permission, Settings


@dataclass(frozen=True)
class Profile:
    settings: Settings
    identity: Identity
    preamble: Preamble
    skills: dict[str, Skill]
    tools: dict[str, Tool]

    @classmethod
    def load(cls, home: Home) -> "Profile":
        settings, tools = home.settings(), discover()
        # A misspelt "never" would otherwise leave the tool allowed.
        for name in settings.authority.tools:
            if name not in tools:
                close = difflib.get_close_matches(name, tools, n=1)
                hint = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(tools)}."
                raise ConfigError(f"{home.config}: authority.tools.{name}: there is no such tool. {hint}")
        preamble = Preamble(home.identity / "preamble.md")
        return cls(settings, load_identity(home.identity), preamble, load_skills(home.skills), tools)

    @property
    def self_description(self) -> str:
        return f"{self.identity.persona}\n\n{describe(self.identity.character)}"

    def permission(self, tool: Tool) -> Permission:
        authority = self.settings.authority
        return authority.tools.get(tool.name, authority.outside if tool.effect is Effect.OUTSIDE else "allow")

    def tool(self, name: str, agent: str | None) -> Tool | None:
        """A specialist reports through its result, and never speaks to the operator."""
        tool = self.tools.get(name)
        return None if tool is None or (agent and tool.asks_operator) else tool
