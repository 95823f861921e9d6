"""Commands: schedule."""

import click


@click.group()
def schedule() -> None:
    raise NotImplementedError
