"""Telling a check that found nothing from a report. The model marks the first, seldom cleanly."""

import re

from schemas.cycle_log import NOTHING_TO_REPORT

_MARKER = re.compile(r"""[*`"'\[(<]*NOTHING(?:\\?_)TO(?:\\?_)REPORT[*`"'\])>/]*[.!]?""", re.IGNORECASE)
_SPELT_OUT = re.compile(r"\W*nothing to report\W*", re.IGNORECASE)
_IDLE = frozenset(
    """
    a again all and answer any anything are as at attention been calendar change changed changes check
    checked checking checks clear complete completed done e email emails everything fine for found from good
    has have hear here i in inbox is it just last let ll look looked looking looks mail mails me message
    messages need needed needs new news no none normal note nothing now of ok okay operator page quiet reply
    report reporting required requires respond result right s schedule see since so status tell text that
    the there therefore this time to today unchanged unread update updates urgent ve was were will with
    worth you your action
    """.split()  # noqa: SIM905
)
"""Prose made only of these says no more than the marker does."""
_NEGATION = frozenset(
    {"no", "none", "nothing", "unchanged", "quiet", "clear", "fine", "normal", "ok", "okay"}
)
_NEWS = frozenset({"new", "news", "changed", "change", "changes", "urgent", "unread", "attention", "action"})
_ASKS = frozenset({"you", "your", "need", "needs", "needed", "required", "requires", "update", "updates"})
_OF_ITSELF = frozenset({"i", "me", "checked", "checking", "looked", "looking"})
_NEXT_STEP = re.compile(
    r"\W*(?:(?:now|next|first|then|ok|okay)\W+)*(?:let me|let[’']s|i[’']ll|i will|i need to|i[’']m going to"
    r"|checking|looking|searching|fetching|reading|asking)\b[^.!?\n]*\W*",
    re.IGNORECASE,
)


def only_announces(aside: str) -> bool:
    """Whether words beside a tool call say no more than what the model is about to do."""
    return all(
        _NEXT_STEP.fullmatch(each) or _idle_prose(each) for each in re.split(r"(?<=[.!?])\s|\n", aside)
    )


def report_in(reply: str) -> str:
    """The reply without the marker, or the bare marker if nothing else is said. In doubt, it is a report."""
    if _SPELT_OUT.fullmatch(reply):
        return NOTHING_TO_REPORT
    if not _MARKER.search(reply):
        return reply
    rest = re.sub(r"\n{3,}", "\n\n", _MARKER.sub("", reply)).strip()
    return NOTHING_TO_REPORT if _idle_prose(rest) else rest


def _idle_prose(text: str) -> bool:
    return all(map(_idle, re.split(r"[.!;,:\n]|\bbut\b", text)))


def _idle(clause: str) -> bool:
    words = set(re.findall(r"[^\W_]+", clause.lower()))
    # "The page has changed" and "You have mail" are made of idle words too.
    tells = words & {*_NEWS, "is", "are", "has"} or (words & _ASKS and not words & _OF_ITSELF)
    return words <= _IDLE and bool(words & _NEGATION or not tells)
