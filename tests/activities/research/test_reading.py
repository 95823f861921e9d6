import asyncio
import io

import psutil
import pytest
from pypdf import PdfWriter
from pypdf.generic import ContentStream, DictionaryObject, NameObject

from activities.files.reading import Unreadable
from activities.tools.base import ToolError
from activities.web.download import Download
from activities.web.parser import decode, parse
from activities.web.reading import readable
from schemas.services.research import WebSettings

URL = "https://site.example/guide/tides"
PROSE = "The tide rises twice a day along this coast, and the harbour dries at low water. " * 4


def pdf(*pages, password=None):
    def names(**entries):
        return DictionaryObject({NameObject(f"/{key}"): value for key, value in entries.items()})

    writer = PdfWriter()
    writer.add_metadata({"/Title": "Tables"})
    font = names(Type=NameObject("/Font"), Subtype=NameObject("/Type1"), BaseFont=NameObject("/Helvetica"))
    for words in pages:
        page, content = writer.add_blank_page(200, 200), ContentStream(None, writer)
        page[NameObject("/Resources")] = names(Font=names(F=font))
        content.set_data(f"BT /F 12 Tf ({words}) Tj ET".encode())
        page.replace_contents(content)
    if password is not None:
        writer.encrypt(password, "owner")
    writer.write(saved := io.BytesIO())
    return saved.getvalue()


def read(body, content_type):
    return parse(body, content_type, URL, 100_000)


def test_a_page_gives_its_article_with_links_and_tables_and_without_its_furniture():
    page = f"""<?xml version="1.0" encoding="koi8-r"?><html><head><title>Приливы</title>
        <meta property="article:published_time" content="2024-05-06"><script>track()</script></head><body>
        <nav><a href="/">Home</a><a href="/shop">Shop now</a></nav><article><p>{PROSE}</p>
        <p>Море: see the <a href="/tables">full tables</a> before you sail anywhere.</p>
        <table><tr><th>Port</th><th>High</th></tr><tr><td>Howth</td><td>12:04</td></tr></table></article>
        <footer>All rights reserved</footer></body></html>"""
    for content_type in ("text/html", "", "application/pdf"):
        text, title, date = read(page.encode("koi8-r"), content_type)
        assert (title, date) == ("Приливы", "2024-05-06")
        assert "Море" in text and "(https://site.example/tables)" in text and "Howth | 12:04" in text
        assert "Shop now" not in text and "track" not in text and "reserved" not in text
    assert read(b"Just <b>this</b>.", "text/html").text.replace("*", "") == "Just this."
    assert read(b'{"a": "<b>"}', "application/ld+json").text == '{"a": "<b>"}'


@pytest.mark.parametrize(
    ("text", "codec", "content_type"),
    [
        ("Прилив", "cp1251", 'text/plain; Charset="Windows-1251"'),
        ("“café” €5", "cp1252", "text/html; charset=iso-8859-1"),
        ("<meta charset='x-sjis'>潮汐①", "cp932", "text/html"),
        ('<META http-equiv=Content-Type content="text/html; charset=gb2312">潮汐镕', "gbk", "text/html"),
        ("<meta charset=utf-8>조수", "euc-kr", "text/html; charset=ks_c_5601-1987"),
        ("น้ำขึ้น", "cp874", "text/plain; charset=windows-874"),
        ("潮汐", "iso2022_jp", "text/plain; charset=iso-2022-jp"),
        ("marée", "utf-16", "text/plain; charset=utf-8"),
        ("marée", "utf-8-sig", "text/plain; charset=latin1"),
        ("<meta charset=utf-16>marée", "utf-8", "text/html"),
        ("marée", "utf-8", "text/plain; charset=no-such"),
        ("marée", "utf-8", "text/plain; charset=zlib"),
        ("Прилив бывает два раза в сутки, и при отливе гавань полностью высыхает.", "cp1251", "text/plain"),
    ],
)
def test_any_charset(text, codec, content_type):
    assert decode(text.encode(codec), content_type) == text


def test_a_pdf_is_read_by_page_whatever_its_declared_type():
    for body in (pdf("High", "", "Low"), pdf("High", "", "Low", password="")):
        assert read(body, "text/html")[:2] == ("[Page 1]\nHigh\n\n[Page 3]\nLow", "Tables")


def test_what_has_no_text_says_why():
    cases = [
        (pdf("High", password="secret"), "application/pdf", "needs a password"),
        (pdf(""), "application/pdf", "may be a scan"),
        (b"\x89PNG\0", "image/png", "It is image/png"),
        (b"PK\3\4\0", "", "It is binary"),
        (b" ", "text/html", "empty"),
        (b"<html><body><div id=app></div><script>go()</script></body></html>", "text/html", "JavaScript"),
    ]
    for body, content_type, why in cases:
        with pytest.raises(Unreadable, match=why):
            read(body, content_type)


def in_a_process(body, content_type, **settings):
    return asyncio.run(readable(Download(URL, content_type, body), WebSettings(**settings)))


def test_a_long_text_is_cut_and_a_damaged_file_is_an_error():
    note = "Note: Only the first 1,000 characters were kept (web.max_chars)."
    assert in_a_process(b"a" * 5_000, "text/plain", max_chars=1_000) == f"URL: {URL}\n{note}\n\n{'a' * 1_000}"
    with pytest.raises(ToolError, match="could not be read"):
        in_a_process(pdf("High")[:200], "application/pdf")


def test_a_parse_that_goes_on_and_on_is_ended():
    with pytest.raises(ToolError, match=r"web\.parse_seconds"):
        in_a_process(
            b"<html><body>" + b"<div><p><a>x</a></p></div>" * 700_000, "text/html", parse_seconds=0.5
        )
    children = psutil.Process().children()
    assert not [child for child in children if child.is_running() and "parser.py" in str(child.cmdline())]
