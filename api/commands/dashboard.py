"""Ways into the browser."""

import click

from api.commands.common import current_agent, current_home, home_option, say


@click.command()
@click.option("--port", type=click.IntRange(0, 65_535), help="Its port. Default: 8378, or a free one.")
@home_option
def dashboard(port: int | None) -> None:
    """Browse a home's figures, charts and cycles, read-only. No agent need run."""
    from api.web.dashboard import serve_dashboard

    serve_dashboard(current_home(), port)


@click.command()
@home_option
def web() -> None:
    """Print a new address that logs a browser in to the running agent."""
    say(current_agent().call("POST", "/logins")["url"])
