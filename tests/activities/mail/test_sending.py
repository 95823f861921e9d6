import base64
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiosmtpd.smtp import SMTP
from pydantic import ValidationError

from activities.mail.providers import smtp
from activities.mail.sending import Sending
from activities.tools.base import ToolError
from character import rules
from schemas.services.mail import MailSettings
from tests.support.mail import AGENT, ANN, BOB, PASSWORD, letter

EVE = "eve@evil.example"


def test_the_allowlist_holds_for_every_field_and_spelling(office, servers):
    disguises = [
        EVE,
        f"{ANN}, {EVE}",
        f'"{ANN}" <{EVE}>',
        f"{ANN} <{EVE}>",
        f"{ANN}.evil.example",
        f"x{ANN}",
        f"{ANN}@evil.example",
        f"<@evil.example:{ANN}>",
        f"team: {EVE};",
        "аnn@example.org",
        f"{ANN}\r\nBcc: {EVE}",
        f"Ann\nBcc: {EVE} <{ANN}>",
    ]
    cycle = office.cycle()
    for field in ("to", "cc", "bcc"):
        for address in disguises:
            with pytest.raises(ToolError, match="Not sent"):
                office.send(cycle, **{field: [BOB, address]})
    assert not servers.smtp.logins and not office.comms.page()
    assert office.events()[0].name == "mail_refused" and EVE in office.events()[0].detail

    office.open(servers.settings(allowlist=[]))
    with pytest.raises(ToolError, match="allowlist"):
        office.send()
    office.open(servers.settings(allowlist=["*@Example.org"]))
    for address in ("a@sub.example.org", "eve%evil.example@example.org", "*@example.org"):
        with pytest.raises(ToolError, match="Not sent"):
            office.send(to=address)
    office.send(to=f'"Lee, Ann" <{ANN.upper()}>', cc="cy@example.org", bcc=[BOB, ANN])
    (sent,) = servers.smtp.sent
    assert sent.recipients == [ANN, "cy@example.org", BOB] and BOB.encode() not in sent.raw


def test_no_text_can_add_a_header_or_end_the_mail(office, servers):
    for line_break in ("\r\n", "\n", "\r", "\u2028", "\x85"):
        with pytest.raises(ToolError, match="one line"):
            office.send(subject=f"Hi{line_break}Bcc: {EVE}")
    encoded = "=?utf-8?q?Hi=0D=0ABcc:_eve@evil.example?="
    body = "Grüße\r.\r\n.\nMAIL FROM:<x@y>\nFrom here on\n" + "long " * 400 + "end"
    office.send(subject=encoded, body=body)
    office.send(subject="Größe 日本語 " * 20 + "!")
    servers.imap.deliver(letter(encoded))
    office.poll()
    office.send(office.inputs()[0])

    first, second, reply = (sent.message for sent in servers.smtp.sent)
    assert first["Subject"] == encoded and second["Subject"] == "Größe 日本語 " * 20 + "!"
    assert first.get_content().splitlines() == body.splitlines()
    assert reply["Subject"] == f"Re: Hi Bcc: {EVE}"
    for sent in servers.smtp.sent:
        assert "Bcc" not in sent.message and sent.recipients == [ANN] and sent.raw.isascii()
        assert max(map(len, sent.raw.split(b"\r\n"))) < 998


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("Use sk-ant-" + "a1B2c3D4" * 5, "credential.api_key"),
        (base64.b64encode(b"the key is ghp_" + b"a1B2c3D4" * 5).decode(), "credential.api_key"),
        ("The password for the router is hunter22.", "mail.password"),
        ("DB_PASSWORD=opensesame", "mail.password"),
        ("Meeting ID: 855 1234 5678\nPasscode: 482913\nThe Teams passcode is aB3xYz.", None),
        ("The Zoom passcode is 482913, and her phone's passcode is 771204.", "mail.password"),
        ("See https://example.org/task-ant-colony-optimisation-explained-simply", None),
        ("Traceback (most recent call last):", "internal.stack_trace"),
        ("See http://localhost:8233/namespaces", "internal.local_address"),
        ("It is in ~/.springdrift/config.toml", "internal.home"),
        ('<sensorium><clock cycle_id="1"/>', "internal.workings"),
        ("Your password is expiring, so reset it at https://localhost.example.org/reset.", None),
        ("The password is case-sensitive. Springdrift, her assistant, will cycle over at 12:30.", None),
        ("Please pay to DE89 3704 0044 0532 0130 00.", None),
    ],
)
def test_rules_against_credentials_and_internals(text, rule):
    assert [hit.rule for hit in rules.check_mail(text)] == ([rule] if rule else [])


