"""What is set up, what is missing, and how to mend it."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from api.client import AgentClient, NotRunning
from api.commands.common import current_home, home_option, json_option, say, say_json
from schemas.api import AgentStatus

if TYPE_CHECKING:
    from memory.home import Home
    from workers.checks import Check


@click.command()
@click.option("--live", is_flag=True, help="Also try each model and service, and test the gates' model.")
@click.option("--yes", is_flag=True, help="With --live at a terminal: do not ask before spending.")
@home_option
@json_option
def doctor(as_json: bool, live: bool = False, yes: bool = False) -> None:
    """Check the home, the model, Temporal, the journal and each service. Changes nothing."""
    from activities.runtime.secrets import load_keys
    from workers.checks import Check, run_checks

    home, keyed, status = current_home(), None, None
    load_keys(home.secrets)
    try:
        client = AgentClient(home)
        status = AgentStatus.model_validate(client.call("GET", "/status"))
        keyed = [Check.model_validate(check) for check in client.call("GET", "/checks")]
        agent = Check(name="agent", status="ok", detail=f"Running at {client.address().url}.")
    except NotRunning:
        agent = Check(name="agent", status="note", detail="Not running. Start it with `springdrift serve`.")
    except click.ClickException as error:
        agent = Check(name="agent", status="note", detail=f"Running, but restart it: {error.message}")
    checks: list[Check] = []

    def report(check: Check) -> None:
        checks.append(check)
        if not as_json:
            say(f"{check.status:<5}{check.name:<10}" + check.detail.replace("\n", "\n" + " " * 15))

    for check in [*run_checks(home, status, keyed), agent]:
        report(check)
    if live:
        _try_for_real(
            home, report, running=keyed is not None, asks=not (yes or as_json) and sys.stdin.isatty()
        )
    healthy = all(check.status != "fail" for check in checks)
    if as_json:
        say_json({"ok": healthy, "checks": checks})
    if not healthy:
        raise click.exceptions.Exit(1)


def _try_for_real(home: "Home", report: Callable[["Check"], None], *, running: bool, asks: bool) -> None:
    import asyncio

    from activities.runtime.profile import Profile
    from activities.runtime.secrets import Secrets, saved_keys
    from schemas.money import dollars
    from workers.checks import Check
    from workers.trials import run_trials, trial_cost

    if not home.exists:
        raise click.ClickException(f"{home.path} is not a home yet. Run `springdrift setup`.")
    cost = trial_cost(home.settings())
    price = "a few dozen short calls, at an unknown price" if cost is None else f"about {dollars(cost)}"
    say(f"\nTrying each model and service costs {price}.", err=True)
    if asks:
        click.confirm("Go on?", default=True, abort=True, err=True)
    if running:
        for line in AgentClient(home).lines("/checks/live", None):
            report(Check.model_validate_json(line))
        return

    async def here() -> None:
        secrets = Secrets(*saved_keys(home.secrets).values())
        async for check in run_trials(home, Profile.load(home), secrets):
            report(check)

    asyncio.run(here())
