"""Chat completions, in each server's dialect."""

import asyncio
import json

import pytest

from activities.model.checkup import check_models, list_models, try_model
from activities.model.failures import ModelFailure
from activities.model.setup import locate
from activities.model.stream import UNREADABLE_INPUT
from memory.context.wire.images import BLIND, IMAGE_TOKENS
from schemas.cycle_log import ModelError, Usage
from schemas.transcript import Turn
from tests.support.chat import USAGE, Rejection, fragment, reject, stream

SIGNATURE = {"google": {"thought_signature": "c2lnbmVk"}}


def answering(turn, *more):
    uses = turn.blocks("tool_use")
    results = [{"type": "tool_result", "tool_use_id": use["id"], "content": "seen"} for use in uses]
    return Turn(role="user", content=[*results, *more])


def image(bench):
    source = {"type": "blob", "media_type": "image/png", "blob": bench.memory.blobs.put("QUJD" * 9_000)}
    return {"type": "image", "source": source}


def test_a_reply_streams_and_is_counted_priced_and_audited(chatting, chat, monkeypatch):
    monkeypatch.setenv("MY_KEY", "a-key-of-some-length")
    prices = {"local": {"input": 2, "output": 10, "cache_read": 0.5}}
    bench = chatting(name="qwen3:8b", table={"key_env": "MY_KEY"}, prices=prices)
    chat.queue.append(stream("Hel", "lo a-key-of-some-length"))

    reply = bench.call()

    assert bench.shown[0] == "Hel" and reply.turn.text == "Hello [secret]"
    assert (reply.record.model, reply.record.stop_reason) == ("local:qwen3:8b", "end_turn")
    assert reply.record.usage == Usage(input_tokens=1_000, output_tokens=100, cache_read_tokens=400)
    assert reply.record.dollars == pytest.approx((600 * 2 + 400 * 0.5 + 100 * 10) / 1e6)
    [asked] = chat.requests
    assert (asked.purpose, asked.headers["authorization"]) == ("reply", "Bearer a-key-of-some-length")
    assert asked.body["model"] == "qwen3:8b" and asked.body["stream_options"] == {"include_usage": True}
    assert bench.audited() == [asked.body]


def test_tool_calls_are_put_together_however_they_are_cut(chatting, chat):
    one, two = '{"at": 1}', '{"at": 2}'
    ways = {
        "interleaved": [
            fragment(0, "a", "look", ""),
            fragment(1, "b", "look", '{"at"'),
            fragment(0, arguments=one),
            fragment(1, arguments=": 2}"),
        ],
        "no index": [
            fragment(None, "a", "look", one[:3]),
            fragment(arguments=one[3:]),
            fragment(None, "b", "look", two),
        ],
        "one index": [fragment(0, "a", "look", one), fragment(0, "b", "look", two)],
        "no id": [fragment(0, None, "look", one), fragment(0, "", "look", two)],
        "one id": [fragment(0, "a", "look", one), fragment(1, "a", "look", two)],
        "repeats": [
            fragment(0, "a", "look", one[:3]),
            fragment(0, "a", "look", one[3:]),
            fragment(1, "b", "look", two),
        ],
        "objects": [
            fragment(0, "a", "lo"),
            fragment(0, None, "ok", {"at": 1}),
            fragment(1, "b", "look", {"at": 2}),
        ],
    }
    bench = chatting()
    for way, fragments in ways.items():
        chat.queue.append(stream(*fragments, finish="stop"))
        reply = bench.call()
        made = [(use["name"], use["input"]) for use in reply.turn.blocks("tool_use")]
        assert (made, reply.record.stop_reason) == ([("look", {"at": 1}), ("look", {"at": 2})], "tool_use"), (
            way
        )


def test_arguments_that_are_empty_or_not_json_can_be_sent_back(chatting, chat):
    given = ["", " ", "null", "{'at': 1", "[1]"]
    chat.queue.append(stream(*(fragment(n, f"c{n}", "look", text) for n, text in enumerate(given))))
    bench = chatting()
    turn = bench.call().turn
    unreadable = [{UNREADABLE_INPUT: text} for text in given[3:]]
    assert [use["input"] for use in turn.blocks("tool_use")] == [{}, {}, {}, *unreadable]
    assert bench.call("Go", turn, answering(turn)).turn.text == "fine" and not chat.violations


