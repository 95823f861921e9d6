"""What a call costs: by the operator's own price, or else by the list in `genai-prices`, read offline."""

from collections.abc import Callable, Mapping
from functools import partial

from activities.model.setup import Endpoint
from schemas.base import now
from schemas.cycle_log import Usage
from schemas.services.models import PRESETS, Price

Tariff = Callable[[Usage], float]

_HOUR_WRITE = 1.6
"""Times the price of a five-minute write, for an operator's price that has only that."""


def tariff(endpoint: Endpoint, name: str, own: Mapping[str, Price]) -> Tariff | None:
    """None if the price is not known."""
    keys = (f"{endpoint.provider}:{name}", name, endpoint.provider)
    if price := next((own[key] for key in keys if key in own), None):
        return partial(_by_own_price, price)
    preset = PRESETS.get(endpoint.preset)
    # An open model on the operator's machine has the name of one that is sold elsewhere.
    return None if preset and not preset.key_env else _listed(endpoint, name)


def _by_own_price(price: Price, usage: Usage) -> float:
    read = price.input if price.cache_read is None else price.cache_read
    write = price.input if price.cache_write is None else price.cache_write
    hour = price.input if price.cache_write is None else price.cache_write * _HOUR_WRITE
    millionths = (
        (usage.input_tokens - usage.cache_read_tokens - usage.cache_write_tokens) * price.input
        + usage.cache_read_tokens * read
        + (usage.cache_write_tokens - usage.hour_write_tokens) * write
        + usage.hour_write_tokens * hour
        + usage.output_tokens * price.output
    )
    return round(millionths / 1e6, 10)


def _listed(endpoint: Endpoint, name: str) -> Tariff | None:
    import genai_prices
    from genai_prices.data_snapshot import get_snapshot

    find = get_snapshot().find_provider_model
    try:
        seller, model = find(name, None, None, endpoint.address)
    except LookupError:
        try:
            # Behind a gateway, the maker's price is the best guess, but only for the maker's own name.
            seller, model = find(name, None, endpoint.preset or None, None)
        except LookupError:
            return None
        if not (endpoint.preset or name.lower().startswith(("claude-", model.id))) or ":" in name:
            return None

    def cost(usage: Usage) -> float:
        counts = genai_prices.Usage(
            input_tokens=usage.input_tokens,
            output_tokens=usage.output_tokens,
            cache_read_tokens=usage.cache_read_tokens,
            cache_write_tokens=usage.cache_write_tokens,
            cache_write_1h_tokens=usage.hour_write_tokens,
        )
        return round(float(model.calc_price(counts, seller, genai_request_timestamp=now()).total_price), 10)

    # An entry without figures may be a free model, or one that nobody has priced.
    return cost if cost(Usage(input_tokens=1_000, output_tokens=1_000)) or name.endswith(":free") else None
