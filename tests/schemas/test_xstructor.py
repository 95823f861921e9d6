from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.xstructor import MAX_CHARACTERS, StructureError, parse


def reply(reason="ok", magnitude="1", extra=""):
    return f'<forecasts{extra}><forecast feature="a" magnitude="{magnitude}">{reason}</forecast></forecasts>'


@pytest.mark.parametrize(
    "wrapped",
    ["```xml\n{}\n```", "Here & now, 1 < 2:\n{}\nDone.", '\ufeff<?xml version="1.0" encoding="UTF-16"?>{}'],
)
def test_what_surrounds_the_root_is_dropped(wrapped):
    assert parse("forecasts", wrapped.format(reply()))[0].text == "ok"


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("R&D &amp; ?a=1&b=2", "R&D & ?a=1&b=2"),
        ("1 < 2, <3", "1 < 2, <3"),
        ("&secret; &#65;&#x42;", "&secret; AB"),
        ("a\x00\x1b\ud800&#0;&#xD800;&#9999999;b", "ab"),
        ("<![CDATA[<!DOCTYPE html> a & b]]>", "<!DOCTYPE html> a & b"),
        ("```日本語 🙂```", "```日本語 🙂```"),
    ],
)
def test_text_is_mended(written, read):
    assert parse("forecasts", reply(written))[0].text == read


XSI = ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="other.xsd"'
REFUSED = {
    "no <forecasts>": "I cannot help with that.",
    "not closed": reply()[:-5],
    "not well formed": reply("<b>"),
    "magnitude='6'": reply(magnitude="6"),
    "Invalid at /forecasts:": "<forecasts/>",
    "Invalid at /forecasts/forecast:": reply("<b>bold</b>"),
    "DOCTYPE": '<!DOCTYPE forecasts [<!ENTITY e "x">]>' + reply("&e;"),
    "ENTITY": '<!ENT\x00ITY e "x">' + reply(),
    "more than one": reply() + reply(),
    "quote no other": reply(f"<![CDATA[{reply()}]]>"),
    "Give one": reply() + reply().replace("<forecasts", "<fore\x00casts"),
    "Namespaces": reply(extra=XSI),
    "too long": reply("x" * MAX_CHARACTERS),
    "nested": reply("<a>" * 5000 + "</a>" * 5000),
    "Write fewer": reply("<a/>" * 5000),
    "attribute magnitude": reply(magnitude="9" * 5000),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_reply_is_refused_with_a_short_reason(message):
    with pytest.raises(StructureError, match=message) as caught:
        parse("forecasts", REFUSED[message])
    assert len(str(caught.value)) <= 300


@pytest.mark.parametrize("piece", ["<![CDATA[", "<forecasts ", "</forecasts ", "<! "])
def test_repeated_openings_are_refused(piece):
    with pytest.raises(StructureError):
        parse("forecasts", reply(piece * (190_000 // len(piece))))


def test_prose_may_name_the_tag():
    assert len(parse("forecasts", f"Here is the `<forecasts>` element:\n{reply('fine')}")) == 1


def test_threads_get_their_own_results():
    def attempt(n):
        try:
            return parse("forecasts", reply(str(n), str(n % 8)))[0].text
        except StructureError:
            return None

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(attempt, range(200))) == [str(n) if n % 8 < 6 else None for n in range(200)]