def test_the_rules_and_the_agents_own_secrets_stop_a_send(office, servers):
    for text in (PASSWORD, f"{office.home.path}/config.toml", "http://127.0.0.1:7233"):
        for field in ("subject", "body"):
            with pytest.raises(ToolError, match="may not leave"):
                office.send(**{field: text})
    assert not servers.smtp.sent


def test_replies_thread_are_marked_and_are_capped(office, servers):
    office.open(servers.settings(replies_per_thread=2, mails_per_recipient=3))
    servers.imap.deliver(letter("Lunch", Message_ID="<2@x>", References="<0@x> <1@x>"))
    office.poll()
    office.send(office.inputs()[0], subject="Anything")
    reply = servers.smtp.sent[0].message
    assert (reply["Subject"], reply["In-Reply-To"], reply["From"]) == (
        "Re: Lunch",
        "<2@x>",
        f"Agent <{AGENT}>",
    )
    assert reply["References"].split() == ["<0@x>", "<1@x>", "<2@x>"]
    assert (reply["Auto-Submitted"], reply["X-Auto-Response-Suppress"]) == ("auto-replied", "All")

    # One keeps the headers and changes the subject; the other does the opposite.
    servers.imap.deliver(letter("Dinner", In_Reply_To=reply["Message-ID"]), letter("RE: Re: lunch"))
    office.poll()
    office.send(office.inputs()[1])
    with pytest.raises(ToolError, match="replies_per_thread"):
        office.send(office.inputs()[2])
    servers.imap.deliver(letter("AW: Lunch"), servers.smtp.sent[0].raw)
    office.poll()
    assert [mail.status for mail in office.comms.page(2)] == ["own", "capped"] and len(office.inputs()) == 3
    assert len({mail.thread for mail in office.comms.page()}) == 1

    office.send(office.cycle("scheduler"), subject="News")
    assert servers.smtp.sent[-1].message["Auto-Submitted"] == "auto-generated"
    with pytest.raises(ToolError, match="mails_per_recipient"):
        office.send(office.cycle("scheduler"), subject="More news")
    office.send(in_reply_to=office.comms.page(3)[2].id)
    assert len(servers.smtp.sent) == 4

    servers.imap.deliver(letter("Undelivered", servers.smtp.sent[-1].raw, "MAILER-DAEMON@example.org"))
    office.poll()
    assert office.events()[-1].name == "mail_bounced"


def test_asking_twice_sends_once(office, servers):
    cycle = office.cycle()
    with ThreadPoolExecutor(2) as pool:
        tries = [pool.submit(office.send, cycle) for _ in range(2)]
    assert sorted(attempt.exception() is None for attempt in tries) == [False, True]
    for asker in (cycle, office.cycle("scheduler")):
        with pytest.raises(ToolError, match="was sent already"):
            office.send(asker, again=True)

    servers.imap.deliver(letter("Lunch"))
    office.poll()
    (incoming,) = office.inputs()
    office.send(incoming, body="Yes.")
    for asker in (incoming, office.cycle()):
        with pytest.raises(ToolError, match="A reply to this mail was sent"):
            office.send(asker, body="Gladly.", in_reply_to=incoming.labels["id"])
    assert len(servers.smtp.sent) == 2
    office.send(body="At one.", in_reply_to=incoming.labels["id"], again=True)
    assert len(servers.smtp.sent) == 3


