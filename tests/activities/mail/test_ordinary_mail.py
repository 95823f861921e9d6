import base64
from pathlib import Path

import pytest

from activities.mail.parsing.message import authentication, parse
from tests.activities.mail.test_parsing import multipart, read
from tests.support.mail import AGENT, ANN, letter

SAMPLES = Path(__file__).with_name("samples")


def sample(name):
    return parse((SAMPLES / f"{name}.eml").read_bytes(), AGENT)


def test_apple_mails_attachments():
    mail = sample("apple-attachments")
    assert [item.name for item in mail.attachments] == ["invoice.pdf", "figures.csv"]
    assert mail.contents == [b"%PDF-1.4\n", b"rent,1450.50"]
    assert mail.text == "Here are the invoice and the figures.\n\n[Attachment: figures.csv]\nrent,1450.50"


def test_outlooks_invitation():
    mail = sample("outlook-invitation")
    assert mail.text == (
        "See you there.\n\n[Invitation: Budget review]\n"
        "When: 2027-01-14 15:00 UTC to 2027-01-14 16:00 UTC\nWhere: Room 4"
    )
    assert mail.attachments[0].name == "invitation.ics" and b"UID:1@example.org" in mail.contents[0]


@pytest.mark.parametrize(
    ("lines", "shown"),
    [
        ("DTSTART;TZID=W. Europe Standard Time:20270714T090000", "Europe/Berlin (2027-07-14 07:00 UTC)"),
        ("DTSTART;TZID=Custom:20270714T090000", "2027-07-14 09:00 Custom"),
        ("DTSTART;VALUE=DATE:20270714\r\nDTEND;VALUE=DATE:20270716", "2027-07-14 to 2027-07-15, all day"),
        ("DTSTART:20270714T090000Z\r\nRRULE:FREQ=WEEKLY", "Repeats: FREQ=WEEKLY"),
        ("ATTENDEE;PARTSTAT=DECLINED:mailto:bob@example.org", "bob@example.org (declined)"),
        ("DTSTART:soon", "DTSTART:soon"),
    ],
)
def test_events(lines, shown):
    calendar = f"BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\nSUMMARY:Talk\r\n{lines}\r\nEND:VEVENT\r\nEND:VCALENDAR"
    assert shown in multipart("alternative", f"Content-Type: text/calendar\r\n\r\n{calendar}", "\r\nHi").text


def test_samples_of_charsets_and_senders():
    assert sample("charset-windows-874").text == "ประชุมพรุ่งนี้"
    assert sample("charset-iso-2022-jp-circled-1").text == "会議は明日です。議題①"
    assert sample("from-without-brackets").sender.address == ANN


def test_charsets_outside_the_body():
    named = (
        "Content-Type: image/png\r\nContent-Disposition: inline; filename*=windows-874''%BB%C3.png\r\n\r\nx"
    )
    assert multipart("mixed", named).attachments[0].name == "ปร.png"
    raw = "Subject: Привет\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\nДа".encode("koi8-r")
    assert parse(raw, AGENT).subject == "Привет"
    assert read("=?x-sjis?b?h0A=?=").subject == "①"
    page = '<meta charset="windows-1251"><p>Привет'.encode("cp1251")
    assert read(body=page, Content_Type="text/html").text == "Привет"


