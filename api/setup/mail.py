"""The agent's own mailbox, and whom it may write to."""

from pathlib import Path
from urllib.parse import urlsplit

from activities.runtime import extras
from api.setup.interview import Interview, Topic
from memory.config_file import Changes
from schemas.errors import OperatorError
from schemas.services.addresses import Contact, contacts
from schemas.services.mail import MailServerSettings, MailSettings
from schemas.services.mailboxes import UsualHosts, usual_hosts


def _ask(interview: Interview) -> None:
    from activities.mail.checkup import check_mail, check_mail_live
    from activities.mail.providers.logins import NO_PASSWORDS, PASSWORD, is_outlook

    present = interview.settings.mail
    address = interview.text("mail-address", "The agent's address", present.address)
    own = one_address(address, "--mail-address")
    # The servers and login of another mailbox are no guide to this one's.
    same = present.configured and present.me.address == own
    known = present if same else MailSettings(ca_file=present.ca_file)
    domain = own.rpartition("@")[2]
    table: dict[str, object] = {"address": address}
    if is_outlook(domain):
        raise OperatorError(f"{domain} {NO_PASSWORDS}")
    if domain == "agentmail.to" or known.provider == "agentmail":
        table["provider"] = "agentmail"
        extras.install("agentmail")
        interview.key("AGENTMAIL_API_KEY", "Your key for AgentMail")
    else:
        table |= {"provider": "imap"} | servers(interview, "mail", usual_hosts(own), known)
        interview.key(PASSWORD, "Its password, usually an app password")
    yours = _listed(interview, "mail-operator", "Your own addresses", present.operator)
    if any(contact.address == own for contact in _contacts(", ".join(yours))):
        raise OperatorError(f"{own} is yours, so the agent would ignore your mail. Give it another.")
    others = _listed(interview, "mail-allow", "Who else it may write to (Enter for none)", present.allowlist)
    table |= {"operator": yours, "allowlist": others}
    changes: Changes = {
        ("mail", key): value for key, value in table.items() if value != getattr(present, key)
    }
    mail = interview.draft(changes).mail
    interview.require(*check_mail(mail))
    if interview.checking:
        interview.require(*check_mail_live(mail))
    interview.save(changes)


def one_address(typed: str, flag: str) -> str:
    if len(found := _contacts(typed)) != 1:
        raise OperatorError(f"Give one address, with {flag} in a script.")
    return found[0].address


def servers(
    interview: Interview, topic: str, usual: UsualHosts | None, known: MailServerSettings
) -> dict[str, object]:
    """`topic` begins the names of the flags."""
    imap, smtp = usual or ("", "")
    table = _server(interview, topic, "imap", known, imap) | _server(interview, topic, "smtp", known, smtp)
    table["username"] = interview.text(f"{topic}-user", "The login, if it is not the address", known.username)
    if not (interview.asking and usual):
        authority = interview.text(f"{topic}-ca-file", "A PEM file, if it has a private CA", known.ca_file)
        table["ca_file"] = authority and str(Path(authority).expanduser().resolve())
    return table


def _server(
    interview: Interview, topic: str, kind: str, known: MailServerSettings, usual: str
) -> dict[str, object]:
    """From HOST or HOST:PORT. With imaps:// or smtps:// before it, TLS is spoken from the start."""
    host, port, tls = (getattr(known, f"{kind}_{part}") for part in ("host", "port", "tls"))
    present = f"{f'[{host}]' if ':' in host else host}:{port}" if host else usual
    typed = interview.text(f"{topic}-{kind}", f"Its {kind.upper()} server, as HOST or HOST:PORT", present)
    wrong = OperatorError(
        f"Give the {kind.upper()} server, such as {kind}.example.org, or with :PORT after it."
    )
    try:
        parts = urlsplit(typed if "://" in typed else f"//{typed}")
        given = parts.port
    except ValueError:
        raise wrong from None
    if not parts.hostname or parts.username or parts.scheme not in ("", kind, f"{kind}s"):
        raise wrong
    if typed != present:
        implicit = parts.scheme == f"{kind}s"
        usual_port = 993 if kind == "imap" else 465 if implicit else 587
        port, tls = usual_port if given is None else given, "implicit" if implicit else "auto"
    return {f"{kind}_host": parts.hostname, f"{kind}_port": port, f"{kind}_tls": tls}


def _listed(interview: Interview, flag: str, question: str, present: list[str]) -> list[str]:
    typed = interview.text(flag, question, ", ".join(present))
    if typed == ", ".join(present):
        return present
    return [f'"{one.name}" <{one.address}>' if one.name else one.address for one in _contacts(typed)]


def _contacts(typed: str) -> list[Contact]:
    try:
        return contacts(typed) if typed else []
    except ValueError as error:
        raise OperatorError(f"{error}.") from None


TOPIC = Topic(
    "Mail",
    {
        "mail-address": "The agent's own mailbox. Takes SPRINGDRIFT_MAIL_PASSWORD, or AGENTMAIL_API_KEY.",
        "mail-imap": "Its IMAP server: HOST, HOST:PORT or imaps://HOST:PORT. Large providers' are known.",
        "mail-smtp": "Its SMTP server, likewise.",
        "mail-user": "Its login, if that is not the address.",
        "mail-ca-file": "A PEM file, if the servers have a private CA.",
        "mail-operator": "Your own addresses, with commas between them.",
        "mail-allow": "Who else it may write to and hear from, likewise.",
    },
    _ask,
    offer="Give the agent an address of its own? (Your mailbox comes next.)",
    is_set_up=lambda settings: settings.mail.configured,
)
