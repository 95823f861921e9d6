"""Checking a reply while it is streamed to the operator."""

from collections.abc import Sequence

from character.rules.characters import visible
from character.rules.matching import check
from schemas.rules import OperatorRule, RuleHit

_CONTEXT = 400
"""Characters checked again with each new word: enough for a label or key header before a secret."""

_PHRASE = 200
"""Further characters held back for an operator's rule, whose match may span words."""


class StreamGuard:
    """Releases text only once the output rules have passed it.

    The secret part of a credential has no spaces, so holding back the unfinished word is enough.
    """

    def __init__(self, extra: Sequence[OperatorRule] = ()) -> None:
        self.hits: list[RuleHit] = []
        """The blocks that stopped the stream, if any."""
        self._extra = [rule for rule in extra if "output" in rule.gates and rule.action == "block"]
        self._unfinished: list[str] = []
        self._passed = ""
        self._context = ""

    def feed(self, delta: str) -> str:
        """The text that is now safe to show."""
        if self.hits:
            return ""
        cut = next((end for end in range(len(delta), 0, -1) if _ends_word(delta[end - 1])), 0)
        if not cut:
            self._unfinished.append(delta)
            return ""
        finished = "".join(self._unfinished) + delta[:cut]
        self._unfinished = [delta[cut:]]
        return self._release(finished, hold=_PHRASE if self._extra else 0)

    def flush(self) -> str:
        """The rest, once the reply has ended."""
        finished, self._unfinished = "".join(self._unfinished), []
        return "" if self.hits else self._release(finished, hold=0)

    def _release(self, finished: str, hold: int) -> str:
        passed = self._passed + finished
        hits = check("output", "operator", self._context + passed, self._extra)
        self.hits = [hit for hit in hits if hit.action == "block"]
        if self.hits:
            return ""
        cut = max(len(passed) - hold, 0)
        shown, self._passed = passed[:cut], passed[cut:]
        # Kept in its visible form, so that invisible padding cannot push a label out of it.
        self._context = _tail(self._context + visible(shown))
        return shown


def _ends_word(char: str) -> bool:
    # Thai, Chinese and Japanese use no spaces, and no credential uses their letters.
    seen = visible(char)
    return seen.isspace() or "\u0e00" <= seen <= "\u0eff" or "\u3000" <= seen <= "\u9fff"


def _tail(text: str) -> str:
    """The last whole words. Half a word could read as a key: "task-…" as "sk-…"."""
    if len(text) <= _CONTEXT:
        return text
    tail = text[-_CONTEXT:]
    return tail[next((place for place, char in enumerate(tail) if _ends_word(char)), len(tail)) :]
