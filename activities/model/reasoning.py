"""Reasoning that a model writes into its text, between tags, set apart from its answer."""

import re

from schemas.transcript import Block

_TAGS = {f"<{name}>": f"</{name}>" for name in ("think", "thinking", "thought")} | {"[THINK]": "[/THINK]"}
_ALL = (*_TAGS, *_TAGS.values())
_MARK = re.compile("|".join(["`+", "\n", *map(re.escape, _ALL)]))
_AFTER_A_MENTION = " .,;:)…\"'"


class Reasoning:
    """Is fed a text in pieces of any size, and gives out only the answer.

    A tag in code, or set in a sentence as a word is, is being talked about, and stays.
    """

    def __init__(self, *, unopened: bool = False) -> None:
        """`unopened`: this model's template opens the reasoning, so its text has only the closing tag."""
        self.thought = ""
        self.answer = ""
        self.retracted = False
        """A closing tag showed that all the text before it was reasoning."""
        self._unopened = unopened
        self._rest = ""
        self._closing = ""
        self._code = ""
        self._given = 0
        self._thought_ended = False

    def feed(self, piece: str) -> str:
        self._rest += piece
        self._read(ended=False)
        return "" if self._unopened and not self._thought_ended else self._new()

    def flush(self, *, cut_off: bool = False) -> str:
        self._read(ended=True)
        if cut_off and self._unopened and not self._thought_ended:
            self.thought, self.answer = self.answer + self.thought, ""
        return self._new()

    def _new(self) -> str:
        if not self._given and self._thought_ended:
            self.answer = self.answer.lstrip()
        new = self.answer[self._given :] if self._given or self.answer.strip() else ""
        self._given += len(new)
        return new

    def _read(self, ended: bool) -> None:
        while self._in_thought(ended) if self._closing else self._in_answer(ended):
            pass

    def _in_thought(self, ended: bool) -> bool:
        thought, closed, after = self._rest.partition(self._closing)
        if closed:
            self._rest, self._closing, self._thought_ended = after, "", True
        else:
            cut = len(thought) if ended else max(0, len(thought) - len(self._closing))
            thought, self._rest = thought[:cut], thought[cut:]
        self.thought += thought
        return bool(closed)

    def _in_answer(self, ended: bool) -> bool:
        rest, mark = self._rest, _MARK.search(self._rest)
        # What a mark means depends on the character after it.
        if not mark or (mark.end() == len(rest) and mark[0] != "\n" and not ended):
            cut = mark.start() if mark else len(rest) - (0 if ended else _tag_begun(rest))
            self.answer, self._rest = self.answer + rest[:cut], rest[cut:]
            return False
        self.answer, self._rest = self.answer + rest[: mark.start()], rest[mark.end() :]
        if mark[0] in _TAGS and not self._mentioned():
            self._closing = _TAGS[mark[0]]
        elif mark[0] in _ALL and not self._mentioned() and not self._thought_ended:
            self.retracted = self._thought_ended = True
            self.thought, self.answer, self._given = self.answer, "", 0
        else:
            self._follow_code(mark[0])
            self.answer += mark[0]
        return True

    def _mentioned(self) -> bool:
        if not self.answer.strip():
            return False
        as_a_word = self.answer[-1] in " (\"'…" and self._rest[:1] in tuple(_AFTER_A_MENTION)
        return bool(self._code) or as_a_word

    def _follow_code(self, mark: str) -> None:
        if mark == self._code or (mark == "\n" and len(self._code) < len("```")):
            self._code = ""
        elif mark.startswith("`") and not self._code:
            self._code = mark


def set_apart(blocks: list[Block], *, unopened: bool, cut_off: bool) -> tuple[list[Block], bool]:
    """The blocks with tagged reasoning as a thinking block, and whether its opening tag was missing."""
    text = "".join(block["text"] for block in blocks if block["type"] == "text")
    reader = Reasoning(unopened=unopened)
    reader.feed(text)
    reader.flush(cut_off=cut_off)
    if reader.answer == text:
        return blocks, False
    said: list[Block] = [{"type": "thinking", "thinking": reader.thought.strip()}]
    said += [{"type": "text", "text": reader.answer}] if reader.answer else []
    first = next(number for number, block in enumerate(blocks) if block["type"] == "text")
    after = [block for block in blocks[first:] if block["type"] != "text"]
    return [*blocks[:first], *said, *after], reader.retracted


def _tag_begun(text: str) -> int:
    """How many characters at the end of `text` could be the start of a tag."""
    start = max(text.rfind("<"), text.rfind("["))
    return len(text) - start if start >= 0 and any(tag.startswith(text[start:]) for tag in _ALL) else 0
