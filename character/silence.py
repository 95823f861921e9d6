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


def report_in(reply: str) -> str:
    """The reply without the marker, or the bare marker if nothing else is said. In doubt, it is a report."""
    if _SPELT_OUT.fullmatch(reply):
        return NOTHING_TO_REPORT
    if not _MARKER.search(reply):
        return reply
    rest = re.sub(r"\n{3,}", "\n\n", _MARKER.sub("", reply)).strip()
    return NOTHING_TO_REPORT if all(map(_idle, re.split(r"[.!;,:\n]|\bbut\b", rest))) else rest


def _idle(clause: str) -> bool:
    words = set(re.findall(r"[^\W_]+", clause.lower()))
    # "The page has changed" is made of idle words too.
    return words <= _IDLE and bool(
        words & _NEGATION or (not words & _NEWS and not {"is", "are", "has"} & words)
    )
