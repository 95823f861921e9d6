"""The messages whose complexity is plain without asking a model."""

import re

from schemas.cycle_log import Complexity

_LONG = 600
_DEMANDING = re.compile(
    r"```|\b(analy[sz]e|compare|debug|design|draft|evaluate|implement|investigate|plan|prove|refactor"
    r"|research|step by step|trade-?offs?)\b",
    re.IGNORECASE,
)
# "Yes" and "go ahead" are not here: they may set hard work going.
_TRIVIAL = re.compile(
    r"(hi|hello|hey|thanks|thank you|good (morning|afternoon|evening|night)|bye|what time is it"
    r"|(what is|what's)?[\d\s.,+*/×÷^%()=-]+)( there)?[\s.!?]*",
    re.IGNORECASE,
)


def evident_complexity(text: str) -> Complexity | None:
    if len(text) > _LONG or _DEMANDING.search(text):
        return "complex"
    return "simple" if _TRIVIAL.fullmatch(text.strip()) else None
