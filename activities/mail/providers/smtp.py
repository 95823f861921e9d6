"""Sending over SMTP, a command at a time, so that it is known how far a failed send got."""

import base64
import contextlib
import smtplib
from collections.abc import Sequence
from email.charset import QP, Charset
from email.encoders import encode_base64
from email.header import Header
from email.message import Message
from email.policy import compat32
from email.utils import format_datetime, formataddr

from activities.mail.providers import base, logins
from activities.mail.providers.base import Doubt, Enclosure, MailError, Misconfigured, Unreachable
from schemas.services.mail import MailSending, MailServerSettings
from schemas.services.mailboxes import MailDrafted


def send(
    settings: MailServerSettings,
    mail: MailSending,
    text: str,
    files: Sequence[Enclosure] = (),
    login: logins.Login = logins.AGENTS,
) -> None:
    server, data = f"{settings.smtp_host}:{settings.smtp_port}", compose(mail, text, files)
    with contextlib.ExitStack() as stack:
        try:
            client = _connect(settings, login, server, stack)
            _expect(client.mail(mail.sender), f"{server} refused the sender")
            # All or none: a mail that reached some of its readers could be neither repeated nor left.
            for address in mail.recipients:
                _expect(client.rcpt(address), f"{server} refused the recipient {address}")
        except (OSError, UnicodeError) as error:
            raise base.connection_error(server, error, login.table) from None
        try:
            answer = client.data(data)
        except smtplib.SMTPDataError as error:
            answer = _answer_in(error)
        except OSError as error:
            raise Doubt(
                f"The connection to {server} was lost before it confirmed the mail: {error}."
            ) from None
        if answer[0] // 100 not in (2, 4, 5):
            raise Doubt(f"{server} gave no clear answer to the mail.")
        _expect(answer, f"{server} refused the mail")
        with contextlib.suppress(OSError):
            client.quit()


def try_out(settings: MailServerSettings, login: logins.Login = logins.AGENTS) -> None:
    server = f"{settings.smtp_host}:{settings.smtp_port}"
    with contextlib.ExitStack() as stack:
        try:
            _connect(settings, login, server, stack).quit()
        except (OSError, UnicodeError) as error:
            raise base.connection_error(server, error, login.table) from None


def compose(
    mail: MailSending | MailDrafted, text: str, files: Sequence[Enclosure] = (), *, with_bcc: bool = False
) -> bytes:
    """Bcc is only in the envelope, and `with_bcc` in the copy that its sender keeps."""
    # A subject that looks like an encoded word is encoded itself, or it could decode to a line break.
    plain = mail.subject.isascii() and "=?" not in mail.subject
    headers = {
        "From": formataddr((mail.sender_name, mail.sender)),
        "To": ", ".join(mail.to),
        "Cc": ", ".join(mail.cc),
        "Bcc": ", ".join(mail.bcc) * with_bcc,
        "Subject": mail.subject if plain else Header(mail.subject, "utf-8", header_name="Subject").encode(),
        "Date": format_datetime(mail.timestamp),
        "Message-ID": mail.message_id,
        "In-Reply-To": mail.references[-1] if mail.references else "",
        "References": "\n ".join(mail.references),
        **(base.robot_marks(mail) if isinstance(mail, MailSending) else {}),
    }
    message, charset = Message(), Charset("utf-8")
    for name, value in headers.items():
        if value:
            message[name] = value
    charset.body_encoding = QP
    body = Message() if files else message
    body.set_payload(text.replace("\r\n", "\n").replace("\r", "\n"), charset)
    if files:
        message["MIME-Version"], message["Content-Type"] = "1.0", "multipart/mixed"
        message.set_payload([body, *map(_attached, files)])
    # Folded only where a line would be illegal: some mailers misread a folded Message-ID.
    return message.as_bytes(policy=compat32.clone(linesep="\r\n", max_line_length=900))


def _attached(file: Enclosure) -> Message:
    part = Message()
    # A mail or a multipart may not be sent in base64, and only base64 keeps every byte.
    composite = file.media_type.startswith(("message/", "multipart/"))
    part["Content-Type"] = "application/octet-stream" if composite else file.media_type
    plain = file.name.isascii() and "=?" not in file.name
    part.add_header(
        "Content-Disposition", "attachment", filename=file.name if plain else ("utf-8", "", file.name)
    )
    part.set_payload(file.data)
    encode_base64(part)
    return part


def _connect(
    settings: MailServerSettings, login: logins.Login, server: str, stack: contextlib.ExitStack
) -> smtplib.SMTP:
    login.check()
    if not settings.smtp_host:
        raise Misconfigured(f"Nothing can be sent until {login.table}.smtp_host is set.")
    context = base.tls_context(settings, login.table)
    # The default greeting would give away the name of this machine.
    where = settings.smtp_host, settings.smtp_port, settings.me.address.rpartition("@")[2]
    implicit = settings.smtp_tls == "implicit" or (settings.smtp_tls, settings.smtp_port) == ("auto", 465)
    client = (
        smtplib.SMTP_SSL(*where, timeout=base.SILENCE_SECONDS, context=context)
        if implicit
        else smtplib.SMTP(*where, timeout=base.SILENCE_SECONDS)
    )
    stack.callback(client.close)
    client.ehlo_or_helo_if_needed()
    if not implicit:
        if not client.has_extn("starttls"):
            raise Misconfigured(f"{server} offers no STARTTLS, so no password was sent.")
        client.starttls(context=context)
        client.ehlo()
    user = settings.username or settings.me.address
    if login.bearer:
        logins.log_in_with_token(lambda line: _log_in(client, login, server, user, line), user, login.bearer)
    elif client.has_extn("auth"):
        if not {"PLAIN", "LOGIN", "CRAM-MD5"} & {*client.esmtp_features["auth"].upper().split()}:
            raise Misconfigured(f"{server} {logins.NO_PASSWORDS}")
        logins.log_in(lambda password: _log_in(client, login, server, user, password), login.variable)
    return client


def _log_in(client: smtplib.SMTP, login: logins.Login, server: str, user: str, secret: str) -> None:
    try:
        if login.bearer:
            code, answer = client.auth("XOAUTH2", lambda challenge=None: "" if challenge else secret)
        elif (user + secret).isascii():
            code, answer = client.login(user, secret)
        else:  # smtplib's own login takes only ASCII.
            code, answer = client.docmd(
                "AUTH PLAIN", base64.b64encode(f"\0{user}\0{secret}".encode()).decode()
            )
    except smtplib.SMTPAuthenticationError as error:
        code, answer = _answer_in(error)
    if code >= 500:
        raise logins.refusal(server, user, f"{code} {answer.decode(errors='replace')}", login)
    _expect((code, answer), f"{server} put off the login")


def _answer_in(error: smtplib.SMTPResponseException) -> tuple[int, bytes]:
    return error.smtp_code, error.smtp_error if isinstance(error.smtp_error, bytes) else b""


def _expect(answer: tuple[int, bytes], otherwise: str) -> None:
    code, words = answer
    if code // 100 != 2:
        kind = MailError if code >= 500 else Unreachable
        raise kind(f"{otherwise}: {code} {words.decode(errors='replace')[:200]}")