@pytest.mark.parametrize("dialect", ["openai", "mistral", "deepseek", "gemini"])
def test_a_preset_speaks_its_dialect_at_once_and_another_name_learns_it(chatting, chat, dialect):
    chat.dialect = dialect
    foreign = Turn(
        role="assistant",
        content=[{"type": "tool_use", "id": "toolu_" + "x" * 40, "name": "look", "input": {}}],
    )
    turns = ["Go", foreign, answering(foreign, {"type": "text", "text": "[Runtime] Hurry."})]

    assert chatting(dialect).call(*turns).turn.text == "fine" and not chat.violations

    bench = chatting("gateway")
    assert bench.call(*turns).turn.text == "fine" and chat.violations
    chat.violations.clear()
    assert bench.call(*turns).turn.text == "fine" and not chat.violations
    assert all(error.adapted and error.dollars == 0 for error in bench.records(ModelError))
    assert bench.audited()[-1] == chat.requests[-1].body


def test_reasoning_goes_back_as_it_came_and_is_never_the_answer(chatting, chat):
    detail = {"type": "reasoning.text", "index": 0}
    call = fragment(0, "a", "look", "{}")
    cases = [
        (
            [{"reasoning_content": "Hm, "}, {"reasoning_content": "so."}, call],
            {"reasoning_content": "Hm, so."},
        ),
        ([{"reasoning": "Hm."}, call], {"reasoning": "Hm."}),
        (
            [
                {"reasoning": "Hm", "reasoning_details": [detail | {"text": "Hm"}]},
                {"reasoning_details": [detail | {"text": ".", "signature": "s"}]},
                call,
            ],
            {"reasoning_details": [detail | {"text": "Hm.", "signature": "s"}]},
        ),
        ([{"content": [{"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}]}, call], {}),
        ([{"reasoning_details": [{"data": "x"}]}, call], {"reasoning_details": [{"data": "x"}]}),
        (["<think>Hm.</think>", call], {}),
        ([call, {"tool_calls": [{"extra_content": SIGNATURE}]}], {}),
    ]
    bench = chatting()
    for deltas, kept in cases:
        bench.shown.clear()
        chat.queue.append(stream(*deltas))
        turn = bench.call().turn
        assert not turn.text and not bench.shown
        bench.call("Go", turn, answering(turn))
        back = dict(chat.requests[-1].body["messages"][2])
        calls = back.pop("tool_calls")
        assert back == {"role": "assistant", "content": None, **kept}
    assert calls[0]["extra_content"] == SIGNATURE


def test_stop_reasons_and_usage_in_other_words(chatting, chat):
    bench = chatting()
    chat.queue += [
        stream(
            "Half", finish="length", usage={"prompt_tokens": 50, "completion_tokens": 5, "total_tokens": 90}
        ),
        stream({"refusal": "I cannot "}, {"refusal": "help."}),
        stream(
            finish="content_filter",
            usage=USAGE | {"prompt_tokens_details": None, "prompt_cache_hit_tokens": 7},
        ),
        stream("x" * 250, usage=None),
    ]
    long, refused, filtered, uncounted = (bench.call("y" * 2_500).record for _ in range(4))
    assert (long.stop_reason, long.usage.output_tokens) == ("max_tokens", 40)
    assert (refused.stop_reason, refused.refusal) == ("refusal", "I cannot help.")
    assert (filtered.refusal, filtered.usage.cache_read_tokens) == ("content_filter", 7)
    assert uncounted.usage.estimated and uncounted.usage.output_tokens == 100
    assert 1_000 < uncounted.usage.input_tokens < 1_100 and uncounted.dollars is None


def test_each_error_is_sorted_by_what_would_mend_it(chatting, chat):
    half = stream("Half a rep", finish=None)
    cases = [
        (half, "unavailable", "cut short"),
        ([*half, {"error": {"code": 502, "message": "upstream died"}}], "unavailable", "upstream died"),
        ([*half, {"error": "runner crashed"}], "unavailable", "runner crashed"),
        (stream("Half", finish="insufficient_system_resource"), "unavailable", "insufficient_system"),
        ([{"error": {"code": 402, "message": "No credits"}}], "billing", "No credits"),
        (reject(429, "You exceeded your current quota", code="insufficient_quota"), "billing", "spend limit"),
        (reject(429, "You exceeded your current quota"), "unavailable", "429"),
        (Rejection(400, [{"error": {"message": "API key not valid."}}]), "denied", "providers.local.key_env"),
        (reject(404, "model 'tiny' not found"), "unconfigured", f"{chat.url}/v1/chat/completions"),
        (reject(400, "tiny does not support tools"), "unconfigured", "cannot call tools"),
        (reject(400, "Your organization must be verified to stream"), "unconfigured", "verified"),
        (reject(400, "Invalid 'messages[3].content': null"), "invalid", "messages[3]"),
    ]
    bench = chatting()
    for answer, trouble, words in cases:
        chat.queue.append(answer)
        with pytest.raises(ModelFailure) as raised:
            bench.call()
        assert raised.value.trouble == trouble and words in raised.value.message, raised.value.message
    errors = bench.records(ModelError)
    assert [error.about_history for error in errors] == [False] * 11 + [True]
    assert errors[0].usage.input_tokens and errors[0].usage.output_tokens and not errors[-1].usage.total


def test_a_smaller_window_or_output_limit_is_learnt(chatting, chat):
    for complaint in (
        "This model's maximum context length is 8192 tokens. However, you requested 17000 tokens.",
        "request (9000 tokens) exceeds the available context size (8192 tokens), try increasing it",
        "Prompt contains 9000 tokens, too large for model with 8192 maximum context length",
    ):
        bench = chatting()
        chat.queue.append(reject(400, complaint))
        with pytest.raises(ModelFailure) as raised:
            bench.call("x" * 25_000)
        assert raised.value.trouble == "too_long" and bench.model.window("local:tiny") == 8_192

    for complaint, limit in {
        "max_tokens is too large: 16000. This model supports at most 4096 completion tokens": 4_096,
        "Invalid max_tokens value, the valid range of max_tokens is [1, 8192]": 8_192,
        "'max_tokens' is too large: 16000. This model's maximum context length is 8192 tokens": 2_048,
    }.items():
        chat.queue.append(reject(400, complaint))
        assert chatting().call(max_tokens=16_000).turn.text == "fine"
        assert chat.requests[-1].body["max_tokens"] == limit


def test_ollama_cutting_a_prompt_in_silence_is_told(chatting, chat):
    bench = chatting("ollama")
    chat.always = stream("Eh?", usage={"prompt_tokens": 4_096, "completion_tokens": 2})
    bench.call("word " * 3_000)
    assert not bench.told("prompt_cut")
    bench.call("word " * 9_000)
    assert "OLLAMA_CONTEXT_LENGTH" in bench.told("prompt_cut")[0]


def test_images_go_in_each_form_and_count_as_pictures_not_as_text(chatting, chat, model):
    bench = chatting()
    use = Turn(role="assistant", content=[{"type": "tool_use", "id": "a", "name": "look", "input": {}}])
    result = {
        "type": "tool_result",
        "tool_use_id": "a",
        "content": [{"type": "text", "text": "It:"}, image(bench)],
    }
    turns = [Turn(role="user", content=[image(bench)]), use, Turn(role="user", content=[result])]

    bench.call(*turns)
    bench.call(*turns, model="claude-haiku-5-5")

    _, first, _, tool, after = chat.requests[0].body["messages"]
    assert first["content"][0]["image_url"]["url"].startswith("data:image/png;base64,QUJD")
    assert tool["content"] == "It:" and after["content"][-1] == first["content"][0]
    assert model.requests[0].last[0]["content"][1]["source"]["data"].startswith("QUJD")
    assert bench.audited() == [chat.requests[0].body, model.requests[0].body] and not chat.violations
    assert 0 < bench.memory.transcripts.tokens(bench.memory.transcripts.save(turns[0])) - IMAGE_TOKENS < 100


def test_a_model_that_cannot_see_gets_a_note_and_the_rest(chatting, chat):
    bench = chatting()
    turn = Turn(role="user", content=[image(bench), {"type": "text", "text": "What is it?"}])

    def sent_blind():
        bench.call(turn)
        return chat.requests[-1].body["messages"][-1]["content"] == f"{BLIND}\n\nWhat is it?"

    chat.queue.append(reject(400, "Could not process image"))
    assert sent_blind() and not sent_blind()
    chat.queue.append(reject(500, "image input is not supported - hint: provide the mmproj"))
    assert sent_blind() and sent_blind() and len(chat.requests) == 6
    assert "without seeing it" in bench.told("image_unseen")[0]
    bench = chatting(table={"images": False})
    assert sent_blind() and len(chat.requests) == 7


def test_the_checks_for_setup_and_doctor(chatting, chat):
    settings = chatting().settings
    assert [status for status, _ in check_models(settings)] == ["ok", "note"] and not chat.requests
    assert asyncio.run(list_models(locate("local:tiny", settings.providers)[0])) == ["small", "large"]

    chat.dialect = "gemini"
    for arguments in ('{"door": "front"}', {}):
        call = json.dumps({"name": "get_code", "arguments": arguments})
        chat.queue += [stream(fragment(0, "", "use_tool", call, extra_content=SIGNATURE)), stream("4817.")]
    chat.queue += [stream(call), stream("No idea."), reject(401, "Bad key")]
    able, empty, written, weak, denied = (asyncio.run(try_model(settings, "local:tiny")) for _ in range(5))

    assert able[0] == "ok" and "calls tools" in able[1] and not chat.violations
    assert (
        empty[0] == written[0] == "note" and "without its arguments" in empty[1] and "as text" in written[1]
    )
    assert weak[0] == "note" and "did not call the tool" in weak[1]
    assert denied[0] == "fail" and "Bad key" in denied[1]
