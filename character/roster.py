"""Reading the specialists and teams in a home."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from character.files import DEFAULTS, load
from schemas import ids
from schemas.agency.specialists import MAIN, Specialist, Team
from schemas.errors import OperatorError

T = TypeVar("T", Specialist, Team)


@dataclass(frozen=True)
class Roster:
    specialists: dict[str, Specialist] = field(default_factory=dict)
    teams: dict[str, Team] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    off: list[str] = field(default_factory=list)
    """The tools of those that are disabled or left out, which other files may still name."""


def load_roster(home: Path) -> Roster:
    all_specialists, all_teams = _profiles(home, "agents", Specialist), _profiles(home, "teams", Team)
    specialists = {name: specialist for name, specialist in all_specialists.items() if specialist.enabled}
    teams, warnings = {}, []
    for name, team in all_teams.items():
        if not team.enabled:
            continue
        if absent := sorted({seat.agent for seat in team.seats} - set(specialists)):
            warnings.append(
                f"{home / 'teams' / name}.toml: the team is left out, since there is no enabled"
                f" specialist named {', '.join(absent)}."
            )
        else:
            teams[name] = team
    off = [ids.delegation_tool(name) for name in all_specialists if name not in specialists]
    off += [ids.delegation_tool(name, "team") for name in all_teams if name not in teams]
    return Roster(specialists, teams, warnings, off)


def _profiles(home: Path, folder: str, kind: type[T]) -> dict[str, T]:
    """Where a profile is silent on its model or on what is shown, the shipped one of its name decides."""
    profiles = _load(home / folder, kind)
    for name, shipped in _load(DEFAULTS / folder, kind).items():
        if own := profiles.get(name):
            unsaid = ({"model", "on_request", "profile"} & shipped.model_fields_set) - own.model_fields_set
            profiles[name] = own.model_copy(update={key: getattr(shipped, key) for key in unsaid})
    return profiles


def _load(folder: Path, kind: type[T]) -> dict[str, T]:
    paths: dict[str, Path] = {}
    for path in sorted(folder.glob("[!.]*.[tT][oO][mM][lL]")):
        name = re.sub(r"[ -]", "_", path.stem.lower())
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name == MAIN:
            raise OperatorError(
                f"{path}: its name becomes a tool's. Use up to 40 letters, digits and _, and not {MAIN}."
            )
        if paths.setdefault(name, path) != path:
            raise OperatorError(f"{path}: has the same name as {paths[name].name}. Rename or remove one.")
    return {name: load(paths[name], kind) for name in sorted(paths)}
