import pytest

from memory.forgetting.veil import hidden


@pytest.mark.parametrize(
    ("key", "value", "learnt", "text", "masked"),
    [
        ("wifi", "hunter2-Blue", "", "Use HUNTER2-blue, it said.", "Use [forgotten], it said."),
        (
            "gate_code",
            "4417",
            "",
            "It is 4417. Not 44170 or a9f3-4417-bc01.",
            "It is [forgotten]. Not 44170 or a9f3-4417-bc01.",
        ),
        (
            "dentist",
            "Dr Okafor, Tuesdays",
            "",
            "Okafor rang. Bins go on Tuesdays.",
            "[forgotten] rang. Bins go on Tuesdays.",
        ),
        (
            "colour",
            "blue",
            "",
            "The sky is blue. Your colour is blue.",
            "The sky is blue. Your colour is [forgotten].",
        ),
        (
            "home_city",
            "Bath",
            "I live in Bath.",
            "Run a bath. You live in Bath.",
            "Run a bath. You live in [forgotten].",
        ),
        ("diet", "no", "", "There is no ferry.", "There is no ferry."),
        ("firm", 'Quillon & Co "Global"', "", 'At Quillon &amp; Co "Global".', "At [forgotten]."),
        ("住所", "上海浦东新区", "", "我住在上海浦东新区。", "我住在[forgotten]。"),
        ("note", "Ring Quillon. Then pay.", "", "Ring  Quillon.\nThen pay. Go.", "[forgotten] Go."),
    ],
)
def test_a_cleared_value_is_masked_and_other_text_is_left_alone(key, value, learnt, text, masked):
    assert hidden(key, value, True, [learnt], "").over(text) == masked


def test_a_short_answer_is_about_its_question():
    veil = hidden("favourite_colour", "blue", True, [], "")
    assert veil.over("Blue.", "What is my favourite colour?") == "[forgotten]."
    assert veil.over("Blue.", "And the sky?") == "Blue."


def test_what_another_fact_still_says_is_not_hidden():
    assert hidden("work_city", "Lisbon", True, [], "Lisbon") is None
    veil = hidden("office", "9 Quillon Street, Lisbon", True, [], "Lisbon")
    assert veil.over("Quillon is in Lisbon") == "[forgotten] is in Lisbon"


def test_an_outdated_value_is_marked_once_and_only_as_that_fact():
    veil = hidden("home_city", "Dublin", False, ["I live in Dublin"], "Cork")
    assert (
        veil.over("Fly to Dublin. They live in Dublin.")
        == "Fly to Dublin. They live in Dublin [outdated home_city]."
    )
    assert hidden("rent", "1450", False, [], "").over("Paid 1450.") == "Paid 1450 [outdated rent]."
