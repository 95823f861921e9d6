"""Talking to the running agent."""

import shlex
import sys

import click

from api.client import AgentClient
from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.api import PendingApproval
from schemas.text import well_formed


@click.command()
@click.argument("text", nargs=-1, required=True)
@click.option("--id", "message_id", help="Send with this id. The same id again is the same message.")
@home_option
@json_option
def ask(text: tuple[str, ...], message_id: str | None, as_json: bool) -> None:
    """Send TEXT and print the reply. With - as TEXT, read standard input."""
    said = sys.stdin.buffer.read().decode("utf-8-sig", "replace") if text == ("-",) else " ".join(text)
    if not said.strip():
        raise click.UsageError("The message is empty.")
    client = AgentClient(current_home())
    accepted = client.call("POST", "/messages", {"text": well_formed(said), "id": message_id})
    print_reply(client, accepted["id"], as_json)


@click.command()
@click.argument("message_id", required=False)
@home_option
@json_option
def stop(message_id: str | None, as_json: bool) -> None:
    """Cancel the running cycle, or that of MESSAGE_ID. The agent keeps running."""
    result = AgentClient(current_home()).call("POST", "/stop", {"id": message_id})
    if as_json:
        say_json(result)
    else:
        say(f"Stopped {', '.join(result['stopped'])}." if result["stopped"] else "Nothing is running.")
        for waiting in result["waiting"]:
            say(f"Still waiting for you. To cancel it: springdrift stop {shlex.quote(waiting)}")


def print_reply(client: AgentClient, message_id: str, as_json: bool) -> None:
    """Wait for the message to end, and exit with 1 unless it was answered."""
    for state in client.follow(message_id):
        for approval in state.approvals:
            say(describe(approval), err=True)
    if as_json:
        say_json(state.model_dump(mode="json"))
    else:
        say(state.reply or "", err=state.status != "done")
        for notice in state.notices:
            say(f"Notice: {notice}", err=True)
    if state.status != "done":
        raise click.exceptions.Exit(1)


def describe(approval: PendingApproval) -> str:
    way = f'answer {approval.id} "…"' if approval.kind == "question" else f"approve {approval.id}"
    return (
        f"{approval.id}  {approval.reason}\n{quoted(approval.subject)}\n"
        f"  springdrift approvals {way}, or deny it."
        f" Expires {approval.expires_at.astimezone():%Y-%m-%d %H:%M}."
    )


def quoted(text: str) -> str:
    """Set off from our own lines, so that it cannot pass for one."""
    return "\n".join(f"  | {line}" for line in text.splitlines())
