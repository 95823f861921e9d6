"""Skills: folders with a `SKILL.md`, whose front matter says when the agent should read the rest."""

import re
from dataclasses import dataclass
from pathlib import Path

import yaml

from character.files import ConfigError, read_text

_FRONT_MATTER = re.compile(r"\A\s*---[ \t]*\n(.*?)\n---[ \t]*(?:\n|\Z)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Skill:
    name: str
    description: str
    body: str


def skills_for(skills: dict[str, Skill], agent: str) -> dict[str, Skill]:
    return skills


def listing(skills: dict[str, Skill]) -> str:
    return "\n".join(f"- {skill.name}: {skill.description}" for skill in skills.values())


def load_skills(folder: Path, problems: list[str] | None = None) -> dict[str, Skill]:
    return {skill.name: skill for skill in map(_load, sorted(folder.glob("*/SKILL.md")))}


def _load(path: Path) -> Skill:
    parts = _FRONT_MATTER.match(read_text(path))
    try:
        front = yaml.safe_load(parts[1]) if parts else None
    except yaml.YAMLError as error:
        raise ConfigError(f"{path}: the front matter is not valid YAML: {error}") from None
    if not (parts and isinstance(front, dict) and front.get("name") and front.get("description")):
        raise ConfigError(f"{path}: begin with name and description, between two lines of ---.")
    return Skill(str(front["name"]), " ".join(str(front["description"]).split()), parts[2].strip())
