"""Commands: audit."""

import click


@click.group()
def audit() -> None:
    raise NotImplementedError
