"""Every change to a setting: checked, journalled, written to config.toml, and taken up."""

import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import JsonValue

from activities.runtime.secrets import Secrets
from activities.settings import keys, trying
from activities.settings.keys import MASK, dotted, value_at, without_keys, written
from character.files import read_text
from memory import catalogue, config_file
from memory.home import Home
from memory.stores import Memory
from schemas.errors import OperatorError
from schemas.forensics.erasure import ERASED
from schemas.setting_changes import Key, SettingChanged, from_a_chat, needs_restart
from schemas.settings import Settings

_NO_KEYS = (
    "That holds a password or a key, which must not go into a chat or the record. Save it in the home as"
    " secrets/NAME and write ${NAME} in its place, or run `springdrift setup`. If it was sent in a chat,"
    " replace it with a new one."
)


@dataclass(frozen=True)
class Change:
    key: Key
    value: Any
    """None: the key is taken out of the file, so that its default holds."""
    before: Any
    """What the file holds now, with any key masked."""
    old: str
    new: str
    """These two are the values that hold, for the operator to read."""

    @property
    def name(self) -> str:
        return dotted(self.key)

    @property
    def when(self) -> str:
        return "It holds after a restart." if needs_restart(self.key) else "It holds from the next message."

    @property
    def said(self) -> str:
        if self.old == self.new:
            return f"{self.name} is already {self.new}."
        jobs = " Jobs that are already set keep their zone." * (self.key == ("agent", "timezone"))
        return f"{self.name} is now {self.new}. It was {self.old}. {self.when}{jobs}"


class Editor:
    def __init__(
        self, home: Home, memory: Memory, secrets: Secrets, changed: Callable[[], object] = lambda: None
    ) -> None:
        """`changed` has a running agent take the change up."""
        self._home, self._librarian, self._secrets, self._changed = home, memory.librarian, secrets, changed

    def settings(self) -> Settings:
        """As the file has them, which for some keys is ahead of the running agent."""
        return self._home.settings()

    def plan(self, name: str, value: JsonValue, *, approved: bool = False) -> Change:
        """Changes nothing. Raises `OperatorError` for a change that cannot be made."""
        key, old = keys.key_of(name), self.settings()
        value, new = self._reading(key, value)
        if self._hidden(key, value) != value or MASK in json.dumps(value):
            raise OperatorError(_NO_KEYS)
        trying.check(self._home, old, new, approved=approved)
        shown = (written(self._hidden(key, value_at(settings, key))) for settings in (old, new))
        held = tomllib.loads(read_text(self._home.config)) if self._home.config.exists() else {}
        return Change(key, value, self._hidden(key, value_at(held, key)), *shown)

    def set(
        self,
        name: str,
        value: JsonValue,
        record_id: str,
        channel: str,
        *,
        by_chat: bool = False,
        cycle_id: str | None = None,
        undoes: str | None = None,
    ) -> Change:
        """For the operator's own word. The same `record_id` again finishes what a crash cut short."""
        if by_chat and not from_a_chat(key := keys.key_of(name)):
            raise OperatorError(
                f"{dotted(key)} cannot be changed from a chat, in case the account is stolen."
                " Use the Settings page, or `springdrift config set`."
            )
        change = self.plan(name, value, approved=True)
        with self._librarian.lock:
            record = self._librarian.get(SettingChanged, record_id)
            if record is None and change.before != change.value:
                before, after = (
                    None if it is None else json.dumps(it) for it in (change.before, change.value)
                )
                record = self._librarian.write(
                    SettingChanged(
                        id=record_id,
                        cycle_id=cycle_id,
                        key=change.name,
                        before=before,
                        value=after,
                        channel=channel,
                        undoes=undoes,
                        signature=self._home.sign("setting", record_id, change.name, after or ""),
                    )
                )
            if record and record.id == self.history()[0].id:
                config_file.change(self._home.config, {change.key: change.value})
        self._changed()
        return change

    def undo(self, change_id: str | None, record_id: str, channel: str, *, by_chat: bool = False) -> Change:
        """Without an id, the latest change that stands, so that doing it again goes further back."""
        history, begun = self.history(), self._librarian.get(SettingChanged, record_id)
        undone, wanted = {it.undoes for it in history}, begun.undoes if begun else change_id
        standing = (it for it in history if not it.undoes and it.id not in undone)
        if not (last := next((it for it in history if it.id == wanted) if wanted else standing, None)):
            raise OperatorError("There is no such change to undo.")
        if ERASED in (last.before or ""):
            raise OperatorError(f"The earlier value of {last.key} was erased. Set it anew.")
        if MASK in (last.before or ""):
            raise OperatorError(f"The earlier value of {last.key} held a key, and was not kept. Set it anew.")
        before = None if last.before is None else json.loads(last.before)
        # As it would be typed, so that the text "80" stays text.
        value = json.dumps(before) if isinstance(before, str) else before
        return self.set(last.key, value, record_id, channel, by_chat=by_chat, undoes=last.id)

    def history(self) -> list[SettingChanged]:
        """The latest first."""
        return catalogue.starting_with(self._librarian, SettingChanged)[::-1]

    def _reading(self, key: Key, typed: JsonValue) -> tuple[JsonValue, Settings]:
        faults = []
        for value in keys.readings(typed):
            try:
                settings = config_file.changed(self._home.config, {key: value})[1]
                # To Python "off" is 0, and a cap of 0 stops the agent.
                if isinstance(value, bool) and not isinstance(value_at(settings, key), bool):
                    raise OperatorError(f"{dotted(key)} is not a switch. Give it a number.")
                return value, self._home.with_its_defaults(settings)
            except OperatorError as error:
                faults.append(error)
        raise faults[0]

    def _hidden(self, key: Key, value: Any) -> Any:
        return self._secrets.clean_json(without_keys(key, value))


def recorded(value: str | None) -> str:
    """A value in a `SettingChanged`, for the operator to read."""
    try:
        return "the default" if value is None else written(json.loads(value))
    except ValueError:  # It was erased.
        return str(value)
