"""The messages whose complexity is plain without asking a model."""

import re

from schemas.cycle_log import Complexity

# Only as the opening verb. Anywhere else, such a word is as likely to be in a reminder or a mail.
_DEMANDING = re.compile(
    r"(please )?(analy[sz]e|compare|debug|evaluate|implement|investigate|prove|refactor|research)\s",
    re.IGNORECASE,
)
# "Yes" and "go ahead" are not here: they may set hard work going.
_TRIVIAL = re.compile(
    r"(hi|hello|hey|thanks|thank you|good (morning|afternoon|evening|night)|bye|what time is it"
    r"|(what is|what's)?[\d\s.,+*/×÷^%()=-]+)( there)?[\s.!?]*",
    re.IGNORECASE,
)


def evident_complexity(text: str) -> Complexity | None:
    if _DEMANDING.match(text := text.strip()):
        return "complex"
    return "simple" if len(text) < 200 and _TRIVIAL.fullmatch(text) else None
