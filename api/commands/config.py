"""Reading and changing the settings, whether or not an agent runs."""

import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from activities.settings import keys
from api.client import segment
from api.commands.common import current_home, home_option, json_option, on_your_clock, say, say_json
from api.writer import on_memory
from schemas.setting_changes import Said, SettingChanged
from schemas.text import well_formed

if TYPE_CHECKING:
    from activities.settings.editor import Change, Editor
    from memory.stores import Memory

_key = click.argument("key", type=well_formed)


@click.group(invoke_without_command=True)
@home_option
@json_option
@click.pass_context
def config(context: click.Context, as_json: bool) -> None:
    """List the settings that you have set. A change is checked and journalled, and needs no model."""
    if not context.invoked_subcommand:
        context.invoke(list_settings, words=(), as_json=as_json, only_set=True)


@config.command("list")
@click.argument("words", nargs=-1)
@home_option
@json_option
def list_settings(words: tuple[str, ...], as_json: bool, only_set: bool = False) -> None:
    """List every setting, those of a section, or those that WORDS describe."""
    found = [it for it in keys.views(current_home().settings(), " ".join(words)) if it.is_set or not only_set]
    if as_json:
        return say_json(found)
    for it in found:
        notes = f"{it.description}{' It needs a restart.' * it.restart}".strip()
        say(f"{it.key} = {it.value}" + f"\n    {notes}" * bool(words and notes))
    if only_set or not found:
        say("`springdrift config list` shows them all." if only_set else "No setting matches.", err=True)


@config.command()
@_key
@home_option
@json_option
def get(key: str, as_json: bool) -> None:
    """Print the value of a dotted KEY, such as limits.month_dollars."""
    path = keys.key_of(key)
    value = keys.without_keys(path, keys.value_at(current_home().settings(), path))
    if as_json:
        return say_json({"key": keys.dotted(path), "value": value})
    say(value if isinstance(value, str) else keys.written(value))


@config.command("set", context_settings={"ignore_unknown_options": True})
@_key
@click.argument("value", type=well_formed)
@home_option
@json_option
def set_setting(key: str, value: str | None, as_json: bool) -> None:
    """Change one. VALUE is plain text, or what would follow = in config.toml."""
    path = f"/{segment(key)}"
    _change(
        lambda editor, record: editor.set(key, value, record, "cli"), "PUT", path, {"value": value}, as_json
    )


@config.command()
@_key
@home_option
@json_option
@click.pass_context
def unset(context: click.Context, key: str, as_json: bool) -> None:
    """Bring back a default, or remove a table such as mcp.servers.NAME."""
    context.invoke(set_setting, key=key, value=None, as_json=as_json)


@config.command()
@home_option
@json_option
def undo(as_json: bool) -> None:
    """Take back the latest change. Run it again for the one before."""
    _change(lambda editor, record: editor.undo(None, record, "cli"), "POST", "/undo", {}, as_json)


@config.command()
@home_option
@json_option
def history(as_json: bool) -> None:
    """List the changes, the latest first."""
    from activities.settings.editor import recorded

    home = current_home()
    changes = on_memory(
        home, list[SettingChanged], lambda it: _editor(it).history(), "GET", "/settings/changes"
    )
    if as_json:
        return say_json(changes)
    for it in changes:
        how = f"from {recorded(it.before)} to {recorded(it.value)}{' (an undo)' * bool(it.undoes)}"
        say(f"{on_your_clock(it.timestamp)}  {it.key}  {how}")
    if not changes:
        say("No setting has been changed through the agent.")


def _change(
    here: Callable[["Editor", str], "Change"], method: str, path: str, body: dict[str, object], as_json: bool
) -> None:

    once = str(uuid.uuid4())

    def said(memory: "Memory") -> Said:
        return Said(said=here(_editor(memory), f"setting/{once}").said)

    answer = on_memory(current_home(), Said, said, method, f"/settings{path}", body | {"id": once})
    say_json(answer) if as_json else say(answer.said)


def _editor(memory: "Memory") -> "Editor":
    from activities.runtime.secrets import Secrets, load_keys
    from activities.settings.editor import Editor

    home = current_home()
    load_keys(home.secrets)
    return Editor(home, memory, Secrets(*home.secret_values()))
