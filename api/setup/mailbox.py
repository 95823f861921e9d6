"""The operator's own mailbox, with a password or with a sign-in at Google or Microsoft."""

import json
import os
import re
import sys
import webbrowser
from pathlib import Path

import click

from activities.runtime.secrets import Secrets
from api.commands.common import say
from api.setup.interview import Interview, Topic
from api.setup.mail import one_address, servers
from memory.config_file import Changes
from schemas.errors import OperatorError
from schemas.services.mail import MailServerSettings
from schemas.services.mailboxes import MailboxSettings, usual_hosts, usual_issuer
from schemas.settings import Settings

_REGISTERING = {
    "google": """Google lets only an app of your own into your mail. Making one takes five minutes, once:
  1. At https://console.cloud.google.com make a project, and enable "CalDAV API" in its library.
  2. Under Google Auth Platform, get started with the audience External.
  3. Under Audience, press "Publish app". Left in Testing, your sign-in would end every seven days.
  4. Under Clients, create one of the type "Desktop app", and download its JSON file.
  When you sign in, Google warns that the app is not verified. It is yours: choose Advanced, and go on.""",
    "microsoft": """Microsoft lets only a registered app into your mail. That takes five minutes, once:
  1. At https://entra.microsoft.com, under App registrations, choose "New registration".
  2. As account types, choose any organizational directory and personal Microsoft accounts.
  3. As redirect URI, choose "Public client/native", and give http://localhost
  4. Copy its "Application (client) ID". At work, an admin may have to agree to the sign-in.""",
}
_SECRET = "GOOGLE_CLIENT_SECRET"


def _ask(interview: Interview) -> None:
    from activities.mailboxes.accounts import Mailboxes
    from activities.mailboxes.checkup import check_mailbox

    name, address, known = which(interview)
    bare = one_address(address, "--mailbox-address")
    usual = known.login if known else usual_issuer(bare) or "password"
    if usual == "google" and not known and not interview.asking:
        usual = "password"
    elif usual == "google" and interview.asking:
        interview.say("An app password is quicker. A sign-in at Google brings your calendar too.")
    # An address at work does not show who hosts it.
    login = interview.text("mailbox-login", "Log in with", usual, choices=("password", "google", "microsoft"))
    if login != "password":
        if not interview.asking:
            raise OperatorError(f"That needs you at a browser. Run `springdrift login {login}`.")
        return sign_in(interview, login, name, address)
    prefix = f"SPRINGDRIFT_MAILBOX_{re.sub(r'[^A-Z0-9]', '_', name.upper())}"
    variable = known.password_env if known and known.login == "password" else f"{prefix}_PASSWORD"
    table = {"address": address, "login": login, "password_env": variable}
    hosts = servers(interview, "mailbox", usual_hosts(bare), known or MailServerSettings())
    changes: Changes = {("mailboxes", name, key): value for key, value in (table | hosts).items()}
    interview.key(variable, "Its password, usually an app password")
    account = Mailboxes(interview.draft(changes), interview.home.secrets, Secrets()).operators[name]
    interview.require(*check_mailbox(account, interview.checking))
    interview.save(changes)


def which(interview: Interview, login: str = "") -> tuple[str, str, MailboxSettings | None]:
    """The mailbox's name and address, and its table if it has one."""
    settings = interview.settings
    fitting = {
        name: each
        for name, each in settings.mailboxes.items()
        if login in ("", each.login, usual_issuer(each.me.address))
    }
    named = "" if interview.asking else interview.text("mailbox-name", "")
    usual = settings.mailboxes.get(named) if named else next(iter(fitting.values()), None)
    address = interview.text(
        "mailbox-address", "Your address, as Name <address>", usual.address if usual else ""
    )
    bare = one_address(address, "--address" if login else "--mailbox-address")
    if settings.mail.configured and settings.mail.me.address == bare:
        raise OperatorError(f"{bare} is the agent's own mailbox. Give yours.")
    same = next((name for name, each in settings.mailboxes.items() if each.me.address == bare), "")
    name = named or same or interview.text("mailbox-name", "A short name for it", _free_name(settings, bare))
    known = settings.mailboxes.get(name)
    if known and known.me.address != bare:
        raise OperatorError(f"The mailbox {name} is {known.me.address}. Choose another name.")
    return name, known.address if known and address == bare else address, known


