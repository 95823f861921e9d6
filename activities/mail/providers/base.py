"""What every provider of mail offers, and how it fails."""

import importlib
import os
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol

from schemas.services.addresses import Contact
from schemas.services.mail import MailSending, MailServerSettings, MailSettings

NOT_SET_UP = "Mail is not set up. The operator can run `springdrift setup`, or fill in [mail] in config.toml."

_PROVIDERS = {"imap": "imap:ImapProvider", "agentmail": "agentmail_api:AgentMailProvider"}
"""Each is one module of this package, which loads, with its libraries, only when it is used."""

SILENCE_SECONDS = 60
WHOLE_BYTES = 50_000_000
"""A mail up to this size is read whole. With its encoding, a 25 MB attachment takes 35."""
START_BYTES = 1_000_000
"""How much is read of a larger one."""
OLD_STORED = 20
"""The latest mails of an old inbox, which are stored so that the operator can ask about them."""
OLD_NOTED = 10_000


class MailError(Exception):
    """Nothing was sent. The message says what went wrong, for the operator."""


class Unreachable(MailError):
    """It may well work in a moment."""

    retry_after = 0.0
    """Seconds that the server asked to be left alone."""


class Misconfigured(MailError):
    """It will not work until the operator mends something."""


class Doubt(Exception):
    """The server had the whole mail, and did not say whether it took it."""


class Unconfirmed(Unreachable):
    """The service may have taken the mail. Asking again is safe, since it knows the mail by a key."""


@dataclass(frozen=True)
class Enclosure:
    name: str
    media_type: str
    data: bytes


@dataclass(frozen=True)
class Fetched:
    remote_id: str
    raw: bytes
    size: int
    arrived_at: datetime


@dataclass(frozen=True)
class Survey:
    """A mailbox as it was first found."""

    position: str
    glances: list[str]
    latest: Iterator[Fetched]


class Mailbox(Protocol):
    """A connection. It changes nothing on the server."""

    def survey(self) -> Survey: ...

    def after(
        self, position: str, known: Callable[[str], bool], old: Callable[[Fetched], bool]
    ) -> Iterator[tuple[Fetched | None, str]]:
        """Mail that may be new, oldest first, each with the position to keep once it is stored.

        `known` takes a remote id, and `old` a mail's headers alone. Either can spare a download.
        """


class Provider(Protocol):
    @property
    def name(self) -> str:
        """Of the mailbox. With another name, it is a first connection again."""

    def check(self) -> None:
        """Raises `Misconfigured` for what is missing, and connects to nothing."""

    def try_out(self) -> None:
        """Logs in wherever it must to receive and to send. Raises `MailError`."""

    def open(self) -> AbstractContextManager[Mailbox]: ...

    def send(
        self, mail: MailSending, text: str, answered_remote_id: str | None, files: Sequence[Enclosure] = ()
    ) -> str | None:
        """Returns the Message-ID, if the provider chose its own."""


class OwnMailbox(Protocol):
    """One of the operator's, as far as sending needs it."""

    name: str

    @property
    def me(self) -> Contact: ...

    def send(
        self, mail: MailSending, text: str, answered_remote_id: str | None, files: Sequence[Enclosure] = ()
    ) -> str | None: ...


def provider(settings: MailSettings) -> Provider:
    if not settings.configured:
        raise Misconfigured(NOT_SET_UP)
    module, _, name = _PROVIDERS[settings.provider].partition(":")
    chosen: Provider = getattr(importlib.import_module(f"{__package__}.{module}"), name)(settings)
    return chosen


def secret(variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip("\r\n")).strip():
        raise Misconfigured(f"{variable} is not set. Set it, then restart the agent.")
    if not value.isprintable():
        raise Misconfigured(f"{variable} holds a line break or a control character.")
    return value


def tls_context(settings: MailServerSettings, table: str = "mail") -> ssl.SSLContext:
    try:
        return ssl.create_default_context(
            cafile=Path(settings.ca_file).expanduser() if settings.ca_file else None
        )
    except OSError as error:
        raise Misconfigured(
            f"{table}.ca_file: {settings.ca_file} is not a readable PEM file: {error}"
        ) from None


def connection_error(server: str, error: Exception, table: str = "mail") -> MailError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Misconfigured(
            f"The certificate of {server} failed verification ({error.verify_message}), so no password was"
            f" sent. For a private CA, set {table}.ca_file."
        )
    if isinstance(error, ssl.SSLError) and "WRONG_VERSION" in str(error):
        return Misconfigured(
            f'{server} does not speak TLS from the start. Check its port, or try "starttls".'
        )
    return Unreachable(f"The connection to {server} failed: {str(error) or type(error).__name__}.")


def robot_marks(mail: MailSending) -> dict[str, str]:
    """Headers that ask other robots not to answer (RFC 3834, and Exchange's own)."""
    if mail.mailbox:
        return {}
    return {
        "Auto-Submitted": "auto-replied" if mail.answers else "auto-generated",
        "X-Auto-Response-Suppress": "All",
        "X-Loop": mail.sender,
    }
