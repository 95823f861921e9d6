"""Commands: chat."""

import click


@click.command()
def chat() -> None:
    raise NotImplementedError
