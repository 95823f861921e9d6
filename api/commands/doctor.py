"""What is set up, what is missing, and how to mend it."""

import click

from api.client import AgentClient, NotRunning
from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.api import AgentStatus


@click.command()
@home_option
@json_option
def doctor(as_json: bool) -> None:
    """Check the home, the model, Temporal, the journal and each service. Changes nothing."""
    from workers.checks import Check, run_checks

    home = current_home()
    try:
        client = AgentClient(home)
        live = AgentStatus.model_validate(client.call("GET", "/status"))
        agent = Check(name="agent", status="ok", detail=f"Running at {client.address().url}.")
    except NotRunning:
        live = None
        agent = Check(name="agent", status="note", detail="Not running. Start it with `springdrift serve`.")
    checks = [*run_checks(home, live), agent]
    healthy = all(check.status != "fail" for check in checks)
    if as_json:
        say_json({"ok": healthy, "checks": [check.model_dump() for check in checks]})
    else:
        for check in checks:
            say(f"{check.status:<5}{check.name:<10}" + check.detail.replace("\n", "\n" + " " * 15))
    if not healthy:
        raise click.exceptions.Exit(1)