def test_no_part_is_dropped_silently():
    picture = "Content-Type: image/png\r\nContent-ID: <a>\r\n\r\nx"
    related = (
        "Content-Type: multipart/related; boundary=c\r\n\r\n"
        f"--c\r\nContent-Type: text/html\r\n\r\n<p>Look\r\n--c\r\n{picture}\r\n--c--"
    )
    mail = multipart("alternative", "\r\nLook", related)
    assert (mail.text, [item.name for item in mail.attachments]) == ("Look", ["unnamed.png"])
    assert multipart("mixed", *[picture] * 53).text.endswith("[3 more attachments were left out.]")
    full = "Content-Type: text/html\r\n\r\n" + "<p>Your order has left." * 20
    assert "order" in multipart("alternative", "\r\nView this in a browser.", full).text
    status = "Content-Type: message/delivery-status\r\n\r\nReporting-MTA: mx\r\n\r\nStatus: 5.1.1"
    assert "Status: 5.1.1" in multipart("report", "\r\nFailed.", status).text
    encoded = base64.encodebytes(letter("Earlier", "Forwarded.")).decode()
    enclosed = f"Content-Type: message/rfc822\r\nContent-Transfer-Encoding: base64\r\n\r\n{encoded}"
    assert multipart("mixed", enclosed).text.endswith("Subject: Earlier\n\nForwarded.")
    rich = f"Content-Type: multipart/mixed; boundary=c\r\n\r\n--c\r\n{enclosed}\r\n--c--"
    assert multipart("alternative", "\r\nSee below.", rich).text.endswith("Forwarded.")


def test_flowed_text_is_unwrapped():
    flowed = "text/plain; charset=utf-8; format=flowed; delsp=yes"
    assert read(body="会 \r\n議\r\n-- \r\nAnn", Content_Type=flowed).text == "会議\n-- \nAnn"


@pytest.mark.parametrize(
    "sender",
    [
        f"{ANN} <{ANN}>",
        f'"Lee, Ann" {ANN}',
        f"A. Lee {ANN}",
        f"{ANN} Ann Lee",
        f"Ann @ Home <{ANN}>",
        f"Ann [Sales] <{ANN}>",
        f"{ANN} (Ann)",
        f"Ann <{ANN}",
    ],
)
def test_senders_as_mailers_write_them(sender):
    mail = read(sender=sender)
    assert (mail.sender.address, mail.authentication) == (ANN, "none")


def test_an_address_in_a_name_or_comment_is_no_sender():
    assert {read(sender=sender).sender.address for sender in (f'"A {ANN} B"', f"Eve ( {ANN} )")} == {""}


PASS, NONE = "dmarc=pass header.from=example.org", "dmarc=none header.from=example.org"
SIGNED, SPF = "dkim=pass (2048-bit key) header.d=example.org", "spf=none smtp.mailfrom=a@relay.example"
ICLOUD = ["bimi.icloud.com; bimi=none", "arc.icloud.com; arc=none", f"dmarc.icloud.com; {NONE}"]
FASTMAIL, PROTON = "phl-mx-03.messagingengine.com;", "mail.protonmail.ch;"


def verdict(reports, host=""):
    lines = (line if line.startswith("Received") else f"Authentication-Results: {line}" for line in reports)
    return authentication("".join(f"{line}\r\n" for line in lines).encode() + letter(), host)


def test_iclouds_reports():
    assert [sample(f"icloud-dmarc-{end}").authentication for end in ("pass", "fail")] == ["pass", "fail"]


@pytest.mark.parametrize(
    "reports",
    [
        [
            *ICLOUD,
            "dkim-verifier.icloud.com; dkim=pass header.d=esp.example",
            f"dkim-verifier.icloud.com; {SIGNED}",
        ],
        [f"{FASTMAIL} x-ptr=pass", f"{FASTMAIL} bimi=none", f"{FASTMAIL} {SIGNED}; {PASS}; {SPF}"],
        [f"{PROTON} {NONE}", f"{PROTON} {SPF}", f"{PROTON} arc=none", f"{PROTON} {SIGNED}"],
        [f"posteo.de; {NONE}", "posteo.de; spf=pass smtp.mailfrom=example.org"],
        ["atlas2.free.mail.bf1.yahoo.com; dkim=unknown; dmarc=pass(p=NONE,sp=NONE) header.from=example.org;"],
        [f"mx.zohomail.eu; dkim=pass; dmarc=pass header.from=<{ANN}> (p=none dis=none)"],
        [f"mxfront7.mail.yandex.net; spf=pass (permitted, rule=[ip4:192.0.2.0/24]) smtp.mail={ANN}"],
    ],
)
def test_what_each_provider_writes_for_genuine_mail(reports):
    assert verdict(reports) == "pass"


