"""The `web` settings, and what a search finds."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from schemas.base import ANY_CASE, Config, Shape

Provider = Literal["brave", "searxng", "ddgs"]
Recency = Literal["day", "week", "month", "year"]


class WebSettings(Config):
    search: Annotated[Literal["auto", Provider], ANY_CASE] = Field(
        default="auto",
        description='"searxng", "brave" or "ddgs". "auto" is SearXNG if searxng_url is set, else Brave if'
        " BRAVE_API_KEY is set, else ddgs, which needs no key.",
    )
    searxng_url: str = Field(
        default="", description='A SearXNG server that allows JSON, such as "http://localhost:8888".'
    )
    timeout_seconds: float = Field(
        default=30, gt=0, le=240, description="Seconds for one search, or one download with its redirects."
    )
    parse_seconds: float = Field(
        default=30, gt=0, le=120, description="Seconds for getting the text out of a page or PDF."
    )
    max_megabytes: float = Field(
        default=20, gt=0, le=200, description="The largest download, once decompressed."
    )
    max_chars: int = Field(
        default=1_000_000, ge=1_000, le=10_000_000, description="Characters of one page's text that are kept."
    )

    @field_validator("searxng_url")
    @classmethod
    def _http(cls, url: str) -> str:
        if (url := url.strip()) and not is_http_url(url):
            raise ValueError('give the whole address, such as "http://localhost:8888"')
        return url

    @model_validator(mode="after")
    def _has_its_server(self) -> Self:
        if self.search == "searxng" and not self.searxng_url:
            raise ValueError('search = "searxng" needs searxng_url')
        return self


class SearchHit(Shape):
    title: str
    url: str
    snippet: str
    date: str = ""


def is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
