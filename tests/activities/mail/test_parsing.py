import pytest

from activities.mail.parsing.message import parse
from tests.support.mail import AGENT, ANN, letter


def read(*arguments, **headers):
    return parse(letter(*arguments, **headers), AGENT)


def multipart(kind, *parts):
    body = "".join(f"--b\r\n{part}\r\n" for part in parts) + "--b--"
    return read(body=body, Content_Type=f"multipart/{kind}; boundary=b")


@pytest.mark.parametrize(
    ("header", "subject"),
    [
        ("Grüße 日本".encode(), "Grüße 日本"),
        ("Un café".encode("latin-1"), "Un café"),
        (b"=?ISO-8859-1?Q?caf=E9?= cr\xc3\xa8me", "café crème"),
        (b"=?utf-8?q?caf=C3?=\r\n =?utf-8?q?=A9?=", "café"),
        (b"=?x-unknown?q?caf=C3=A9?=", "café"),
        (b"=?utf-8?b?Y?=", "=?utf-8?b?Y?="),
        (b"=?utf-8?q?a=0Ab=1B?=", "a b\ufffd"),
    ],
)
def test_subjects(header, subject):
    assert parse(b"Subject: " + header + b"\r\n\r\nHi", AGENT).subject == subject


@pytest.mark.parametrize(
    ("charset", "written_in"),
    [
        ("ISO-8859-1", "cp1252"),
        ("x-unknown", "utf-8"),
        ("x-unknown", "cp1252"),
        ("us-ascii", "utf-8"),
        ("zlib", "utf-8"),
        ("punycode", "utf-8"),
        ("utf-8", "utf-8-sig"),
    ],
)
def test_charsets(charset, written_in):
    text = "5 € für ein Café"
    assert read(body=text.encode(written_in), Content_Type=f"text/plain; charset={charset}").text == text


def test_html_becomes_text():
    markup = (
        "<?xml encoding='latin-1'?><head><style>p{}</style></head><p>Caf&eacute; <b>für</b>\nall"
        "<script>x()</script><!-- hidden --><p><a href='https://example.org/m'>Menu</a><br>Bye"
    )
    assert (
        read(body=markup, Content_Type="text/html").text
        == "Café für all\n\nMenu (https://example.org/m)\nBye"
    )
    html = "Content-Type: text/html\r\n\r\n<p>Rich"
    assert multipart("alternative", "\r\nPlain", html).text == "Plain"
    assert multipart("alternative", "\r\n ", html).text == "Rich"


def test_attachments_are_listed_and_those_of_text_are_read():
    mail = multipart(
        "mixed",
        'Content-Type: text/csv; name="Größe.csv"\r\n\r\na,b',
        "\r\nSee these.",
        "Content-Type: application/pdf\r\nContent-Transfer-Encoding: base64\r\n"
        "Content-Disposition: attachment; filename*=utf-8''r%C3%A9sum%C3%A9.pdf\r\n\r\nAAAA",
        "Content-Type: message/rfc822\r\n\r\nFrom: cy@example.org\r\nSubject: Earlier\r\n\r\nForwarded.",
    )
    assert [(item.name, item.size) for item in mail.attachments] == [("Größe.csv", 3), ("résumé.pdf", 3)]
    assert mail.text == (
        "See these.\n\n[Enclosed mail]\nFrom: cy@example.org\nSubject: Earlier\n\nForwarded."
        "\n\n[Attachment: Größe.csv]\na,b"
    )


def test_broken_and_endless_structure_keeps_the_sender():
    nested = "".join(
        f"--{n}\r\nContent-Type: multipart/mixed; boundary={n + 1}\r\n\r\n" for n in range(1_200)
    )
    deep = read(body=nested, Content_Type="multipart/mixed; boundary=0")
    many = multipart("mixed", *["\r\nx"] * 3_000)
    assert deep.text.endswith("left out.]") and many.text.endswith("left out.]")
    assert deep.sender.address == many.sender.address == ANN
    assert read(body="Still here", Content_Type="multipart/mixed").text == "Still here"
    assert read(body="<div>" * 5_000 + "Deep", Content_Type="text/html").sender.address == ANN
    assert parse(b"", AGENT).text == ""


@pytest.mark.parametrize(
    ("sender", "address", "authentication"),
    [
        (f"Müller, Ann <{ANN.upper()}>", ANN, "none"),
        (
            "=?utf-8?q?ann=40example=2Eorg_=3Cann=40example=2Eorg=3E?= <eve@x.example>",
            "eve@x.example",
            "none",
        ),
        (f"eve@x.example, {ANN}", ANN, "fail"),
        (f"eve@x.example\r\nFrom: {ANN}", ANN, "fail"),
        ("аnn@example.org", "", "none"),
    ],
)
def test_senders(sender, address, authentication):
    mail = read(sender=sender)
    assert (mail.sender.address, mail.authentication) == (address, authentication)


@pytest.mark.parametrize(
    ("reports", "verdict"),
    [
        (["mx; dkim=pass header.i=@example.org; spf=softfail smtp.mailfrom=f@forward.example"], "pass"),
        (
            ["spf=pass (ip is 192.0.2.1) smtp.mailfrom=example.org; dmarc=pass header.from=example.org"],
            "pass",
        ),
        (["mx; spf=pass smtp.mailfrom=eve@ample.org; dkim=pass header.d=evil.example"], "none"),
        (["mx; spf=fail smtp.mailfrom=example.org", "other; dmarc=pass header.from=example.org"], "fail"),
        (["mx; dkim=none", "mx; dmarc=pass header.from=example.org"], "none"),
        (["mx; dkim=none", "mx; dmarc=fail header.from=example.org"], "fail"),
        (['mx; spf=none smtp.mailfrom="a; dmarc=pass header.from=example.org "@evil.example'], "none"),
    ],
)
def test_only_the_receiving_servers_report_counts(reports, verdict):
    assert read(Authentication_Results="\r\nAuthentication-Results: ".join(reports)).authentication == verdict


@pytest.mark.parametrize(
    ("headers", "kind"),
    [
        ({"Auto_Submitted": "No"}, None),
        ({"Auto_Submitted": "Auto-Generated; owner=x"}, "automatic"),
        ({"X_Autoreply": "yes"}, "automatic"),
        ({"sender": "no-reply@example.org"}, "automatic"),
        ({"Precedence": "Bulk"}, "bulk"),
        ({"List_Unsubscribe": "<mailto:x@example.org>"}, "bulk"),
        ({"Content_Type": "multipart/report; report-type=delivery-status"}, "bounce"),
        ({"X_Loop": AGENT}, "own"),
    ],
)
def test_robots(headers, kind):
    assert read(**headers).automatic == kind
