"""The public web. All that comes back is untrusted, errors included, since a server words those too."""

from contextlib import suppress
from typing import Annotated

from pydantic import Field, StringConstraints

from activities.browser.browser import Browser
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, tool
from schemas.containment import Exit
from schemas.gates import GateVerdict, verdict_id
from schemas.services.research import Recency

_SHELL_CHARS = 1_500
"""A page with scripts and less text than this is probably drawn by them."""


class WebQuery(ToolInput):
    query: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=400)]
    count: int = Field(default=8, ge=1, le=20)
    recency: Recency | None = Field(default=None, description="Only pages from the last such period.")


class WebAddress(ToolInput):
    url: str = Field(description="The whole address, with https:// or http://.")


def _to_the_provider(arguments: WebQuery, context: ToolContext) -> Exit:
    return Exit(way="own", to=["The search provider"])


@tool(
    Effect.OUTSIDE,
    specialist_only=True,
    unattended=True,
    only_looks=True,
    sends=_to_the_provider,
    traits=["impersonal"],
    act="Search the web for “{query}”.",
)
async def web_search(arguments: WebQuery, context: ToolContext) -> str:
    """Search the web, for titles, addresses and snippets. The query leaves this machine, so keep private
    details out of it."""
    from activities.web.search import search

    context.untrusted = True
    context.note("searches", arguments.query)
    try:
        hits = await search(arguments.query, arguments.count, arguments.recency, context.settings.web)
    except ToolError as error:
        context.note("dead_ends", f"search for {arguments.query}: {error}")
        raise
    if not hits:
        context.note("dead_ends", f"search for {arguments.query}: no results")
        return "No results. Try fewer or other words."
    # Only each hit's own address. Titles and snippets repeat the query.
    context.read(arguments.query, "\n".join(hit.url for hit in hits), kind="search")
    return "\n\n".join(
        "\n".join(filter(None, [f"{number}. {hit.title}", hit.url, hit.date, hit.snippet]))
        for number, hit in enumerate(hits, start=1)
    )


def to_the_address(arguments: WebAddress, context: ToolContext) -> Exit:
    """As the client will read it, so that what is judged is what is fetched. No name is resolved yet."""
    from activities.web.addresses import checked_url

    return Exit(way="web", to=[str(checked_url(arguments.url))])


def _only_its_site_is_allowed(context: ToolContext) -> bool:
    """Many sites redirect to whatever an address tells them to, which would be a way round the permission."""
    verdict = context.memory.librarian.get(GateVerdict, verdict_id(context.cycle_id, context.step))
    if verdict is None or not (contained := verdict.containment) or not contained.enforced:
        return False
    places = contained.situation.destinations
    return bool(contained.situation.outside) and any("allowed" in place.grounds for place in places)


@tool(
    Effect.OUTSIDE,
    specialist_only=True,
    unattended=True,
    only_looks=True,
    check=to_the_address,
    sends=to_the_address,
    traits=["impersonal"],
    act="Open the address below.",
)
async def fetch_url(arguments: WebAddress, context: ToolContext, browser: Browser | None) -> str:
    """Read a public web page, PDF or text file. It cannot log in. A long text is stored as an artifact, and
    you are shown its start."""
    from activities.web.download import download
    from activities.web.reading import readable

    context.untrusted = True
    web, stay = context.settings.web, _only_its_site_is_allowed(context)
    try:
        page, text = await download(arguments.url, web, stay_on_site=stay), ""
        if not (browser and page.has_scripts):
            text = await readable(page, web)
        else:
            with suppress(ToolError):
                text = await readable(page, web)
            if len(text) < _SHELL_CHARS:
                try:
                    drawn = await browser.render(page.url, stay_on_site=stay)
                    page, text = drawn, await readable(drawn, web)
                except ToolError as error:
                    if not text:
                        raise
                    text += f"\n\n[This is the page without its scripts, which could not be run. {error}]"
    except ToolError as error:
        context.note("dead_ends", f"{arguments.url}: {error}")
        raise ToolError(f"{arguments.url} was not read. {error}") from None
    context.note("sources", page.url)
    context.read(page.url, kind="page")
    return text
