"""Downloading from the public web. Each hop is checked, and connects to the address that was checked."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta

import httpx2

from activities.runtime.retry_after import seconds_asked
from activities.tools.base import ToolError
from activities.web import network
from activities.web.addresses import checked_url, is_listed, public_addresses
from character.links import site_of
from schemas.services.research import WebSettings
from schemas.text import headline

MOST_REDIRECTS = 10
_ADDRESSES_TRIED = 4
_CONNECT_SECONDS = 8
_LONGEST_RETRY_SECONDS = 86_400
_VALIDATORS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_HEADERS = {
    "User-Agent": network.USER_AGENT,
    "Accept": "text/html, application/xhtml+xml, application/pdf;q=0.9, text/*;q=0.9, */*;q=0.5",
    "Accept-Encoding": "gzip, deflate",
}


@dataclass(frozen=True)
class Download:
    url: str
    """After any redirects."""
    content_type: str
    body: bytes
    validators: dict[str, str] = field(default_factory=dict)
    """The headers with which to ask for it again only if it has changed."""
    unmodified: bool = False

    @property
    def has_scripts(self) -> bool:
        return "html" in self.content_type.lower() and b"<script" in self.body.lower()


class Refused(ToolError):
    def __init__(self, response: httpx2.Response) -> None:
        status = f"{response.status_code} {httpx2.codes.get_reason_phrase(response.status_code)}"
        super().__init__(f"The server answered {status.strip()}.")
        seconds = seconds_asked(response.headers.get("retry-after", "")) or 0
        self.retry_after = timedelta(seconds=min(seconds, _LONGEST_RETRY_SECONDS))


async def download(
    address: str,
    settings: WebSettings,
    *,
    stay_on_site: bool = False,
    private: Collection[str] = (),
    validators: Mapping[str, str] | None = None,
) -> Download:
    """`private` lists hosts that need not be public. No public page can redirect to one."""
    try:
        async with asyncio.timeout(settings.timeout_seconds):
            return await _follow(
                checked_url(address, private), settings, stay_on_site, private, validators or {}
            )
    except TimeoutError:
        raise ToolError(
            f"The download did not finish in {settings.timeout_seconds:g} seconds (web.timeout_seconds)."
        ) from None
    except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
        raise ToolError(f"The download failed: {headline(str(error) or type(error).__name__, 200)}") from None


async def _follow(
    url: httpx2.URL,
    settings: WebSettings,
    stay_on_site: bool,
    private: Collection[str],
    validators: Mapping[str, str],
) -> Download:
    # Some sites redirect until a cookie comes back. The jar lasts for this download alone.
    cookies = httpx2.Cookies()
    for _ in range(MOST_REDIRECTS + 1):
        private = private if is_listed(url, private) else ()
        request = httpx2.Request("GET", url, headers={**_HEADERS, **validators}, cookies=cookies)
        async with _send(request, private) as response:
            if validators and response.status_code == httpx2.codes.NOT_MODIFIED:
                return Download(str(url), "", b"", dict(validators), unmodified=True)
            if response.has_redirect_location:
                cookies.extract_cookies(response)
                site, url = site_of(str(url)), _redirected(url, response.headers["location"], private)
                if stay_on_site and site_of(str(url)) != site:
                    raise ToolError(
                        f"It redirects to {headline(str(url), 500)}, and only {site} is allowed. To go on,"
                        " fetch that address."
                    )
                continue
            if not response.is_success:
                raise Refused(response)
            too_large = f"It is larger than {settings.max_megabytes:g} MB (web.max_megabytes)."
            body = await network.read_body(response, int(settings.max_megabytes * 1e6), too_large)
            given = {asks: response.headers.get(name, "") for name, asks in _VALIDATORS.items()}
            usable = {name: value for name, value in given.items() if value and value.isascii()}
            return Download(str(url), response.headers.get("content-type", ""), body, usable)
    raise ToolError(f"It redirects more than {MOST_REDIRECTS} times.")


def _redirected(url: httpx2.URL, location: str, private: Collection[str]) -> httpx2.URL:
    try:
        return checked_url(str(url.join(location)), private)
    except (ToolError, httpx2.InvalidURL, ValueError) as error:
        raise ToolError(f"It redirects to {headline(location, 200)}. {headline(str(error), 200)}") from None


@contextlib.asynccontextmanager
async def _send(request: httpx2.Request, private: Collection[str]) -> AsyncIterator[httpx2.Response]:
    """The name goes in the Host header and the TLS handshake, and is never looked up a second time."""
    addresses = (await public_addresses(request.url, private))[:_ADDRESSES_TRIED]
    extensions = {
        "sni_hostname": request.url.raw_host.decode("ascii").rstrip("."),
        "timeout": {"connect": _CONNECT_SECONDS},
    }
    # One for each hop: a pooled connection would be reused for another name at the same address.
    async with await network.in_thread(network.transport) as transport:
        for address in addresses:
            pinned = request.url.copy_with(host=str(address))
            try:
                response = await transport.handle_async_request(
                    httpx2.Request("GET", pinned, headers=request.headers, extensions=extensions)
                )
                break
            except (httpx2.ConnectError, httpx2.ConnectTimeout):
                if address == addresses[-1]:
                    raise
        response.request = request
        async with contextlib.aclosing(response):
            yield response