def sign_in(
    interview: Interview, login: str, name: str, address: str, *, calendar: bool = True, browser: bool = True
) -> None:
    from activities.mail.providers.base import MailError
    from activities.mailboxes.accounts import Mailboxes
    from activities.mailboxes.checkup import check_mailbox
    from activities.mailboxes.consent import Consent
    from activities.mailboxes.tokens import SEVEN_DAYS

    table = {"address": address, "login": login} | _at_work(interview, login)
    changes: dict[tuple[str, ...], object] = {("mailboxes", name, key): value for key, value in table.items()}
    account = Mailboxes(interview.draft(changes), interview.home.secrets, Secrets()).operators[name]
    assert account.tokens
    earlier = account.tokens.kept()
    kept = (
        (earlier.client_id, earlier.client_secret)
        if earlier and earlier.issuer == account.settings.issuer
        else ("", "")
    )
    try:
        with Consent(account.settings, *_client(interview, login, *kept), calendar) as consent:
            if browser and _opened(consent.url):
                say(f"Agree in the browser that has opened. If none has, open:\n\n{consent.url}\n")
                returned = consent.wait()
            else:
                consent.server_close()
                say(f"Open this in a browser on any machine, and agree:\n\n{consent.url}\n")
                returned = click.prompt("It then fails to load a page. Paste that page's address")
            signed_in = consent.finish(returned)
    except MailError as error:
        raise OperatorError(str(error)) from None
    account.tokens.keep(signed_in.grant)
    calendars = interview.settings.calendars
    if signed_in.with_calendar and not any(each.mailbox == name for each in calendars.values()):
        changes["calendars", f"{name}-{login}"[:40] if name in calendars else name, "mailbox"] = name
    # Saved before it is tried: the sign-in is good, even if the server is down.
    interview.save(changes)
    interview.say(
        f"Signed in as {account.me.address}, for mail{' and its calendar' * signed_in.with_calendar}."
    )
    if login == "google":
        interview.say(
            f"This sign-in will end. {SEVEN_DAYS} Then sign in again."
            if signed_in.short_lived
            else SEVEN_DAYS
        )
    if interview.checking:
        interview.require(*check_mailbox(account, live=True))
        if signed_in.with_calendar:
            _try_calendar(interview, name)


def _try_calendar(interview: Interview, mailbox: str) -> None:
    from activities.calendars.checkup import check_calendars

    settings = interview.settings
    its = {name: each for name, each in settings.calendars.items() if each.mailbox == mailbox}
    _, words = check_calendars(interview.home, settings.model_copy(update={"calendars": its}), live=True)
    interview.say(f"Calendar {words}")


def _at_work(interview: Interview, login: str) -> dict[str, str]:
    """Only from flags, since few need them."""
    user, tenant = ("", "") if interview.asking else (interview.text(flag, "") for flag in ("user", "tenant"))
    if tenant and not (login == "microsoft" and re.fullmatch(r"[\w.-]+", tenant, re.ASCII)):
        raise OperatorError("A tenant is Microsoft's: its id, or a domain such as example.org.")
    table = {"username": user, "issuer_url": tenant and f"https://login.microsoftonline.com/{tenant}/v2.0"}
    return {key: value for key, value in table.items() if value}


def _client(interview: Interview, login: str, client_id: str, secret: str) -> tuple[str, str]:
    """The app's id and secret. Those of an earlier sign-in do, unless others are given."""
    given = "" if interview.asking else interview.text("client", "")
    if client_id and given in ("", client_id):
        return client_id, secret
    if not given:
        interview.say(_REGISTERING[login])
        given = click.prompt(
            "That file's path, or the client ID" if login == "google" else "The client ID"
        ).strip()
    if login == "microsoft":
        return given, ""
    if not given.lower().endswith(".json"):
        exported = os.environ.get(_SECRET, "").strip()
        return given, exported or click.prompt("Its secret", hide_input=True).strip()
    try:
        client = json.loads(Path(given).expanduser().read_bytes())["installed"]
        return client["client_id"], client["client_secret"]
    except OSError as error:
        raise OperatorError(f"{given} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise OperatorError(f'{given} is not the file of a client of the type "Desktop app".') from None


def _opened(url: str) -> bool:
    """Without a screen, the library would start a text browser, in which neither sign-in works."""
    screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    at_a_mac = sys.platform == "darwin" and "SSH_CONNECTION" not in os.environ
    return (screen or at_a_mac) and webbrowser.open(url)


def _free_name(settings: Settings, address: str) -> str:
    brand = address.rpartition("@")[2].partition(".")[0][:30]
    names = ("home", brand, *(f"{brand}{number}" for number in range(2, len(settings.mailboxes) + 3)))
    return next(name for name in names if name not in settings.mailboxes)


TOPIC = Topic(
    "Your own mail",
    {
        "mailbox-address": "Your own mailbox. Its password comes from $SPRINGDRIFT_MAILBOX_NAME_PASSWORD.",
        "mailbox-name": "Its NAME. The first is called home.",
        "mailbox-imap": "Its IMAP server, as for --mail-imap.",
        "mailbox-smtp": "Its SMTP server.",
        "mailbox-user": "Its login, if that is not the address.",
        "mailbox-ca-file": "A PEM file, if the servers have a private CA.",
    },
    _ask,
    offer="Let it search, tidy and draft in your own mailbox?",
    is_set_up=lambda settings: bool(settings.mailboxes),
)
