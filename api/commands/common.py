"""Options and output that the commands share."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from api.client import AgentClient
    from memory.home import Home

# Text from a model or from mail must not move the cursor, recolour the screen or reorder a line.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _remember_home(context: click.Context, parameter: click.Parameter, path: Path | None) -> None:
    if path:
        context.meta["home"] = path


home_option = click.option(
    "--home",
    type=click.Path(path_type=Path),
    expose_value=False,
    callback=_remember_home,
    metavar="DIR",
    help="The agent's folder. Default: $SPRINGDRIFT_HOME, else ~/.springdrift.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def current_home() -> "Home":
    from memory.home import Home

    return Home.find(click.get_current_context().meta.get("home"))


def current_agent() -> "AgentClient":
    from api.client import AgentClient

    return AgentClient(current_home())


def on_your_clock(moment: datetime) -> str:
    """In the operator's zone, which need not be this machine's."""
    return f"{moment.astimezone(current_home().zone()):%Y-%m-%d %H:%M}"


def harmless(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text.replace("\r\n", "\n"))


def say(text: str, *, err: bool = False) -> None:
    click.echo(harmless(text), err=err)


def say_json(value: object) -> None:
    """It may be or hold shapes."""
    click.echo(json.dumps(value, indent=2, default=lambda shape: shape.model_dump(mode="json")))


@contextmanager
def wrong_usage(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except kind as error:
        raise click.UsageError(str(error)) from None
