"""What `doctor` says about calendars."""

import asyncio
from collections.abc import AsyncIterator
from datetime import timedelta

from activities.calendars.agenda import Calendars
from activities.mailboxes.accounts import Mailboxes
from activities.runtime.secrets import Secrets
from memory.home import Home, operator_zone
from schemas.base import CheckStatus, now
from schemas.services.calendars import CalendarError
from schemas.settings import Settings

NOT_SET_UP = "No calendar is set up: run `springdrift setup`, or add [calendars.NAME] to config.toml."


def open_calendars(home: Home, settings: Settings) -> Calendars:
    accounts = Mailboxes(settings, home.secrets, secrets := Secrets()).operators
    return Calendars(settings.calendars, home, operator_zone(settings), secrets, accounts)


def check_calendars(home: Home, settings: Settings, live: bool = False) -> tuple[CheckStatus, str]:
    """Only with `live` does it connect to anything."""
    if not settings.calendars:
        return "note", NOT_SET_UP
    calendars = open_calendars(home, settings)
    for name, source in calendars.sources.items():
        try:
            source.check()
        except CalendarError as error:
            return "fail", f"{name}: {error}"
    return asyncio.run(_tried(calendars)) if live else ("ok", f"{', '.join(calendars.sources)}.")


async def try_calendars(settings: Settings, home: Home) -> AsyncIterator[tuple[CheckStatus, str]]:
    if settings.calendars:
        yield await _tried(open_calendars(home, settings))


async def _tried(calendars: Calendars) -> tuple[CheckStatus, str]:
    agenda = await calendars.between(now(), now() + timedelta(days=7))
    if agenda.unread:
        return "fail", " ".join(f"{name}: {why}" for name, why in agenda.unread.items())
    found = f"{', '.join(calendars.sources)}. Events in the next week: {len(agenda.events)}."
    return "note" if agenda.problems else "ok", " ".join([found, *agenda.problems[:3]])
