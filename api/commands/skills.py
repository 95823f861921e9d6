"""The agent's skills, their versions, and adding one from elsewhere."""

import base64
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import quote

import click

from activities.operator.cards import visible
from activities.skills.library import Library
from api.client import segment
from api.commands.common import current_home, home_option, json_option, on_your_clock, say, say_json
from api.writer import on_memory
from memory.skills.bundle import MAIN_FILE, Bundle, fetch
from schemas.skills import ProposalAnswered, SkillDetail, SkillList, SkillView
from schemas.text import headline, well_formed

T = TypeVar("T")
_name = click.argument("name", type=well_formed)


@click.group(invoke_without_command=True)
@home_option
@json_option
@click.pass_context
def skills(context: click.Context, as_json: bool) -> None:
    """List the skills with their uses and outcomes, and any that waits for your yes."""
    if not context.invoked_subcommand:
        context.invoke(list_skills, as_json=as_json)


@skills.command("list")
@home_option
@json_option
def list_skills(as_json: bool) -> None:
    """The same as with no subcommand."""
    listed = _do(SkillList, Library.listed, "GET", "/skills")
    if as_json:
        return say_json(listed)
    say("\n".join(map(_told, listed.skills)) or "There are no skills.")
    for it in listed.proposals:
        say(f"\nProposed: {it.name}. {it.reason}\n\n{visible(it.shown)}")
        say(f"To decide: springdrift skills accept {it.id}, or springdrift skills decline {it.id}")


@skills.command()
@_name
@click.option("--version", type=click.IntRange(1), help="An earlier one, and what changed in it.")
@home_option
@json_option
def show(name: str, version: int | None, as_json: bool) -> None:
    """Print a skill, and list its versions."""
    skill = _do(SkillDetail, lambda library: library.detail(name), "GET", _path(name))
    if version and version > len(skill.versions):
        raise click.ClickException(f"{skill.name} has no version {version}.")
    if as_json:
        return say_json(skill.versions[version - 1] if version else skill)
    if version:
        one = skill.versions[version - 1]
        changed = f"\nWhat changed:\n{one.difference}" * bool(one.text and version > 1)
        return say(visible(f"{one.text or 'It was removed.'}{changed}"))
    say(f"{_told(skill)}\n\n{visible(skill.text)}")
    for it in skill.versions:
        notes = [it.action, it.origin and f"from {it.origin}", "with outside text in view" * it.untrusted]
        say(f"Version {it.number}  {on_your_clock(it.timestamp)}  {' '.join(filter(None, notes))}")


@skills.command()
@_name
@click.argument("version", type=click.IntRange(1), required=False)
@home_option
@json_option
def revert(name: str, version: int | None, as_json: bool) -> None:
    """Go back to the version before, or to VERSION. It also brings back a removed skill."""
    path, body = f"{_path(name)}/revert", {"version": version}
    skill = _do(SkillDetail, lambda library: library.revert(name, version), "POST", path, body)
    _report(skill, f"Reverted {skill.name}. That is now its version {skill.version}.", as_json)


@skills.command()
@_name
@home_option
@json_option
def remove(name: str, as_json: bool) -> None:
    """Remove a skill. Its versions stay."""
    skill = _do(SkillDetail, lambda library: library.remove(name), "DELETE", _path(name))
    _report(skill, f"Removed {skill.name}. `springdrift skills revert` brings it back.", as_json)


@skills.command()
@click.argument("source")
@click.option("--only", metavar="NAME", help="The one to take, of several.")
@click.option("--yes", is_flag=True, help="Do not ask.")
@home_option
@json_option
def add(source: str, only: str | None, yes: bool, as_json: bool) -> None:
    """Add skills from a folder, a zip or a git address, which may end in #TAG or #COMMIT.

    It first shows what each holds, and what the rules find in it. That version is copied, and never updated.
    """
    bundles = fetch(source, lambda why: say(f"Left out. {visible(why)}", err=True))
    names = [bundle.skill.name for bundle in bundles]
    if only and only not in names:
        raise click.ClickException(
            f"It holds no skill {only}. It holds: {headline(', '.join(names), 2_000)}."
        )
    known = {it.name for it in _do(SkillList, Library.listed, "GET", "/skills").skills if not it.removed}
    added = []
    for bundle in (bundle for bundle in bundles if only in (None, bundle.skill.name)):
        say(_contents(bundle, bundle.skill.name in known), err=as_json)
        if yes or click.confirm(
            f"Add {visible(bundle.skill.name)}? It is trusted like your own words", err=True
        ):
            added.append(skill := _add(bundle))
            say(f"Added {skill.name}, as its version {skill.version}.", err=as_json)
    if as_json:
        say_json(added)


def _add_answer(action: str, explanation: str, said: str) -> None:
    @skills.command(action, help=explanation)
    @click.argument("proposal_id", metavar="ID", type=well_formed)
    @home_option
    def command(proposal_id: str) -> None:
        path = f"/skill-proposals/{quote(proposal_id, '')}/{action}"
        _do(ProposalAnswered, lambda library: library.answer(proposal_id, action == "accept"), "POST", path)
        say(said)


_add_answer("accept", "Save a skill that was proposed.", "Saved. It holds from the next message.")
_add_answer("decline", "Turn a proposal down for good.", "It will not be proposed again.")


def _add(bundle: Bundle) -> SkillDetail:
    def here(library: Library) -> SkillDetail:
        library.put(bundle, "added")
        return library.detail(bundle.skill.name)

    files = {path: base64.b64encode(data).decode() for path, data in bundle.files.items()}
    return _do(SkillDetail, here, "POST", "/skills", {"files": files, "origin": well_formed(bundle.origin)})


def _contents(bundle: Bundle, replaces: bool) -> str:
    others = [f"  {path} ({len(data):,} bytes)" for path, data in bundle.files.items() if path != MAIN_FILE]
    findings = [f"  {finding}" for finding in bundle.findings()]
    lines = [
        f"{bundle.skill.name}, from {bundle.origin}\n\n{bundle.text}",
        *(["Its other files. A script can run only in the sandbox.", *sorted(others)] if others else []),
        *(["The rules find:", *findings] if findings else ["The rules find nothing in it."]),
        *["It replaces the skill of that name, which stays as a version."] * replaces,
    ]
    return visible("\n".join(lines))


def _do(result: type[T], here: Callable[[Library], T], method: str, path: str, body: object = None) -> T:
    home = current_home()
    return on_memory(home, result, lambda memory: here(Library(home, memory)), method, path, body)


def _path(name: str) -> str:
    return f"/skills/{segment(name)}"


def _report(skill: SkillDetail, words: str, as_json: bool) -> None:
    say_json(skill) if as_json else say(words)


def _told(skill: SkillView) -> str:
    about = [
        "removed" if skill.removed else f"version {skill.version}" * bool(skill.version),
        "edited by hand" * skill.edited,
        f"uses: {skill.uses:,}",
        *(f"{outcome}: {count:,}" for outcome, count in skill.outcomes.items()),
    ]
    return (
        f"{skill.name}  ({', '.join(filter(None, about))})\n    {headline(skill.description, 200)}".rstrip()
    )
