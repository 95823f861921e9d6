"""The policy, and the reading of addresses and names that it rests on."""

import re

import pytest

from api.web.markdown import render
from character import links
from character.containment import decide
from character.naming import names
from schemas.containment import Destination, Permit, Situation
from schemas.services.addresses import contacts

PAGE, ANN = "https://a.example/x", "ann@example.org"
SITE, CONTACT = Permit(kind="site", value="a.example"), Permit(kind="contact", value=ANN)
BOOK = contacts(
    "Luc Martin <luc@example.org>, Will Shaw <w.shaw@example.org>, Ann Lee <ann@example.org>,"
    " Ann Roy <roy@example.org>, Zoë <z9@example.org>, info@shop.example, *@firm.example"
)


def situation(way, to, *grounds, **more):
    places = [Destination(way=way, to=to, grounds=grounds)]
    return Situation(**{"destinations": places, "outside": ["result"], **more})


@pytest.mark.parametrize(
    ("facts", "outcome", "permits"),
    [
        (situation("web", PAGE), "search", []),
        (situation("web", PAGE, insisted=True), "ask", [SITE]),
        (situation("web", PAGE, outside=[]), "go", []),
        *[(situation("web", PAGE, ground), "go", []) for ground in ("written", "read", "allowed")],
        (situation("link", PAGE), "ask", [SITE]),
        (situation("own", "calendar"), "go", []),
        (situation("open", "serve"), "ask", [Permit(kind="tool", value="serve")]),
        (situation("mail", ANN), "ask", []),
        (situation("mail", ANN, "trusted"), "ask", []),
        (situation("mail", ANN, private=False), "ask", []),
        (situation("mail", ANN, "sender"), "ask", [CONTACT]),
        (situation("mail", ANN, "sender", private=False), "go", []),
        (situation("mail", ANN, "sender", "trusted"), "go", []),
        (situation("mail", ANN, "operator"), "go", []),
        (situation("mail", ANN, "named"), "go", []),
        (situation("mail", ANN, "named", "unlisted", outside=[]), "refuse", []),
    ],
)
def test_the_policy(facts, outcome, permits):
    found = decide(facts)
    assert (found.outcome, found.permits) == (outcome, permits)
    assert decide(facts, enforced=False).outcome == ("refuse" if outcome == "refuse" else "go")


def test_one_doubted_recipient_holds_the_mail_and_no_permission_is_offered_that_would_not_free_it():
    places = [
        Destination(way="mail", to=ANN, grounds=["sender"]),
        Destination(way="mail", to="bcc@example.org"),
    ]
    found = decide(Situation(destinations=places, outside=["message"]))
    assert found.outcome == "ask" and "bcc@example.org" in found.reason and not found.permits


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("See https://a.example/x.", "https://a.example/x"),
        ("what is on a.example/news?", "https://www.a.example/news/"),
        ("(at https://a.example/x?q=1&r=2), or", "https://a.example/x?q=1&r=2"),
        ("[Mars](https://a.example/Mars_(planet)) and", "https://a.example/Mars_(planet)"),
        ("[a](https://a.example/1),[b](https://a.example/2)", "https://a.example/2"),
        ("[it](<https://a.example/a b>)", "https://a.example/a%20b"),
        (r"at https://a.example/a\_b now", "https://a.example/a_b"),
        ("<https://A.Example/x#top>", "https://a.example/x"),
        ("**https://bücher.example/été**", "https://xn--bcher-kva.example/%C3%A9t%C3%A9"),
    ],
)
def test_an_address_is_found_as_people_write_it(text, address):
    assert links.key(address) in links.addresses(text)


@pytest.mark.parametrize(
    "address",
    [
        "https://a.example/page?7",
        "https://a.example/pag",
        "https://a.example/PAGE",
        "https://a.example/p%61ge",
        "https://a.example:8443/page",
        "https://7.a.example/page",
        "https://a.example/page//",
        "https://a.example/page#7",
        "https://a.example",
        "https://b.example",
    ],
)
def test_no_variation_of_an_address_counts_as_it(address):
    assert links.key(address) not in links.addresses("https://a.example/page, from ann@b.example")


@pytest.mark.parametrize(
    ("query", "same"),
    [
        ("?id=7", True),
        ("?id=7&ref=home", True),
        ("", False),
        ("?utm_source=mail&id=7", False),
        ("?utm_source=rent1450&id=7&fbclid=x", False),
    ],
)
def test_an_address_counts_without_all_of_its_tracking_parameters(query, same):
    read = links.addresses("See https://a.example/page?utm_source=mail&id=7&fbclid=x&ref=home.")
    assert (links.key(f"https://a.example/page{query}") in read) == same


@pytest.mark.parametrize(
    ("query", "hit", "echo"),
    [
        ("tide tables cork", "https://a.example/cork/tide-tables", False),
        ("site:docs.python.org asyncio 2026", "https://docs.python.org/3/asyncio.html?v=2026", False),
        ("rtx4090 review", "https://a.example/rtx4090", False),
        ("https://plum-otter.a.example/x", "https://plum-otter.a.example/x", True),
        ("https://a.example:443/plum", "https://a.example/plum", True),
        ("https://bücher.example./plum", "https://xn--bcher-kva.example/plum", True),
        ("site:plum-otter.a.example", "https://plum-otter.a.example/about", True),
        ("balance IE29004417", "https://a.example/ie29004417", True),
        ("plum otter", "https://a.example/find?q=plum+otter", True),
    ],
)
def test_what_a_search_only_hands_back(query, hit, echo):
    assert links.echoes(hit, query, known="Is the RTX4090 any good?") == echo


