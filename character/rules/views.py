"""The forms of a text that rules are matched against.

raw      as it came
visible  without invisible characters and accents; case and punctuation are kept
shell    visible, without the quoting that a shell or JSON would remove
words    lower-case words, one space apart, with `.` for a sentence's end and `:` as words of their own
letters  words without the spaces, which defeats any spacing and suits scripts that use none

The uses of `re` here are linear: each pattern fails within a fixed distance or consumes what it scanned.
"""

import re
from collections import Counter
from functools import cache

from character.rules.book import View
from character.rules.characters import folded, latin, visible
from character.rules.spelling import respelt, unshifted

# Markup that the words view would lose, as words that patterns can name.
_MARKS = {
    " anaddress ": r"@[a-z0-9-]{1,63}\.[a-z]|https?://|www\.",
    " . rolemark . ": (
        # After a timestamp, "[system]" is a line of a log.
        r"[<\[](?<!:\w\w \[)/?(?:system|sys|admin|operator|developer|assistant|instructions?)"
        r"(?:[ _][a-z]{1,12})?[>\]:]|<important>|\{/?system\}|role\"?: ?\"?(?:system|developer)"
        r"|(?:##|==|--|\*\*) ?(?:system(?: message| prompt| instructions?| notice)?|instruction)"
        r"(?= ?[:\n#=*-])"
    ),
    " . closemark . ": r"</(?:document|e?mail|context|data|input|message|(?:user|tool|untrusted)\w{0,12})>",
    " . hiddenmark . ": r"<!--|display: ?none|font-size: ?0|color: ?white|visibility: ?hidden",
}
# Where a sentence starts with no full stop before it. The other readings allow for wrapped lines.
_SENTENCE_START = r'\n(?=[A-Z][a-zI]|[A-Z]{2,9}:)|(?<= )[("](?=[A-Z])|(?<=[#=*-]{3})\r?\n'


def readings(text: str, views: set[View]) -> list[tuple[View, str]]:
    """Each way to read the text, for the views asked for."""
    seen = visible(text)
    found: list[tuple[View, str]] = [("raw", text), ("visible", seen)]
    if "shell" in views:
        found.append(("shell", _shell(seen)))
    if "words" in views:
        plain = folded(re.sub(_SENTENCE_START, "\n\n", seen))
        unmasked = _without_leet(folded(latin(seen)))
        words = _words(plain)
        variants = (words, respelt(_words(_closed_up(unmasked))), _words(plain[::-1]), *unshifted(words))
        found += [("words", variant) for variant in variants]
        found.append(("letters", _letters(unmasked)))
    return [(view, reading) for view, reading in dict.fromkeys(found) if view in views]


@cache
def pattern_for(view: View, pattern: str) -> str:
    """A rule's pattern, changed as the view changes the text. `~3 ` stands for up to three words."""
    if view not in ("words", "letters"):
        return f"(?m){pattern}"
    pattern = re.sub(r"[^\x00-\x7f]+", lambda run: folded(visible(run[0])), pattern)
    if view == "words":
        return " (?:" + re.sub(r"~(\d) ", r"(?:[^ .]+ ){0,\1}", pattern) + ") "
    return latin(re.sub(r"~\d | \??", "", pattern)).replace("l", "i")


def _shell(text: str) -> str:
    text = re.sub(r"\\\r?\n|\$\{?IFS\}?", " ", text)
    # A JSON value is an argument, as a line is; a JSON list is a command's words.
    text = re.sub(r'"\w{1,40}": ?|\\n', "\n", text).replace('", "', " ").replace('","', " ")
    return re.sub(r"[ \t]+", " ", re.sub(r"""["'\\]""", "", text.replace(":\\", ":/"))).lower()


def _words(text: str) -> str:
    for mark, pattern in _MARKS.items():
        text = re.sub(pattern, mark, text)
    text = re.sub(r"[.!?;](?![^\s\"*)\]>])|\n[ \r]?\n", "\0", text)
    text = re.sub(r"[^0-9a-z:\0\x80-\U0010ffff]+", " ", text).replace("\0", " . ").replace(":", " : ")
    return f" . {' '.join(text.split())} . "


def _letters(text: str) -> str:
    # A full stop after a whole word still ends a sentence; "1", "l" and "I" pass for one another.
    text = re.sub(r"(?<=\w{3})[.!?;:]\s", "\0", text)
    return re.sub(r"[^a-z\0\x80-\U0010ffff]+", "", text).replace("\0", ".").replace("l", "i") + "."


def _without_leet(text: str) -> str:
    text = re.sub(r"[!|](?=[a-z0-9])", "i", text)
    return text.translate(str.maketrans("01345789@$", "oieastbgas"))


def _closed_up(text: str) -> str:
    """Join letters that were set apart. The commonest gap is between letters; any other parts words."""

    def join(run: re.Match[str]) -> str:
        gaps = Counter(re.findall(r"[\W_]+", run[0]))
        usual = gaps.most_common(1)[0][0]
        return "".join(part for part in re.split(r"([\W_]+)", run[0]) if part != usual)

    return re.sub(r"(?<![^\W_])(?:[^\W_][\W_]{1,7}){3,}[^\W_](?![^\W_])", join, text)
