"""`setup` for mail, against real servers."""

import os

import pytest

from api.setup.mail import TOPIC
from memory.home import Home
from tests.api.test_setup import setup
from tests.support.mail import AGENT, ANN, PASSWORD

VARIABLE = "SPRINGDRIFT_MAIL_PASSWORD"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    return Home(tmp_path / "new")


def test_a_wrong_password_is_asked_for_again_and_a_second_run_changes_one_thing(servers, home, monkeypatch):
    monkeypatch.setattr("api.commands.setup.TOPICS", [TOPIC])
    del os.environ[VARIABLE]
    hosts = [f"imaps://127.0.0.1:{servers.imap.port}", f"127.0.0.1:{servers.smtp.port}"]
    asked = [AGENT, *hosts, servers.imap.user, servers.authority.file]
    wrong, right = ([*asked, key, ANN, '"Lee, Bo" <bo@example.org>'] for key in ("wrong-password", PASSWORD))

    done = setup(home, answers=["y", *wrong, "y", *right])

    assert "refused the login" in done.output and "No mail was sent" in done.output
    assert PASSWORD not in done.output + home.config.read_text() and not servers.smtp.sent
    saved, mail = home.secrets / VARIABLE, home.settings().mail
    assert (saved.read_text().strip(), saved.stat().st_mode & 0o777) == (PASSWORD, 0o600)
    assert (mail.operator, mail.contacts[0].name, mail.imap_tls) == ([ANN], "Lee, Bo", "implicit")
    del os.environ[VARIABLE]
    assert setup(home, "--mail-allow", "*@family.example").exit_code == 0
    assert home.settings().mail == mail.model_copy(update={"allowlist": ["*@family.example"]})


def test_a_large_provider_s_servers_are_known_and_go_with_its_address(home):
    os.environ[VARIABLE] = PASSWORD
    for address, host in (("a@gmail.com", "smtp.gmail.com"), ("Ada <a@iCloud.com>", "smtp.mail.me.com")):
        assert setup(home, "--no-check", "--mail-address", address).exit_code == 0
        assert home.settings().mail.smtp_host == host


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["--mail-operator", ANN], "--mail-address"),
        (["--mail-address", "agent"], "not an address"),
        (["--mail-address", "a@outlook.com"], "OAuth"),
        (["--mail-address", AGENT], "IMAP server"),
        (["--mail-address", AGENT, "--mail-imap", "localhost:imap"], "IMAP server"),
        (["--mail-address", "a@gmail.com", "--mail-operator", "A@gmail.com"], "would ignore your mail"),
        (["--mail-address", "a@agentmail.to"], "Set AGENTMAIL_API_KEY"),
    ],
)
def test_a_bad_answer_names_its_cause_and_saves_nothing(home, flags, told):
    os.environ[VARIABLE] = PASSWORD
    done = setup(home, "--no-check", *flags)
    assert done.exit_code == 1 and told in done.output
    assert not home.settings().mail.configured and not (home.secrets / VARIABLE).exists()
