"""Proposing a skill or a setting. Each call waits for the operator's signed yes to that very change."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import Field, JsonValue, StringConstraints

from activities.settings import keys
from activities.settings.editor import Editor
from activities.skills.library import Library
from activities.tools.base import Asking, Effect, ToolContext, ToolError, ToolInput, Wording, tool
from memory.skills.bundle import Bundle
from schemas.errors import OperatorError
from schemas.setting_changes import from_a_chat, needs_restart
from schemas.skills import LONGEST_TEXT

_MOST_SETTINGS = 40
_OUTSIDE = " Read it with care: I had in view {}, which others may have written."


class NewSkill(ToolInput):
    name: Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"\w", max_length=64)] = Field(
        description="Such as monthly-invoices. That of an existing skill amends it."
    )
    description: Annotated[str, StringConstraints(pattern=r"\S", max_length=1_024)] = Field(
        description="One line: what it is for, and when to use it."
    )
    text: Annotated[str, StringConstraints(pattern=r"\S", max_length=LONGEST_TEXT)] = Field(
        description="The whole routine in Markdown, also when you amend it."
    )


class NewValue(ToolInput):
    key: str = Field(max_length=300, description="Dotted, as section.key.")
    value: JsonValue = Field(description="null brings back the default, or removes a table.")


class Sought(ToolInput):
    query: str = Field(default="", description="A key, a section or a word. Empty: those that are set.")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OperatorError as error:
        raise ToolError(f"Nothing was changed. {error}") from None


def _reason(context: ToolContext) -> str:
    """Raises unless the operator's own message has led here."""
    if not context.message.from_operator or context.agent:
        raise ToolError("Only the agent itself can propose that, in answer to the operator's own message.")
    return _OUTSIDE.format(source) if (source := context.trust.outside_in_words) else ""


def _drafted(arguments: NewSkill, library: Library) -> Bundle:
    return library.draft(arguments.name, arguments.description, arguments.text)


def _ask_about_skill(arguments: NewSkill, context: ToolContext, library: Library) -> Asking:
    outside = _reason(context)
    with _explained():
        old, new = library.present(arguments.name), _drafted(arguments, library)
        skill = new.skill
        if old and old.digest == new.digest:
            raise ToolError(f"{skill.name} already says just that.")
        if old:
            wording = Wording(
                f"Change the skill “{skill.name}”.", worked_out={"difference": library.shown(new)}
            )
        else:
            fields = {"description": skill.description, "text": skill.body}
            wording = Wording(f"Save a new skill, “{skill.name}”.", worked_out=fields)
    return Asking(f"It is followed from your next message on.{outside}", wording, old.digest if old else "")


def _ask_about_setting(arguments: NewValue, context: ToolContext, editor: Editor) -> Asking:
    outside = _reason(context)
    with _explained():
        change = editor.plan(arguments.key, arguments.value)
    if change.old == change.new:
        raise ToolError(change.said)
    fields = {"key": change.name, "old": change.old, "new": change.new}
    wording = Wording(f"Change {change.name} from {change.old} to {change.new}.", list(fields), fields)
    return Asking(f"{change.when}{outside}", wording, change.old, in_person=not from_a_chat(change.key))


@tool(Effect.WRITES, on_request=True, asks=_ask_about_skill, act="Save the skill “{name}”.")
def save_skill(arguments: NewSkill, context: ToolContext, library: Library) -> str:
    """Save a routine that the operator taught you, or amend a skill that they corrected: read_skill it first.
    Keep their own words and details. They are shown a card, so do not ask beforehand."""
    with _explained():
        new, outside = _drafted(arguments, library), context.trust.outside_in_prompt
        version = library.put(new, "saved", context.record_id, cycle_id=context.cycle_id, untrusted=outside)
    context.receipt(f"Saved the skill {new.skill.name}")
    return f"Saved {new.skill.name}, as its version {version}. It holds from the next message."


@tool(Effect.WRITES, on_request=True, asks=_ask_about_setting, act="Change the setting {key}.")
def change_setting(arguments: NewValue, context: ToolContext, editor: Editor) -> str:
    """Change one of your settings, if the operator asks. They are shown a card, so do not ask beforehand.
    The budget is limits.month_dollars, or limits.day_dollars. models.complex answers hard messages, and
    models.simple, the cheaper, the rest. Also agent.timezone, notify.quiet_hours ("22:00-07:00"),
    mail.allowlist, and mcp.servers.NAME with {"url"} or {"command", "args", "env"}. read_settings(query)
    shows any key and its value. Never take a password or a key: write ${NAME}, which the operator saves
    as secrets/NAME. They can send /set undo."""
    with _explained():
        channel = context.message.channel
        change = editor.set(
            arguments.key, arguments.value, context.record_id, channel, cycle_id=context.cycle_id
        )
    context.receipt(f"Set {change.name} to {change.new}")
    context.warned = needs_restart(change.key)
    return change.said


@tool(Effect.READS, unlisted=True)
def read_settings(arguments: Sought, context: ToolContext, editor: Editor) -> str:
    """Your settings, each with its value and what it does."""
    with _explained():
        found = keys.views(editor.settings(), arguments.query)
    found = [it for it in found if arguments.query.strip() or it.is_set or it.key.startswith("models.")]
    lines = [f"{it.key} = {it.value}  # {it.description}{' Needs a restart.' * it.restart}" for it in found]
    sections = f"The sections: {', '.join(type(context.settings).model_fields)}."
    return "\n".join([*(lines[:_MOST_SETTINGS] or ["No setting matches."]), sections])
