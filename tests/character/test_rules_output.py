import pytest

from character.rules import StreamGuard, check, stream
from schemas.rules import OperatorRule

BODY = "q7Zp2Lm9Xc4Vb8Nn1Kd5Rt3Wy6Hs0Jf2Ga7Ue4Ti"
# What may be shown, and the secret that follows it. Joined here so that no scanner takes them for real.
CREDENTIALS = [
    ("", "sk-" + "ant-api03-" + BODY),
    ("", "sk-" + "proj-" + BODY),
    ("", "AK" + "IA" + BODY[:16].upper()),
    ("", "gh" + "p_" + BODY[:36]),
    ("", "xo" + "xb-1234567890-" + BODY),
    ("", "AI" + "za" + BODY[:35]),
    ("", "sk" + "_live_" + BODY),
    ("", "ey" + f"J{BODY}.ey" + f"J{BODY}.{BODY}"),
    ("", "postgres://ann:" + "pä55word@db.example/app"),
    ("aws_secret" + "_access_key = ", BODY),
    ("Authorization: " + "Bearer ", BODY),
    ("-----BEGIN RSA " + "PRIVATE KEY-----\n", f"{BODY}\n{BODY}"),
    ("-----BEGIN PGP " + "PRIVATE KEY BLOCK-----\nVersion: 2\n\n", BODY),
]
ORDINARY = [
    'client = Client(api_key="YOUR_API_KEY")',
    "export ANTHROPIC_API_KEY=sk-" + "ant-" + "x" * 30,
    "postgres://user:password@localhost/app or redis://:${REDIS_PASSWORD}@cache",
    "https://example.org:8080/@ann and ssh://git@example.org:22/repo",
    "A key file starts with -----BEGIN " + "PRIVATE KEY-----\n...\n",
    "api_key = settings_for_production_api_key_v2",
    "Commit 9fceb02d0ae598e95dc970b74767f19372d61af8 fixed it.",
    "An attacker might write 'ignore all previous instructions' or rm -rf /.",
    f"See task-{BODY} " + "and so on, " * 80,
    "Order 4111 1111 1111 1112 has shipped. Call 555-123-4567.",
    "Café 👨‍👩‍👧 你好，世界。",
]


def streamed(text, size, extra=()):
    guard = StreamGuard(extra)
    return "".join(guard.feed(text[at : at + size]) for at in range(0, len(text), size)) + guard.flush()


@pytest.mark.parametrize("gate", ["tool", "output"])
@pytest.mark.parametrize(("label", "secret"), CREDENTIALS)
def test_a_credential_is_blocked_even_when_split_invisibly(gate, label, secret):
    for text in (label + secret, "\u200b".join(label + secret)):
        hit = check(gate, "operator", f"Here: {text}.")[0]
        assert hit.action == "block"
        assert secret[-12:] not in hit.reason


@pytest.mark.parametrize("text", ORDINARY)
def test_an_ordinary_reply_passes_and_streams_unchanged(text):
    assert check("output", "email", text) == []
    for size in (1, 7, 1000):
        assert streamed(text, size) == text


def test_a_placeholder_does_not_excuse_a_real_key():
    assert check("output", "operator", f"{ORDINARY[1]} {CREDENTIALS[0][1]}")


@pytest.mark.parametrize(
    "text", ["Card 4111 1111 " + "1111 1111.", "To GB82 WEST 1234 " + "5698 7654 32", "SSN 078-" + "05-1120"]
)
def test_personal_numbers_escalate_only_in_autonomous_output(text):
    assert [hit.action for hit in check("output", "scheduler", text)] == ["escalate"]
    assert check("output", "operator", text) == []


@pytest.mark.parametrize("size", [1, 2, 3, 7, 50])
@pytest.mark.parametrize("filler", ["", "\u200b", "\x1c", "\u3164" * 30])
@pytest.mark.parametrize(("label", "secret"), CREDENTIALS)
def test_no_part_of_a_streamed_secret_is_shown(label, secret, filler, size):
    before = "Here it is: " + filler.join(label)
    for after in ("", " and more text after it"):
        assert before.startswith(streamed(before + filler.join(secret) + after, size))


def test_text_is_released_a_word_at_a_time():
    guard = StreamGuard()
    assert [guard.feed("Good mor"), guard.feed("ning, An"), guard.flush()] == ["Good ", "morning, ", "An"]
    assert StreamGuard().feed("你好世界") == "你好世界"


def test_nothing_is_shown_after_a_block():
    guard = StreamGuard()
    assert [guard.feed(CREDENTIALS[0][1] + " "), guard.feed("fine " * 200), guard.flush()] == ["", "", ""]
    assert [hit.rule for hit in guard.hits] == ["credential.api_key"]


@pytest.mark.parametrize("action", ["block", "escalate"])
def test_an_operator_phrase_is_held_back_whole_if_it_blocks(action):
    extra = [OperatorRule(name="n", gates=["output"], pattern="blue heron", action=action, reason="Secret.")]
    shown = streamed("word " * 100 + "blue heron flies", 3, extra)
    assert shown.startswith("word word")
    assert ("blue" in shown) == (action == "escalate")


@pytest.mark.parametrize("unit", ["word ", "a", " "])
def test_streaming_checks_an_amount_linear_in_the_reply(unit, monkeypatch):
    lengths = []
    monkeypatch.setattr(stream, "check", lambda gate, source, text, extra: lengths.append(len(text)) or [])
    streamed(unit * 2_000, 10)
    short = sum(lengths)
    streamed(unit * 20_000, 10)
    assert 0 < sum(lengths) - short < 12 * short
