"""The slash commands that have the agent do something, and then tell how it went. They may take a while."""

from collections.abc import Iterator
from datetime import tzinfo
from urllib.parse import quote

import click

from api.client import AgentClient
from api.terminal.attachments import Tray
from api.terminal.drawing import when
from schemas.api import Refusal
from schemas.facts import ProfileView
from schemas.services.schedule import JobView


class Errands:
    def __init__(self, client: AgentClient) -> None:
        self._client = client
        self.tray = Tray(client)
        self.zone: tzinfo | None = None
        self.reminder: str | None = None
        """The job of the last reminder that was shown."""
        self.refused_cycle: str | None = None
        """The last that was shown with a refusal."""
        self.overriding: str | None = None
        """The message that the last override began."""

    def run(self, name: str, argument: str) -> Iterator[str]:
        """Lines for the operator. It raises `ClickException`."""
        argument = argument.strip()
        match name:
            case "/file" | "/save":
                yield from self.tray.command(name, argument)
            case "/done" | "/snooze":
                yield self._answer_reminder(name, argument)
            case "/override":
                yield self._override(argument)
            case "/set" | "/model" | "/skills":
                answer = self._client.call("POST", "/settings/typed", {"line": f"{name} {argument}"})
                yield from answer["said"].split("\n")
            case "/profile":
                yield from _listed(self._client.call("GET", "/profile"))
            case _:
                yield from self._change_fact(name, argument)

    def _change_fact(self, name: str, argument: str) -> Iterator[str]:
        key, value = _key_and_value(argument) if name == "/pin" else (argument, "")
        if not key:
            raise click.ClickException(f"Name the fact: {name} KEY")
        if name == "/forget":
            fact = self._client.call("DELETE", f"/facts/{quote(key, '')}")
            yield f"Forgotten: {fact['key']}"
            return
        method, body = ("PUT", {"value": value or None}) if name == "/pin" else ("DELETE", None)
        yield from _listed(self._client.call(method, f"/profile/{quote(key, '')}", body))

    def _answer_reminder(self, name: str, until: str) -> str:
        if not self.reminder:
            raise click.ClickException("No reminder has been shown here.")
        body = {"until": until or "10m"} if name == "/snooze" else None
        path = f"/schedule/jobs/{quote(self.reminder, '')}{name}"
        job = JobView.model_validate(self._client.call("POST", path, body))
        if body and job.soonest:
            return f"Snoozed until {when(job.soonest, self.zone)}: {job.name}"
        return f"Done: {job.name}"

    def _override(self, reason: str) -> str:
        refusals = map(Refusal.model_validate, self._client.call("GET", "/refusals"))
        # Only one that was shown here, or a refusal from some mail might be taken for it.
        shown = [one for one in refusals if one.overridable and one.cycle_id == self.refused_cycle]
        if not shown:
            raise click.ClickException("No refusal that was shown here can be overridden.")
        if not reason:
            raise click.ClickException("Say why, for the record: /override REASON")
        accepted = self._client.call("POST", f"/refusals/{shown[-1].id}/override", {"reason": reason})
        self.overriding = accepted["id"]
        return f"Overridden: {shown[-1].reason}"


def _key_and_value(argument: str) -> tuple[str, str]:
    """Either side of "=", or else the first word and the rest."""
    key, _, value = argument.partition("=" if "=" in argument else " ")
    return key.strip(), value.strip()


def _listed(answer: object) -> Iterator[str]:
    profile = ProfileView.model_validate(answer)
    yield from (f"{key} = {value}" for key, value in profile.facts.items())
    used = f"The profile uses {profile.chars:,} of {profile.room:,} characters."
    yield used if profile.facts else "Nothing is pinned. To pin a fact: /pin KEY = VALUE"
