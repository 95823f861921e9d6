"""Commands: dashboard."""

import click


@click.command()
def dashboard() -> None:
    raise NotImplementedError