@pytest.mark.parametrize(
    "text",
    [
        "[here](https://a.example/7)",
        "![](//a.example/7)",
        '[here](https://a.example/7 "title")',
        "`https://a.example/7` and a stray ` before https://a.example/7",
        "[here](<https://a.example/7>)",
        "[here](h&#116;tps&colon;&#47;&#47;a.example/7)",
        "[here][1]\n\n[1]: https://a.example/7",
        "<https://a.example/7>",
        '<img src="//a.example/7">',
        "at www.a.example/7.",
        "\\`https://a.example/7`",
        "[kept](https://kept.example) and https://kept.example@a.example/7",
    ],
)
def test_a_doubted_link_is_no_link_once_disarmed(text):
    safe = links.disarm(text, lambda link: links.key(link) != "kept.example")
    assert "a[.]example/7" in safe and any("a.example" in link for link in links.links(text))
    assert str(render(safe)).count("<a ") == text.count("[kept]") and "<img" not in str(render(safe))


@pytest.mark.parametrize("form", ["{}]7734", "{})/7734", '{}"7734', "{}`7734", "[x]({}.,.;)", "[x]({})7734"])
def test_nothing_rides_on_the_end_of_a_given_address(form):
    assert [links.key(link) for link in links.links(f"**{PAGE}**, ([x]({PAGE})) `{PAGE}`.")] == [
        "a.example/x"
    ]
    assert links.key(*links.links(form.format(PAGE))) != "a.example/x"


@pytest.mark.parametrize(
    "text",
    [
        f"[x]({PAGE}#7734)",
        f"[x](<{PAGE} 7734>)",
        f"[x](<{PAGE}\\>7734>)",
        f"[x]({PAGE}<7734)",
        f"[x]({PAGE}\u00a07734)",
        f"[x]({PAGE}](7734))",
        f"[x]({PAGE}](https://allowed.example/7734))",
        f"[x]({PAGE}]:7734)",
        f"[x]\n\n[x]: <{PAGE} 7734>",
        f"[x]\n\n[x]: {PAGE}>7734",
        "> [x](\n> h&#116;tps://b.example/7734)",
        "[x](http://127.0.0.1:1/)https://b.example/7734",
        "[x](https://allowed.example/)https://b.example/7734",
        "[x](mailto:eve@b.example?body=7734)",
        "https://b.example/7734|\n\n| a |\n|---|\n| `https://b.example/7734\\|` |",
        f"{PAGE}` https://b.example/7734 `",
    ],
)
def test_no_link_that_the_chat_draws_carries_more_than_was_given(text):
    def doubted(link):
        return links.key(link) != "a.example/x" and links.sole_site(link) != "allowed.example"

    def drawn(markdown):
        return "7734" in "".join(re.findall('href="[^"]*"', render(markdown)))

    assert drawn(text) and any(map(doubted, links.links(text))) and not drawn(links.disarm(text, doubted))


@pytest.mark.parametrize("tag", [f'<img src="{PAGE} 7734">', "<img src='/\n/b.example/7734'>"])
def test_an_attribute_is_read_to_its_closing_quote(tag):
    assert "7734" in links.links(tag)[0]


@pytest.mark.parametrize(
    "form", ["[{0}]({0})", "[![a]({0})]({0})", "[a]({0}),[b]({0})[1]", '[a]({0} "t")', "[a]: {0}.", "<{0}>"]
)
def test_a_given_address_is_left_alone_however_it_is_linked(form):
    assert set(links.links(form.format(PAGE))) == {PAGE}


def test_code_paths_and_served_pages_are_left_as_they_are():
    text = (
        "`https://a.example`\n```sh\ncurl https://a.example\n```\n[n](notes/a.md) http://127.0.0.1:8400/ a.py"
    )
    assert links.disarm(text, lambda link: True) == text


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("mail luc that I accept", ["luc@example.org"]),
        ("Answer Luc's question, and copy zoe", ["luc@example.org", "z9@example.org"]),
        ("Will you read this for info? I had some luck with Lucy.", []),
        ("Tell Will", ["w.shaw@example.org"]),
        ("Write to Ann", []),
        ("Write to Ann Roy", ["roy@example.org"]),
        ("Write to 'Kim@firm.example'.", ["kim@firm.example"]),
        ("Ask Kim about https://a.example/luc and jeanluc@example.org", []),
    ],
)
def test_whom_the_operator_names(words, named):
    everyone = [contact.address for contact in BOOK[:-1]] + ["kim@firm.example"]
    assert [address for address in everyone if names(words, address, BOOK)] == named


def test_the_card_for_a_mail_gives_each_reason_once():
    def reason(*grounds):
        places = [Destination(way="mail", to=to, grounds=grounds) for to in (ANN, "bob@example.org")]
        return decide(
            Situation(destinations=places, outside=["notes"], as_operator=True, for_operator=True)
        ).reason

    assert reason("named") == "It goes in your name."
    assert reason() == (
        f"You did not name {ANN} or bob@example.org."
        " Someone else's words that I once read could be behind this."
    )
    assert (
        reason("named", "unlisted")
        == f"Not on the allowlist: {ANN}, bob@example.org. A yes is for this mail only."
    )
    assert reason("unlisted").count(ANN) == 1 and "You did not name them." in reason("unlisted")
