"""Tests of a match that a pattern cannot express, by the name that a rule's `verify` gives."""

import re
from collections.abc import Callable

_PLACEHOLDER = r"(?i)x{8}|your[-_]|[-_]here\b|placeholder|redacted|change[-_]?me|replace[-_]?(me|with)"


def _secret(value: str) -> bool:
    return not re.search(_PLACEHOLDER, value)


def _random(value: str) -> bool:
    """Whether a value in no known format looks generated, unlike a name such as `settings_api_key_v2`."""
    return _secret(value) and len(set(value)) >= 10 and len(re.findall("[0-9][A-Za-z]", value)) >= 2


def _card(value: str) -> bool:
    digits = [int(char) for char in reversed(value) if char.isdigit()]
    return (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0


def _iban(value: str) -> bool:
    code = value.replace(" ", "")
    return int("".join(str(int(char, 36)) for char in code[4:] + code[:4])) % 97 == 1


VERIFIERS: dict[str, Callable[[str], bool]] = {
    "secret": _secret,
    "random": _random,
    "card": _card,
    "iban": _iban,
}
