"""Knowing a tool call that a model wrote into its text, where its server did not find it.

Such a call is never run. It is only kept from passing for the answer.
"""

import json
import re
from collections.abc import Iterator, Sequence

from activities.model.indirect import USE_TOOL
from schemas.services.mcp import is_mcp
from schemas.transcript import Block

_TAG = (
    r"<\|?(?:\w+:)?(?:tool_calls?|toolcall|tool_use|tool_code|function_calls?|python_tag)(?:_begin)?\|?>"
    r"|<function[= ]|<invoke name=|\[TOOL_(?:CALLS|REQUEST)]|<｜tool▁calls▁begin｜>"
)
_TAGGED = re.compile(rf"(?:^|(?<=[.:!]))[ \t]*(?:{_TAG})(?=\s*(?:[\[{{<\"]|\w+\s*[\[{{(<>]))", re.M | re.I)
_CODE = re.compile(r"```.*?(?:```|\Z)|`[^`\n]+`", re.DOTALL)
_WRAPPING = re.compile(rf"```\w*|{_TAG}|</?[\w|:]+>|[\s\[\],;`]", re.I)
_NAME = re.compile(r"""["'](?:name|tool|tool_name|function)["']\s*:\s*["'](?:functions\.)?([\w-]+)["']""")
_ARGUMENTS = re.compile(r"""["'](?:arguments|parameters|args|input|params)["']\s*:""")
_OPENING = re.compile(r"(?:^|(?<=[.:!>}]))[ \t\[,`]*(\{|([\w-]+)\((?=\w+=|\{|\)))", re.M)
_SHOWING = re.compile(r"example|e\.g\.|\blike\b|would|format|syntax|json|quot|wrote|contain|says|said", re.I)
_UNDECIDED_CHARS = 100
_MOST_OPENINGS = 50


class WrittenCalls:
    def __init__(self, tools: Sequence[Block], heard: str) -> None:
        """`heard` is what the model is answering: a message, or its tools' results."""
        on_request = " ".join(tool["description"] for tool in tools if tool["name"] == USE_TOOL)
        self._names = {tool["name"] for tool in tools} | set(
            re.findall(r"[\w-]+", on_request.partition(":")[2])
        )
        self._heard = _bare(heard)

    def may_begin(self, text: str) -> bool:
        """Whether a reply that begins so had better not be shown yet."""
        start = text.lstrip()[:_UNDECIDED_CHARS]
        if start[:1] not in "{[<`":
            return False
        named = any(map(self._is_tool, re.findall(r"[\w-]+", start)))
        return len(start) < _UNDECIDED_CHARS or named or bool(_TAGGED.match(start))

    def found_in(self, text: str) -> bool:
        """A call that is quoted does not count: one that was heard, or that the reply speaks of."""
        calls = list(self._calls(text))
        if calls and all(_bare(text[start:end]) in self._heard for start, end, _ in calls):
            return False
        if _TAGGED.search(_CODE.sub(" code ", text)):
            return True
        if not calls:
            return bool(_TAGGED.match(re.sub(r"^\s*```\w*\s*", "", text)))
        before, after = (
            _WRAPPING.sub(" ", part).strip() for part in (text[: calls[0][0]], text[calls[-1][1] :])
        )
        spoken_of = _SHOWING.search(before) or (before and any(name in self._heard for *_, name in calls))
        return not after and not spoken_of

    def _calls(self, text: str) -> Iterator[tuple[int, int, str]]:
        """Where each begins and ends, and its tool."""
        end = 0
        for _ in range(_MOST_OPENINGS):
            if not (opening := _OPENING.search(text, end)):
                return
            start, end = opening.start(1), opening.end()
            if name := opening[2]:
                if self._is_tool(name):
                    end = max(end, text.rfind(")", start, text.find("```", start) % (len(text) + 1)) + 1)
                    yield start, end, name
                continue
            end = _end_of_object(text, start)
            written = text[start:end]
            name = next(filter(self._is_tool, _NAME.findall(written)), "")
            if name and _ARGUMENTS.search(written):
                yield start, end, name

    def _is_tool(self, name: str) -> bool:
        return name in self._names or is_mcp(name)


def _end_of_object(text: str, start: int) -> int:
    try:
        return json.JSONDecoder(strict=False).raw_decode(text, start)[1]
    except (ValueError, RecursionError):
        # Broken JSON is the commonest reason why the server missed the call.
        paragraph = re.search(r"\n\n|```|</", text[start:])
        return start + paragraph.start() if paragraph else len(text)


def _bare(text: str) -> str:
    return re.sub(r"&\w+;|\W", "", text)
