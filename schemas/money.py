"""Amounts of money. None is a price that is not known, which is never the same as nothing."""

from collections.abc import Iterable


def dollars(amount: float | None) -> str:
    """As in $12.40, $0.0031 or "price unknown"."""
    if amount is None:
        return "price unknown"
    if 0 < amount < 0.0001:
        return "<$0.0001"
    return f"${amount:.4f}" if 0 < amount < 0.1 else f"${amount:,.2f}"


def at_least(known: float | None, unpriced_calls: int = 0) -> str:
    """A sum that leaves out some calls."""
    if not unpriced_calls:
        return dollars(known)
    return f"{dollars(known)} + unknown" if known else dollars(None)


def total(amounts: Iterable[float | None]) -> float | None:
    """Unknown if any part is."""
    parts = list(amounts)
    return None if None in parts else round(sum(part or 0 for part in parts), 8)
