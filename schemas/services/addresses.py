"""Mail addresses, read strictly: what is checked against the allowlist is exactly what is sent to."""

import re
from dataclasses import dataclass

from schemas.text import headline

# No quotes, and none of % ! ? with which a local part can name another destination.
_ADDRESS = r"[A-Za-z0-9._+'&=#$^~/*-]{1,64}@[A-Za-z0-9-]{1,63}(?:\.[A-Za-z0-9-]{1,63}){0,8}"
_NAME = r'"[^"]*" *|[^"<>@,;:]*'
_ENTRY = re.compile(rf"(?:(?P<name>{_NAME})<(?P<inside>{_ADDRESS})>|(?P<bare>{_ADDRESS})) *(?:[,;] *|\Z)")
_LONGEST = 2_000


@dataclass(frozen=True)
class Contact:
    address: str
    name: str = ""

    def covers(self, address: str) -> bool:
        return self.address in (address, f"*@{address.rpartition('@')[2]}")


def is_address(text: str) -> bool:
    return re.fullmatch(_ADDRESS, text) is not None


def contacts(text: str) -> list[Contact]:
    """From `a@b.org` or `Name <a@b.org>`, with commas between several. Anything else is a `ValueError`."""
    if len(text) > _LONGEST or not text.isprintable():
        raise ValueError(f"an address must be one line of at most {_LONGEST:,} printable characters")
    found, rest = [], text.strip()
    while entry := _ENTRY.match(rest):
        found.append(Contact((entry["inside"] or entry["bare"]).lower(), (entry["name"] or "").strip(' "')))
        rest = rest[entry.end() :]
    if rest or not found:
        raise ValueError(
            f"{headline(text)!r} is not an address such as ann@example.org or Ann Lee <ann@example.org>"
        )
    return found
