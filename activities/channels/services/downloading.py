"""Fetching a file that a chat service keeps at an address."""

import httpx2

from activities.channels.base import Failure
from activities.runtime.proxies import proxy_for


async def fetch(
    service: str, url: str, most_bytes: int, seconds: float, headers: dict[str, str] | None = None
) -> bytes:
    """It stops once it has more than `most_bytes`. The caller checks that `url` is the service's own."""
    data = bytearray()
    try:
        async with (
            httpx2.AsyncClient(proxy=proxy_for(url), timeout=seconds) as http,
            http.stream("GET", url, headers=headers) as response,
        ):
            if (status := response.status_code) != 200:
                passing = status == 429 or status >= 500
                raise Failure("network" if passing else "refused", f"{service} answered {status}.")
            async for chunk in response.aiter_bytes():
                data += chunk
                if len(data) > most_bytes:
                    break
    except httpx2.HTTPError as error:
        raise Failure("network", repr(error)) from None
    return bytes(data)