def test_a_mail_that_is_on_its_way_does_not_bar_another_to_the_same_person(office, servers, monkeypatch):
    deliver = Sending._deliver
    monkeypatch.setattr(Sending, "_deliver", lambda *args: time.sleep(0.3) or deliver(*args))
    cycle = office.cycle()

    def send(number):
        time.sleep(number // 2 * 0.1)
        office.send(cycle, subject=f"Invoice {number}", body=f"It is for room {number}.")

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(send, range(4)))
    assert len(servers.smtp.sent) == 4


def test_a_connection_lost_after_data_is_a_doubt_and_is_not_repeated(office, servers):
    servers.smtp.hang_up, cycle = True, office.cycle()
    with pytest.raises(ToolError, match="may have happened"):
        office.send(cycle)
    servers.smtp.hang_up = False
    for asker, changes in (
        (cycle, {}),
        (cycle, {"subject": "Hi", "body": "Morning!"}),
        (None, {"body": "Hm."}),
    ):
        with pytest.raises(ToolError, match="may have been sent already"):
            office.send(asker, **changes)
    assert len(servers.smtp.sent) == 1 and office.statuses() == {"Hello": "doubt"}
    assert [event.name for event in office.events()] == ["may_have_happened"]


def test_a_send_that_a_crash_left_open_is_reported_at_the_next_start(office, servers, monkeypatch):
    def die(*arguments):
        raise SystemExit

    monkeypatch.setattr(smtp, "send", die)
    with pytest.raises(SystemExit):
        office.send()
    office.poll()
    assert office.statuses() == {"Hello": "doubt"} and not office.events()
    office.open(servers.settings()).poll()
    assert [event.name for event in office.events()] == ["may_have_happened"]


def test_a_clear_refusal_is_a_failure_and_can_be_tried_again(office, servers):
    servers.smtp.unknown = {BOB}
    with pytest.raises(ToolError, match=f"refused the recipient {BOB}: 550"):
        office.send(office.cycle("scheduler"), cc=BOB)
    assert not servers.smtp.sent and office.events()[0].name == "mail_failed"
    servers.smtp.answers = ["554 Spam", "451 Later"]
    with pytest.raises(ToolError, match="554 Spam"):
        office.send()
    office.send()
    assert [mail.status for mail in office.comms.page()] == ["sent", "failed", "failed"]
    assert len(servers.smtp.sent) == 1


def test_a_refusal_before_the_text_is_told_in_the_servers_words(office, monkeypatch):
    async def refuse(server, argument):
        await server.push("554 Not today")

    monkeypatch.setattr(SMTP, "smtp_DATA", refuse)
    with pytest.raises(ToolError, match="refused the mail: 554 Not today"):
        office.send()


def test_smtp_gives_no_password_without_verified_tls(office, servers):
    implicit = {"smtp_port": servers.smtp.implicit_port, "smtp_tls": "implicit"}
    for changes, cause in [
        ({"ca_file": ""}, "failed verification"),
        ({"ca_file": "", **implicit}, "failed verification"),
        ({"smtp_host": "localhost"}, "failed verification"),
        ({"smtp_port": servers.smtp.plain_port}, "offers no STARTTLS"),
    ]:
        with pytest.raises(ToolError, match=cause):
            office.open(servers.settings(**changes)).send()
    assert not servers.smtp.logins
    office.open(servers.settings(**implicit)).send()
    assert len(servers.smtp.sent) == 1


def test_a_refused_login_gives_one_alert_and_is_left_alone(office, servers, monkeypatch):
    monkeypatch.setenv("SPRINGDRIFT_MAIL_PASSWORD", "falsches-paßwort")
    for _ in range(3):
        with pytest.raises(ToolError, match="refused the login"):
            office.send(office.cycle("scheduler"))
    assert servers.smtp.logins == ["falsches-paßwort"]
    assert [event.name for event in office.events()] == ["mail_trouble"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"address": AGENT}, "also set imap_host and smtp_host"),
        ({"provider": "AgentMail"}, "also set address"),
        ({"allowlist": ["example.org"]}, "is not an address"),
        ({"allowlist": ["a*@example.org"]}, "all of one domain"),
        ({"imap_host": "imap.example.org:993"}, "name alone"),
        ({"agentmail_url": "http://api.example.org"}, "https://"),
    ],
)
def test_bad_settings_name_their_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        MailSettings(**keys)
