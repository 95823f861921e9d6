"""Asking the operator, or taking a script's flags, and saving each answer once it has been checked."""

import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from activities.runtime.secrets import Secrets, save_key
from api.commands.common import say
from api.writer import on_memory
from memory import config_file
from memory.config_file import Changes
from memory.home import Home
from schemas.base import CheckStatus
from schemas.errors import OperatorError
from schemas.facts import Fact
from schemas.settings import Settings

if TYPE_CHECKING:
    from memory.stores import Memory


@dataclass(frozen=True)
class Topic:
    title: str
    flags: Mapping[str, str]
    """Each with its help, by its name. A key is never a flag: it would stay in the shell's history."""
    ask: Callable[["Interview"], None]
    """Asks, checks and saves. Raises `OperatorError` for an answer that does not work."""
    offer: str = ""
    """The question that comes first, if the topic can be left out."""
    is_set_up: Callable[[Settings], bool] = lambda settings: False
    is_moot: Callable[[], bool] = lambda: False
    """There is nothing to ask a person."""


class Interview:
    def __init__(
        self, home: Home, flags: Mapping[str, str], *, checking: bool, exported: Mapping[str, str]
    ) -> None:
        """With any `flags`, nothing is asked. `exported` is the environment without the saved keys."""
        self.home = home
        self.asking = not flags
        self.checking = checking
        """Whether to try each service for real."""
        self._flags, self._exported = flags, exported
        self._unsaved: dict[str, str] = {}
        self._replaced: dict[str, str | None] = {}
        self._secrets = Secrets()

    @property
    def settings(self) -> Settings:
        return self.home.settings()

    def text(self, flag: str, question: str, default: str = "", *, choices: Sequence[str] = ()) -> str:
        """Enter keeps the default, so that running it again changes only what is answered."""
        if not self.asking:
            return self._flags.get(flag, default).strip()
        kind = click.Choice(choices, case_sensitive=False) if choices else None
        return str(click.prompt(question, default=default, show_default=bool(default), type=kind)).strip()

    def key(self, variable: str, question: str, *, needed: bool = True) -> str:
        """Asks for it unseen, and keeps it. A script exports it instead."""
        known = os.environ.get(variable, "").strip()
        typed = ""
        if self.asking:
            keep = " (Enter keeps the present one)" if known else "" if needed else " (Enter for none)"
            typed = click.prompt(question + keep, default="", show_default=False, hide_input=True).strip()
        if needed and not (typed or known):
            raise OperatorError("No key was given." if self.asking else f"Set {variable} in the environment.")
        if typed and self._exported.get(variable, "").strip() not in ("", typed):
            self.say(f"This shell sets {variable} to another value, and that wins until you unset it.")
        if value := typed or known:
            self.keep(variable, value)
        return value

    def keep(self, variable: str, secret: str) -> None:
        """It is in the environment from now on, and goes to secrets/ with the next `save`."""
        if "\0" in secret:
            raise OperatorError("That holds a character that no key has. Copy it again.")
        self._replaced.setdefault(variable, os.environ.get(variable))
        os.environ[variable] = self._unsaved[variable] = secret
        self._secrets.add(secret)

    def draft(self, changes: Changes) -> Settings:
        """The settings as they would be, to check with."""
        return config_file.changed(self.home.config, changes)[1]

    def require(self, status: CheckStatus, words: str) -> None:
        """Shows a check's result, and raises if it failed."""
        if status == "fail":
            raise OperatorError(words)
        self.say(words)

    def save(self, changes: Changes) -> None:
        """The keys first, so that the settings never name one that is missing."""
        self.draft(changes)
        for variable, value in self._unsaved.items():
            save_key(self.home.secrets, variable, value)
        self._unsaved, self._replaced = {}, {}
        if changes:
            config_file.change(self.home.config, changes)

    def fact(self, key: str, question: str) -> str:
        """Asks for a fact of the profile. Empty if it is to stay as it is."""

        def profile(memory: "Memory") -> dict[str, Any]:
            return {"facts": {fact.key: fact.value for fact in memory.facts.profile()}}

        held = on_memory(self.home, dict, profile, "GET", "/profile")["facts"] if self.asking else {}
        present = held.get(key, "")
        answer = self.text(key, question + " (Enter to skip)" * (not present), present)
        return "" if answer == present else answer[:200]

    def pin(self, key: str, value: str) -> None:
        """Puts it in the operator's profile, through the agent if that is running."""
        fact = Fact(id=f"operator/{uuid.uuid4()}", key=key, value=value, source="operator", pinned=True)
        on_memory(
            self.home, object, lambda it: it.facts.write(fact), "PUT", f"/profile/{key}", {"value": value}
        )

    def say(self, words: str) -> None:
        say(f"  {self._secrets.clean(words)}")

    def cover(self, topic: Topic) -> None:
        """An answer that fails saves nothing. A person is asked again; a script stops."""
        if not (self._wants(topic) if self.asking else topic.flags.keys() & self._flags.keys()):
            return
        while True:
            try:
                return topic.ask(self)
            except OperatorError as error:
                self._forget_keys()
                if not self.asking:
                    raise OperatorError(f"{topic.title}: {self._secrets.clean(str(error))}") from None
                self.say(str(error))
                if not click.confirm("Try again?", default=True):
                    return None

    def _wants(self, topic: Topic) -> bool:
        if topic.is_moot():
            return False
        click.secho(f"\n{topic.title}", bold=True)
        if topic.is_set_up(self.settings):
            return click.confirm("This is set up. Change it?", default=False)
        return not topic.offer or click.confirm(topic.offer, default=False)

    def _forget_keys(self) -> None:
        for variable, before in self._replaced.items():
            del os.environ[variable]
            os.environ.update({variable: before} if before else {})
        self._unsaved, self._replaced = {}, {}
