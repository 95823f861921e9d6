import shutil

import pytest

from schemas.cycle_log import CycleFinished, Message
from schemas.narrative import NarrativeSummary
from tests.memory.experience.conftest import entry, ids

TEXTS = {
    "zh": "我们讨论了北京的房租价格，我养了一只猫。",
    "ja": "明日は東京でラーメンを食べる予定です。",
    "ko": "서울에서 집을 구하고 있습니다.",
    "th": "พรุ่งนี้ฉันจะไปเชียงใหม่เพื่อซื้อยา",
    "hi": "मुझे किताब पढ़ना पसंद है",
    "fr": "Déjeuner au Café Zoë, à Łódź, Hauptstraße",
    "ru": "Встреча в МОСКВЕ",
    "en": "I bought tickets for The Who near the C++ meetup",
}


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_any_script_case_accent_or_operator(home, embedder):
    experience = home.open(embedder)
    experience.narrative.add_all(entry(name, text) for name, text in TEXTS.items())
    experience.wait_until_indexed()
    queries = {
        "zh": ["房租", "猫", "我的猫叫什么？"],
        "ja": ["ラーメン", "ﾗｰﾒﾝ", "予定"],
        "ko": ["서울", "집", "서울은 어때요"],
        "th": ["เชียงใหม่", "ยา"],
        "hi": ["किताब"],
        "fr": ["CAFE", "zoe", "lodz", "hauptstrasse", "de\u0301jeuner"],
        "ru": ["москве"],
        "en": [
            "what did I buy?",
            "the who",
            '"tickets',
            "tickets AND NOT (x* OR ^y) col:z",
            "NEAR(",
            "meetup\ud800\0",
        ],
    }
    for name, texts in queries.items():
        for text in texts:
            assert ids(experience.recall.search(text, 3))[:1] == [name], text
    for text in [
        "",
        "  ",
        '"',
        "*",
        "🙂",
        "quantum chromodynamics",
        "天气预报",
        "อากาศร้อน",
        "날씨가 좋습니다",
    ]:
        assert experience.recall.search(text, 3) == [], text


@pytest.mark.parametrize("embedder", ["none", "wordllama"])
def test_one_two_or_three_records(home, embedder):
    experience = home.open(embedder)
    texts = {
        "boiler": "The boiler is serviced in May",
        "passport": "My passport expires",
        "piano": "Piano at six",
    }
    for count, (name, text) in enumerate(texts.items(), start=1):
        experience.narrative.add(entry(name, text))
        experience.wait_until_indexed()
        for wanted in list(texts)[:count]:
            assert ids(experience.recall.search(f"What did I say about the {wanted}?", 5)) == [wanted]
        assert experience.recall.search("What is the capital of Peru?", 5) == []


def test_a_prompt_is_not_given_what_shares_only_a_word(experience):
    experience.narrative.add(entry("boiler", "Hello, the boiler needs a new valve"))
    for text in ["hello", "Suggest a new novel about sailors in Patagonia"]:
        assert ids(experience.recall.search(text)) == ["boiler"]
        assert experience.recall.search(text, unasked=True) == []
    assert ids(experience.recall.search("Which valve did the boiler need?", unasked=True)) == ["boiler"]


def say(home, cycle, text, reply=None, status="done", source="operator"):
    home.librarian.write(
        Message(id=cycle, cycle_id=cycle, message_id=cycle, source=source, channel="web", text=text)
    )
    if reply is not None:
        home.librarian.write(
            CycleFinished(
                id=f"{cycle}/end", cycle_id=cycle, status=status, reply=reply, withheld=status == "refused"
            )
        )


def test_what_was_said_is_found_once_its_cycle_ends_unless_refused(home, experience):
    say(home, "open", "walrus one")
    say(home, "refused", "walrus two", "No walrus", status="refused")
    say(home, "done", "walrus three", "Try the aquarium")
    assert (
        ids(experience.recall.search("walrus", 5)) == ids(experience.recall.search("aquarium", 5)) == ["done"]
    )


def test_one_hit_for_a_cycle_and_the_same_after_a_rebuild(home, experience):
    experience.narrative.add(entry("mail", "A supplier wrote about an invoice"))
    say(home, "mail", "Filler sentence. " * 500 + "The invoice number is 7731.", "Noted", source="email")
    home.librarian.write(NarrativeSummary(id="week", summary="A week of invoices"))
    hit, week = hits = experience.recall.search("invoice 7731", 5)
    assert (hit.id, hit.source, hit.channel, hit.untrusted) == ("mail", "email", "web", True)
    assert "7731" in hit.excerpt
    assert len(hit.excerpt) < 700
    assert (hit.summary, week.id, week.untrusted) == ("A supplier wrote about an invoice", "week", False)
    home.close()
    shutil.rmtree(home.cache)
    assert home.open().recall.search("invoice 7731", 5) == hits
