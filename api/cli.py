"""The `springdrift` command."""

import logging

import click

from api.commands import (
    approvals,
    audit,
    backup,
    chat,
    dashboard,
    doctor,
    importing,
    run,
    schedule,
    talk,
    verify,
)
from api.commands.common import home_option
from character.files import ConfigError

audit.audit.add_command(verify.verify)
audit.audit.add_command(dashboard.dashboard)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> object:
        try:
            return super().invoke(context)
        except ConfigError as error:
            raise click.ClickException(str(error)) from error


@click.group(
    "springdrift",
    cls=_Commands,
    commands=[
        run.serve,
        run.demo,
        talk.ask,
        chat.chat,
        talk.stop,
        approvals.approvals,
        schedule.schedule,
        audit.audit,
        importing.import_records,
        backup.backup,
        backup.restore,
        doctor.doctor,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="springdrift-temporal")
@home_option
def main() -> None:
    """A personal agent that survives crashes, remembers, and can account for every decision."""
    logging.basicConfig(format="%(message)s")


if __name__ == "__main__":
    main()
