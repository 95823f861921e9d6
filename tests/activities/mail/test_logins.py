"""Against a stand-in that says what large providers say, since Dovecot cannot be made to."""

import contextlib
import socketserver
import threading

import pytest

from activities.mail.checkup import check_mail, check_mail_live
from activities.mail.providers import logins
from activities.mail.providers.base import Misconfigured, Unreachable, provider
from schemas.services.mail import MailSettings
from tests.support.mail import AGENT, PASSWORD, Authority


@pytest.fixture
def examine(tmp_path, no_live_service, monkeypatch):
    authority = Authority(tmp_path)
    monkeypatch.setattr(logins, "_accepted", set())

    def run(
        typed="secret", wanted="secret", offers="ID", refusal="[AUTHENTICATIONFAILED] Invalid credentials"
    ):
        heard = []

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                wrapped = authority.server_context().wrap_socket(self.request, server_side=True)
                with contextlib.suppress(OSError), wrapped, wrapped.makefile("rwb", 0) as line:
                    line.write(b"* OK ready\r\n")
                    for request in line:
                        tag, command, *rest = request.decode().strip().split(" ", 3)
                        heard.append(command)
                        before, answer = "", "OK done"
                        if command == "CAPABILITY":
                            before = f"* CAPABILITY IMAP4rev1 {offers}\r\n"
                        elif command == "LOGIN" and rest[1] != f'"{wanted}"':
                            answer = f"NO {refusal}"
                        elif command == "EXAMINE":
                            before = "* 0 EXISTS\r\n"
                            answer = answer if "ID" in heard else "NO EXAMINE Unsafe Login."
                        line.write(f"{before}{tag} {answer}\r\n".encode())

        monkeypatch.setenv(logins.PASSWORD, typed)
        with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.handle_request, daemon=True).start()
            where = {"imap_host": "127.0.0.1", "imap_port": server.server_address[1], "imap_tls": "Implicit"}
            settings = MailSettings(
                address=AGENT, smtp_host="127.0.0.1", ca_file=str(authority.file), **where
            )
            with provider(settings).open():
                return heard

    return run


@pytest.mark.parametrize("offers", ["ID", "UIDPLUS"])
def test_a_server_that_wants_an_id_is_given_one(examine, offers):
    assert examine(offers=offers)[-3:] == ["ID", "EXAMINE", "LOGOUT"]


@pytest.mark.parametrize("space", [" ", "\u00a0", "\u202f", "\u3000", "\u200b", "\t"])
def test_an_app_password_with_spaces_of_any_kind(examine, space):
    typed = space.join(["abcd", "efgh", "ijkl", "mnop", ""])
    assert examine(typed, "abcdefghijklmnop").count("LOGIN") == 1


def test_a_password_whose_spaces_belong_to_it(examine):
    assert examine("correct horse battery", "correct horse battery").count("LOGIN") == 1
    assert [examine(*["that will work fine"] * 2).count("LOGIN") for _ in range(2)] == [2, 1]


@pytest.mark.parametrize(
    ("refusal", "kind", "told"),
    [
        ("[ALERT] Too many simultaneous connections. (Failure)", Unreachable, r"tried again: \[ALERT\] Too"),
        ("[ALERT] Account exceeded command or bandwidth limits.", Unreachable, "put off the login"),
        ("[LIMIT] LOGIN Rate limit hit.", Unreachable, "put off the login"),
        ("[AUTHENTICATIONFAILED] Incorrect, try again", Misconfigured, "Check mail.username"),
        ("[ALERT] Your account is not enabled for IMAP use.", Misconfigured, "Switch IMAP on"),
        ("AuthFailed:LogonDenied-BasicAuthBlocked", Misconfigured, "takes no password at all"),
    ],
)
def test_a_refusal_blames_the_right_thing(examine, refusal, kind, told):
    with pytest.raises(kind, match=told):
        examine(wanted="other", refusal=refusal)


def test_outlook_takes_no_password(examine):
    with pytest.raises(Misconfigured, match="takes no password at all"):
        examine(offers="AUTH=XOAUTH2 LOGINDISABLED")
    hosts = {"imap_host": "Outlook.Office365.com", "smtp_host": "smtp.office365.com"}
    status, words = check_mail(MailSettings(address=AGENT, **hosts))
    assert status == "fail" and "needs OAuth" in words


def test_the_live_check_logs_in_to_both_real_servers(servers, monkeypatch):
    settings = MailSettings(**servers.settings())
    monkeypatch.setenv(logins.PASSWORD, f"{PASSWORD}\u00a0")
    assert check_mail_live(settings)[0] == "ok"
    assert servers.smtp.logins[-1] == PASSWORD and not servers.smtp.sent
    monkeypatch.setenv(logins.PASSWORD, "wrong")
    assert "refused the login" in check_mail_live(settings)[1]
