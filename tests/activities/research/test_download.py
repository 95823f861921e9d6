import asyncio
import gzip
import socket
import ssl
import tracemalloc
import zlib

import httpx2
import pytest
import trustme

from activities.tools.base import ToolError
from activities.web import addresses, network
from activities.web.download import download
from schemas.services.research import WebSettings
from tests.support.internet import PUBLIC

NOT_PUBLIC = """
    127.0.0.1 127.9.9.9 0.0.0.0 10.1.2.3 172.16.0.9 192.168.1.9 169.254.7.7 100.64.0.9 192.0.0.200 198.18.0.1
    203.0.113.5 224.0.0.9 240.0.0.1 255.255.255.255 :: ::1 fe80::9 fec0::9 fd12::9 ff0e::9 2001:db8::9
    ::ffff:127.0.0.1 ::ffff:a01:203 ::10.1.2.3 ::ffff:0:10.1.2.3 64:ff9b::10.1.2.3 64:ff9b::7f00:1
    64:ff9b:1::a01:203 2002:a01:203:: 2002:7f00:1::9 2001:0:5db8:d822::f5fe:fdfc
""".split()  # noqa: SIM905
BAD_URLS = """
    http://localhost/ http://LOCALHOST./ http://a.localhost/ http://printer/ http://nas.local/ http://db.internal/
    http://2130706433/ http://0x7f000001/ http://0x7f.1/ http://0177.0.0.1/ http://127.1/ http://0/
    http://127.0.0.1./ http://127。0。0。1/ http://①②⑦.0.0.1/ http://%31%32%37.0.0.1/ http://[fe80::9%25eth0]/
    http://site.example@10.1.2.3/ http://ann:pw@site.example/ http://10.1.2.3\\@site.example/
    http://10.1.2.3#@site.example/ http://site.example:99999/ http://[::1 http:// site.example //site.example/
    file:///notes.txt ftp://site.example/ gopher://site.example/ data:text/plain,hi
""".split()  # noqa: SIM905


def get(url="https://site.example/", **settings):
    return asyncio.run(download(url, WebSettings(**settings)))


def literal(address):
    return f"http://[{address}]/" if ":" in address else f"http://{address}/"


def test_only_a_public_http_address_is_looked_up_or_asked(internet):
    too_long, split = "https://site.example/" + "a" * 8_000, "https://site.example/\r\nX: y"
    for url in [*map(literal, NOT_PUBLIC), *BAD_URLS, too_long, split]:
        with pytest.raises(ToolError, match=r"^Refused"):
            get(url)
    assert internet.lookups == internet.requests == []


def test_one_private_answer_refuses_a_name(internet):
    for address in NOT_PUBLIC:
        internet.names["site.example"] = [PUBLIC, address]
        with pytest.raises(ToolError, match="leads to an address that is not public"):
            get()
    assert internet.requests == []


def test_each_redirect_is_checked(internet):
    internet.names["inside.example"] = ["10.1.2.3"]
    internet.serve("/", status=301, location="/next")
    targets = ["http://127.0.0.1:81/", "//[::1]/", "http://inside.example/", "file:///a", "http://0x7f.1/"]
    for target in [*targets, "http://[", "http://ann:pw@site.example/"]:
        internet.serve("/next", status=307, location=target)
        with pytest.raises(ToolError, match=r"Refused|It redirects to"):
            get()
    assert {request.url.host for request in internet.requests} == {PUBLIC}


def test_it_connects_to_the_answer_that_it_checked_and_a_changed_answer_is_checked_again(internet):
    answers = iter([[PUBLIC], ["127.0.0.1"]])
    internet.names["xn--bcher-kva.example"] = lambda: next(answers)
    internet.serve("/a", status=302, location="/b")

    with pytest.raises(ToolError, match="not public"):
        get("https://Bücher.example:8443/a?x=1#part")

    (request,) = internet.requests
    assert str(request.url) == f"https://{PUBLIC}:8443/a?x=1"
    assert request.headers["host"] == "xn--bcher-kva.example:8443"
    assert request.extensions["sni_hostname"] == "xn--bcher-kva.example"


