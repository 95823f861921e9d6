"""The keys in the environment and in secrets/, and keeping them out of everything that is stored or shown."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from character.files import read_text
from memory.disk import write_whole
from schemas.chat_services import CHAT_SERVICES
from schemas.services.models import PRESETS
from schemas.settings import Settings
from schemas.text import well_formed

SECRET_VARIABLES = (
    "ANTHROPIC_API_KEY",
    "ANTHROPIC_AUTH_TOKEN",
    "SPRINGDRIFT_WEB_TOKEN",
    "TEMPORAL_API_KEY",
    "QDRANT_API_KEY",
    "BRAVE_API_KEY",
    "AGENTMAIL_API_KEY",
    "SPRINGDRIFT_MAIL_PASSWORD",
    *(variable for service in CHAT_SERVICES.values() for variable in service.tokens),
)
VARIABLE = re.compile(r"[A-Z][A-Z0-9_]*")
SHORTEST_MASKED = 8
"""Local servers take any key, such as "none"; masking such a word would only mangle ordinary text."""


def key_names(settings: Settings) -> list[str]:
    """The variables that may hold a key of this home's."""
    named = [preset.key_env for name, preset in PRESETS.items() if name in map(str.lower, settings.providers)]
    for _, section in settings:
        for table in section.values() if isinstance(section, dict) else [section]:
            named += [value for key, value in table if key.endswith("_env") and isinstance(value, str)]
    return list(dict.fromkeys(filter(None, [*SECRET_VARIABLES, *named])))


def save_key(folder: Path, name: str, value: str) -> None:
    write_whole(folder / name, f"{value.strip()}\n".encode())


def saved_keys(folder: Path) -> dict[str, str]:
    """Each file there that is named like a variable."""
    files = (
        path for path in sorted(folder.glob("[A-Z]*")) if VARIABLE.fullmatch(path.name) and path.is_file()
    )
    return {path.name: value for path in files if (value := read_text(path).strip())}


def load_keys(folder: Path) -> list[str]:
    """Into the environment, which wins. Returns all their values, used or not, to be masked."""
    keys = saved_keys(folder)
    for name, value in keys.items():
        if not os.environ.get(name, "").strip():
            os.environ[name] = value
    return list(keys.values())


class Secrets:
    def __init__(self, *more: str, environment: Mapping[str, str] = os.environ) -> None:
        self.values: list[str] = []
        self.add(*(environment.get(name, "").strip() for name in SECRET_VARIABLES), *more)

    def add(self, *more: str) -> None:
        values = {*self.values, *more}
        self.values = sorted(
            (value for value in values if len(value) >= SHORTEST_MASKED), key=len, reverse=True
        )

    def drop(self, *spent: str) -> None:
        """For tokens that are replaced each hour, and would otherwise pile up."""
        self.values = [value for value in self.values if value not in spent]

    def clean(self, text: str) -> str:
        """All text from outside passes here first: it comes out storable, and free of our own keys."""
        for value in self.values:
            text = text.replace(value, "[secret]")
        return well_formed(text)

    def clean_json(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.clean(key): self.clean_json(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.clean_json(item) for item in value]
        return self.clean(value) if isinstance(value, str) else value

    def unfinished(self, text: str) -> int:
        """How many characters at the end of `text` could be the start of a key."""
        starts = (n for value in self.values for n in range(1, len(value)) if text.endswith(value[:n]))
        return max(starts, default=0)
