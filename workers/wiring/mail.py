"""Mail needs no part of its own: the Mailroom polls, and the tools name what they use."""

import contextlib

from activities.mail.providers.base import Misconfigured
from activities.mail.providers.logins import spellings
from workers.wiring.assembly import Assembly


def wire(assembly: Assembly) -> None:
    with contextlib.suppress(Misconfigured):
        assembly.secrets.add(*spellings())