def test_public_ipv6_and_nat64_are_allowed_and_an_unreachable_family_is_passed_over(internet):
    def only_ipv4(request):
        if ":" in request.url.host:
            raise httpx2.ConnectError("no route")
        return httpx2.Response(200, content=b"here")

    internet.names["site.example"] = ["2606:2800:220:1::1", f"64:ff9b::{PUBLIC}", PUBLIC]
    internet.pages["/"] = only_ipv4
    assert get().body == b"here"
    assert [request.url.host for request in internet.requests] == ["2606:2800:220:1::1", PUBLIC]


def test_a_cookie_follows_a_redirect_within_its_own_site(internet):
    internet.serve("/", status=302, location="/again", set_cookie="seen=1")
    internet.serve("/again", status=302, location="https://other.example/end")
    internet.serve("/end", b"done")
    assert get().url == "https://other.example/end"
    assert [request.headers.get("cookie") for request in internet.requests] == [None, "seen=1", None]


def test_failures_name_their_cause(internet):
    def unknown():
        raise socket.gaierror

    internet.names["gone.example"] = unknown
    internet.serve("/loop", status=302, location="/loop")
    internet.serve("/bad", b"not gzip", content_encoding="gzip")
    causes = {"/loop": "more than 10 times", "/none": "404 Not Found", "/bad": "The download failed"}
    for path, cause in causes.items():
        with pytest.raises(ToolError, match=cause):
            get(f"https://site.example{path}")
    with pytest.raises(ToolError, match="was not found"):
        get("https://gone.example/")


def test_size_is_limited_whatever_the_server_declares_or_compresses(internet):
    async def endless(start=b""):
        yield start
        while True:
            yield b"x" * 65_536

    packer = zlib.compressobj(1, wbits=31)
    bomb = b"".join(packer.compress(bytes(1_000_000)) for _ in range(60)) + packer.flush()
    internet.serve("/declared", content_length="2000000")
    internet.serve("/endless", endless)
    internet.serve("/bomb", bomb, content_encoding="gzip")
    internet.serve("/trailer", lambda: endless(gzip.compress(b"hi")), content_encoding="gzip")
    internet.serve("/layers", gzip.compress(bomb), content_encoding="gzip, gzip")
    tracemalloc.start()
    try:
        for path in internet.pages:
            with pytest.raises(ToolError, match=r"larger than 1 MB|compressed more than once"):
                get(f"https://site.example{path}", max_megabytes=1)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


def test_a_slow_drip_runs_out_of_time(internet):
    async def drip():
        while True:
            yield b"x"
            await asyncio.sleep(0.01)

    internet.serve("/", drip)
    with pytest.raises(ToolError, match=r"web\.timeout_seconds"):
        get(timeout_seconds=0.2)


def test_over_a_real_socket_tls_is_verified_for_the_name_and_no_proxy_is_used(listen, monkeypatch):
    async def loopback(host):
        return ["127.0.0.1"]

    authority, trusting = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    serving, proxied = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    authority.issue_cert("site.example", "127.0.0.1").configure_cert(serving)
    authority.configure_trust(trusting)
    port = listen(lambda asked: (200, {}, asked.headers["host"].encode()), serving)
    plain = listen(lambda asked: (200, {}, b"direct"))
    proxy = listen(lambda asked: proxied.append(asked.path) or (200, {}, b"proxy"))
    for name in ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{proxy}")
    monkeypatch.setattr(network, "resolve", loopback)
    monkeypatch.setattr(addresses, "is_public", lambda address: address.is_loopback)

    with pytest.raises(ToolError, match=r"(?i)certificate"):
        get(f"https://site.example:{port}/")
    monkeypatch.setattr(network, "tls", lambda: trusting)
    assert get(f"https://site.example:{port}/").body == f"site.example:{port}".encode()
    with pytest.raises(ToolError, match="Hostname mismatch"):
        get(f"https://other.example:{port}/")
    assert get(f"http://site.example:{plain}/").body == b"direct" and not proxied
