"""The cache of the scripted model that the day's benchmark is billed by."""

from benchmarks.billing import Cache, price


def test_the_cache_is_read_renewed_and_lost_as_the_real_one_is():
    def body(ttl, system="s", model="claude-opus-5-5"):
        marked = {"type": "text", "text": system * 25_000, "cache_control": {"type": "ephemeral", "ttl": ttl}}
        return {
            "model": model,
            "system": [marked],
            "messages": [{"content": [{"type": "text", "text": "."}]}],
        }

    def cents(cache, minute, request):
        return round(
            100 * price(request["model"], cache.usage(request, 1e6 + 60 * minute) | {"output_tokens": 0}), 1
        )

    short, long = Cache(), Cache()
    assert [cents(short, minute, body("5m")) for minute in (0, 4, 8, 14)] == [5, 0.2, 0.2, 5]
    assert [cents(long, minute, body("1h")) for minute in (0, 59, 120)] == [8, 0.2, 8]
    assert cents(long, 121, body("1h", system="t")) == 8
    assert not long.usage(body("1h", model="claude-haiku-5-5"), 1e6 + 60 * 121)["cache_read_input_tokens"]
