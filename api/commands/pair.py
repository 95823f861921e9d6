"""Pairing a chat account, and listing and revoking those that are paired."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import click

from api.commands.common import current_home, home_option, json_option, say, say_json
from api.writer import with_memory, write_to

if TYPE_CHECKING:
    from activities.channels.pairing import Pairing
    from memory.stores import Memory
from schemas.chat_services import slack


@click.command()
@click.option("--list", "listing", is_flag=True, help="List the accounts that speak as you.")
@click.option("--revoke", metavar="ID", help="Stop listening to an account, at once.")
@click.option("--slack-manifest", is_flag=True, help="Print the manifest from which to make a Slack app.")
@home_option
@json_option
def pair(listing: bool, revoke: str | None, slack_manifest: bool, as_json: bool) -> None:
    """Print a code that pairs your Telegram, Slack or Discord account."""
    if listing + (revoke is not None) + slack_manifest > 1:
        raise click.UsageError("Give only one of --list, --revoke and --slack-manifest.")
    if slack_manifest:
        return print_manifest()
    words: Callable[[Any], str]
    if revoke is not None:
        if not revoke.strip() or "/" in revoke:
            raise click.UsageError("--revoke takes an account as --list shows it, such as telegram:12345.")
        path = f"/pairing/accounts/{quote(revoke, '')}/revoke"
        found, words = _ask(lambda pairing: pairing.revoke(revoke), "POST", path), _account
    elif listing:
        found, words = _ask(lambda pairing: pairing.listed(), "GET", "/pairing/accounts"), _accounts
    else:
        found, words = _offer(), _code
    return say_json(found) if as_json else say(words(found))


def print_manifest(name: str = slack.SERVICE.manifest) -> None:
    from importlib.resources import files

    say((files("activities.channels") / "services" / name).read_text().rstrip())


def print_code() -> None:
    say(_code(_offer()))


def _offer() -> Any:
    return _ask(lambda pairing: pairing.offer(), "POST", "/pairing/codes")


def _ask(act: Callable[["Pairing"], object], method: str, path: str) -> Any:
    home = current_home()

    def here(memory: "Memory") -> Any:
        from pydantic_core import to_jsonable_python

        from activities.channels.pairing import NotAnOperator, Pairing
        from activities.channels.services import named_operators

        try:
            return to_jsonable_python(act(Pairing(home, memory, named_operators(home.settings()))))
        except NotAnOperator as error:
            raise click.ClickException(str(error)) from None

    return write_to(home, lambda: with_memory(home, here), lambda agent: agent.call(method, path))


def _code(offer: Any) -> str:
    where = " or ".join(name.capitalize() for name in offer["channels"])
    lines = [
        f"Send this code to your bot{where and ' on ' + where}, in a private chat:",
        f"\n    {offer['code']}\n",
        "It works once, within ten minutes.",
    ]
    if not where:
        lines.append("No bot is listening yet: start or restart `springdrift serve`, with the token set.")
    return "\n".join(lines)


def _accounts(operators: Any) -> str:
    chats = [one for one in operators if one["account"]["channel"] != "push" or one["state"] == "revoked"]
    return "\n".join(map(_account, chats)) or "No account is paired. `springdrift pair` prints a code."


def _account(operator: Any) -> str:
    account, since = operator["account"], operator["since"] or ""
    name = f"{account['channel']}:{account['user']}"
    return f"{name}  {operator['state']} {since[:10]}  {operator['name']}".rstrip()
