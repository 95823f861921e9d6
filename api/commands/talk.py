"""Talking to the running agent."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from api.commands.common import current_agent, home_option, json_option, on_your_clock, say, say_json
from schemas.text import well_formed

if TYPE_CHECKING:
    from api.client import AgentClient
    from schemas.api import MessageState, PendingApproval


conversation_option = click.option(
    "--conversation", metavar="NAME", help="Talk in this conversation, which is new or known. Default: main."
)


@click.command()
@click.argument("text", nargs=-1)
@conversation_option
@click.option(
    "--interject", is_flag=True, help="As in a chat: do not wait behind slow work, and let it hear this."
)
@click.option("--id", "message_id", help="Send with this id. The same id again is the same message.")
@click.option(
    "--stdin/--no-stdin",
    "use_stdin",
    default=None,
    help="Wait for standard input however slow it is, or leave it unread.",
)
@click.option(
    "--file",
    "paths",
    multiple=True,
    type=click.Path(path_type=Path, exists=True, dir_okay=False),
    metavar="PATH",
    help="Send this file too. It can be given several times.",
)
@click.option(
    "--save",
    "folder",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Save the files of the reply in this folder.",
)
@home_option
@json_option
def ask(
    text: tuple[str, ...],
    message_id: str | None,
    as_json: bool,
    use_stdin: bool | None = None,
    paths: tuple[Path, ...] = (),
    folder: Path | None = None,
    conversation: str | None = None,
    interject: bool = False,
) -> None:
    """Send TEXT and print the reply. What is piped in is sent after TEXT, or alone if TEXT is - or absent.

    \b
    springdrift ask "What is on today?"
    springdrift ask --file lease.pdf "When does this end?"
    git diff | springdrift ask "Write a commit message" > message.txt
    """
    from api.terminal.stdin import message_from

    said = message_from(" ".join(text), use_stdin, with_files=bool(paths))
    client = current_agent()
    files = _uploaded(client, paths)
    if not (said or files):
        raise click.ClickException("Nothing was sent.")
    message_id = client.send(
        well_formed(said), message_id, files=files, conversation=conversation, interject=interject
    )
    try:
        print_reply(client, message_id, as_json, folder)
    except KeyboardInterrupt:
        say(f"\nThe agent goes on with it. To cancel: springdrift stop {shlex.quote(message_id)}", err=True)
        raise click.Abort from None


def _uploaded(client: "AgentClient", paths: tuple[Path, ...]) -> list[str]:
    """A file that is refused does not hold up the rest of the message."""
    from api.client import NotRunning
    from api.terminal.attachments import upload

    ids = []
    for path in paths:
        try:
            ids.append(upload(client, path).id)
        except NotRunning:
            raise
        except click.ClickException as error:
            say(f"Not sent: {error.format_message()}", err=True)
    return ids


@click.command()
@click.argument("message_id", required=False)
@home_option
@json_option
def stop(message_id: str | None, as_json: bool) -> None:
    """Cancel every running cycle, or that of MESSAGE_ID. The agent keeps running."""
    result = current_agent().call("POST", "/stop", {"id": message_id})
    if as_json:
        say_json(result)
    else:
        say(f"Stopped {', '.join(result['stopped'])}." if result["stopped"] else "Nothing is running.")
        for waiting in result["waiting"]:
            say(f"Still waiting for you. To cancel it: springdrift stop {shlex.quote(waiting)}")


def print_reply(client: "AgentClient", message_id: str, as_json: bool, folder: Path | None = None) -> None:
    """Wait for the message to end, and exit with 1 unless it was answered."""
    for state in client.follow(message_id):
        if state.waits_for:
            say(state.waits_for, err=True)
        for approval in state.approvals:
            say(describe(approval), err=True)
    if as_json:
        say_json(state)
    else:
        print_ending(state)
        for file in [] if folder else state.files:
            say(f"Attached: {file.label}. To save it: springdrift files save {file.id}", err=True)
    if folder:
        from api.terminal.attachments import save

        for saved in save(client, state.files, folder):
            say(saved, err=True)
    if state.status != "done":
        raise click.exceptions.Exit(1)


def print_ending(state: "MessageState") -> None:
    """Only an answer goes to standard output."""
    say(state.reply or "", err=state.status != "done")
    for receipt in state.receipts:
        say(f"Receipt: {receipt}", err=True)
    for notice in state.notices:
        say(f"Notice: {notice}", err=True)


def describe(approval: "PendingApproval") -> str:
    way = f'answer {approval.id} "…"' if approval.kind == "question" else f"approve {approval.id}"
    always = f"\n  With --always: {approval.always}." if approval.always else ""
    picture = f"  To see the page: springdrift files save {approval.picture}\n" * bool(approval.picture)
    return (
        f"{approval.id}  {approval.reason}\n{asked(approval)}\n{picture}"
        f"  springdrift approvals {way}, or deny it."
        f" Expires {on_your_clock(approval.expires_at)}.{always}"
    )


def asked(approval: "PendingApproval") -> str:
    return quoted("\n".join(filter(None, [approval.summary, _readable(approval)])))


def _readable(approval: "PendingApproval") -> str:
    """A text of several lines, such as a skill or a mail, cannot be read as JSON."""
    if approval.kind != "tool" or "\\n" not in approval.subject:
        return approval.subject
    from activities.operator.cards import card_of

    return f"{approval.subject.partition(' ')[0]}\n{card_of('tool', approval.subject, {}).details}"


def quoted(text: str) -> str:
    """Set off from our own lines, so that it cannot pass for one."""
    return "\n".join(f"  | {line}" for line in text.splitlines())