@pytest.mark.parametrize(
    "reports",
    [
        [*ICLOUD, f"dmarc.icloud.com; {PASS}"],
        [*ICLOUD, f"spf.icloud.com; {SPF}", f"dkim-verifier.icloud.com; {SIGNED}"],
        ["bimi.icloud.com; bimi=none", "Received: from eve.example", f"dmarc.icloud.com; {PASS}"],
        ["bimi.icloud.com; bimi=none", f"dmarc.icloud.com.eve.example; {PASS}"],
        [f"{FASTMAIL} {NONE}; {SPF}", f"{FASTMAIL} {SIGNED}"],
        [f"{PROTON} {NONE}", f"{PROTON} {SPF}", f"{PROTON} dkim=none", f"{PROTON} {SIGNED}"],
        [f"posteo.de; {NONE}", f"posteo.de; {SPF}", f"posteo.de; {SIGNED}"],
        [f"mx.google.com; {SPF}", f"mx.google.com; {PASS}"],
        [f"mx.google.com; spf=none (domain of a(b); {PASS} @eve.example) smtp.mailfrom=eve.example"],
    ],
)
def test_what_a_sender_adds_is_never_a_pass(reports):
    assert verdict(reports) == "none"


def test_a_known_server_is_believed_only_in_its_own_name_and_place():
    assert verdict([f"dmarc.icloud.com; {PASS}"], "imap.gmail.com") == "none"
    assert verdict([f"dmarc.icloud.com; {PASS}"], "imap.mail.me.com") == "pass"
    assert verdict([f"mxs.mail.ru; {PASS}", f"mxs.mail.ru; {SPF}"], "imap.mail.ru") == "none"
    assert verdict(["mx.google.com; spf=fail smtp.mailfrom=example.org", f"mx.google.com; {PASS}"]) == "fail"


@pytest.mark.parametrize(
    ("rest", "text"),
    [
        ("Content-Transfer-Encoding: base64\n\naGVsbG8=\nIHdvcmxk\n", "hello world"),
        ("Content-Transfer-Encoding: base64\n\naGVsbG8gd29ybGQhI\n", "hello world!"),
        ("Content-Transfer-Encoding: base64\n\naGVs\n\nbG8h\n\n-- \nThe list\n", "hello!\n\n-- \nThe list"),
        ("Content-Transfer-Encoding: Base64;\n\naGVsbG8h\n", "hello!"),
        ('Content-Transfer-Encoding: "quoted-printable" (x)\n\ncaf=C3=A9\n', "café"),
        ("X-Scan: a line that\nwas broken\nContent-Type: text/html\n\n<pre>a 1\nb 2</pre>", "a 1\nb 2"),
        ("Words with no blank line before them\n", "Words with no blank line before them"),
    ],
)
def test_a_careless_mailers_text_is_read_whole(rest, text):
    mail = parse(f"\ufeffFrom: {ANN}\n{rest}".replace("\n", "\r\n").encode(), AGENT)
    assert (mail.sender.address, mail.text) == (ANN, text)


def test_a_files_true_name_is_preferred_to_the_one_for_old_readers():
    names = "filename=\"?.pdf\"; filename*=utf-8''%C3%BC.pdf"
    mail = multipart("mixed", f"Content-Disposition: attachment; {names}\r\n\r\n%PDF")
    assert [item.name for item in mail.attachments] == ["ü.pdf"]


def test_a_second_sender_is_seen_behind_a_line_that_is_no_header():
    for lines in ("From : eve@example.net", "stray\r\nFrom: eve@example.net"):
        assert authentication(f"From: {ANN}\r\n{lines}\r\n\r\nHi".encode()) == "fail"
