"""Finding the tools that a request names and does not describe."""

import re
from fnmatch import fnmatchcase

from activities.runtime.ranking import closest
from activities.tools.base import Effect, Tool, ToolContext, ToolInput, tool
from memory.search.words import query_terms, terms
from schemas.text import headline

_MOST = 6
_LISTING_CHARS = 10_000
_NONE = "Unless one of these or of your everyday tools does it, tell the operator that you cannot."


class Wanted(ToolInput):
    query: str = ""


@tool(Effect.READS, traits=["impersonal"])
def find_tools(arguments: Wanted, context: ToolContext) -> list[dict[str, object]] | dict[str, str]:
    """Explain use_tool's tools, by name or subject."""
    tools = [each for each in context.tools.values() if each.on_request]
    asked = re.findall(r"[\w*-]+", arguments.query.lower())
    if named := [each for each in tools if any(fnmatchcase(each.name.lower(), word) for word in asked)]:
        return [each.definition() for each in named] if len(named) <= _MOST else _listing(named)
    words = {each.name: (_words(each.name), _words(f"{each.name} {each.description}")) for each in tools}
    fits = closest(query_terms(_spaced(arguments.query)), words)
    close = [context.tools[name] for name in fits]
    if not close and asked:
        return {"no match": f"There is no such tool. {_NONE}", **_listing(tools)}
    # A word that many share equally, such as a server's name, asks for their list.
    if not close or (len(close) > _MOST and fits[close[_MOST].name] == fits[close[0].name]):
        return _listing(close or tools)
    return [each.definition() for each in close[:_MOST]]


def _words(text: str) -> set[str]:
    return set(terms(_spaced(text)))


def _spaced(text: str) -> str:
    return re.sub(r"[_-]|(?<=[a-z])(?=[A-Z])", " ", text)


def _listing(tools: list[Tool]) -> dict[str, str]:
    chars = max(40, _LISTING_CHARS // max(len(tools), 1))
    return {each.name: headline(each.description, chars) for each in tools}
