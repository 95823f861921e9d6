"""Which addresses may be fetched: public http and https ones, and nothing else."""

import re
from collections.abc import Collection
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from itertools import zip_longest

import httpx2

from activities.tools.base import ToolError
from activities.web import network
from schemas.text import headline

Address = IPv4Address | IPv6Address

LONGEST_URL = 8_000
_LOCAL_NAME = re.compile(r"^[^.]*$|\.(?:localhost|local|localdomain|internal|lan|home\.arpa|onion)$")
_ENDS_IN_A_NUMBER = re.compile(r"(?:^|\.)(?:\d+|0x[0-9a-f]*)$")
_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
_NOT_PUBLIC = (
    # Ranges that `is_global` lets through in some versions of Python.
    *map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16", "3fff::/20")),
    # Azure's host agent, which every virtual machine there can reach.
    ip_network("168.63.129.16/32"),
)


def is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        # On a network with IPv6 alone, this is how every IPv4 site resolves.
        if address in _NAT64:
            return is_public(IPv4Address(address.packed[-4:]))
        if address not in _GLOBAL_UNICAST or address.scope_id:
            return False
    return address.is_global and not address.is_multicast and not any(address in net for net in _NOT_PUBLIC)


def is_listed(url: httpx2.URL, hosts: Collection[str]) -> bool:
    """Each of `hosts` is a HOST, with the usual port, or a HOST:PORT."""
    place = url.netloc.decode("ascii").lower()
    return place in hosts or (url.port is None and f"{place}:{443 if url.scheme == 'https' else 80}" in hosts)


def checked_url(text: str, private: Collection[str] = ()) -> httpx2.URL:
    """All that can be refused without asking DNS."""
    if len(text) > LONGEST_URL:
        raise ToolError(f"Refused: the address is longer than {LONGEST_URL:,} characters.")
    try:
        url = httpx2.URL(text.strip())
        host = url.raw_host.decode("ascii").lower().rstrip(".")
    except (httpx2.InvalidURL, ValueError) as error:
        raise ToolError(f"Refused: not a valid address ({headline(str(error))}).") from None
    if url.scheme not in ("http", "https") or not host:
        raise ToolError("Refused: only whole addresses that begin with http:// or https:// can be fetched.")
    if url.userinfo:
        raise ToolError("Refused: the address holds a user name or password.")
    if url.port is not None and not 0 < url.port < 65_536:
        raise ToolError("Refused: not a valid address (no such port).")
    if literal := _literal(host):
        public = is_public(literal)
    else:
        # Resolvers disagree on what 0x7f.1 or 2130706433 means, and no real site is named so.
        public = not (_LOCAL_NAME.search(host) or _ENDS_IN_A_NUMBER.search(host) or "%" in host)
    if not (public or is_listed(url, private)):
        raise ToolError(f"Refused: {headline(host)} is not a public address.")
    return url.copy_with(fragment=None)


async def public_addresses(url: httpx2.URL, private: Collection[str] = ()) -> list[Address]:
    """Where a checked URL may be reached. One private answer among public ones refuses them all."""
    host = url.raw_host.decode("ascii")
    if literal := _literal(host.rstrip(".")):
        return [literal]
    try:
        found = list(dict.fromkeys(map(ip_address, await network.resolve(host))))
    except (OSError, ValueError):
        found = []
    if not found:
        raise ToolError(f"The name {headline(host)} was not found.")
    if not (all(map(is_public, found)) or is_listed(url, private)):
        raise ToolError(f"Refused: {headline(host)} leads to an address that is not public.")
    # The families take turns, so that one with no route costs a single try.
    first = [address for address in found if address.version == found[0].version]
    other = [address for address in found if address not in first]
    return [address for pair in zip_longest(first, other) for address in pair if address]


def _literal(host: str) -> Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None
