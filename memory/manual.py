"""The manual, cut at its headings, for the agent to search. `character/manual` is a link to `docs/`."""

import heapq
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import fmean

from character.files import DEFAULTS, read_text
from memory.search.words import query_terms, terms

_FOLDER = DEFAULTS.with_name("manual")
_FOR_DEVELOPERS = ("architecture", "extending", "benchmarks")
_LOOK_UP = "reference"
_SECTION_CHARS, _ANSWER_CHARS, _MOST = 4_000, 9_000, 4
_HEADING_WEIGHT = 3
_ASKING = "connect use add set setup link enable configure work agent springdrift"
"""A question about anything has these, so they count for little."""


@dataclass(frozen=True)
class Section:
    page: str
    title: str
    heading: str
    text: str
    words: Counter[str]

    @property
    def place(self) -> str:
        return f"docs/{self.page}.md: {self.heading}"


def search(query: str) -> list[Section]:
    """The best first, as many as fit in one answer."""
    from memory.search.lexical import bm25, idf_of  # It loads numpy, which most commands can do without.

    sections, asking = _sections(), terms(_ASKING)
    counts, lengths = [it.words for it in sections], [it.words.total() for it in sections]
    # "Back up" is also "backup".
    joined = " ".join(first + second for first, second in pairwise(query.split()))
    idf = {
        word: idf_of(len(counts), sum(word in held for held in counts)) * (0.3 if word in asking else 1)
        for word in query_terms(f"{query} {joined}".replace("_", " "))
    }
    # The section on a subject is often long, and names it many times.
    scores = bm25(idf, counts, lengths, fmean(lengths), k1=4, b=0.25)
    scores = [score * (0.8 if it.page == _LOOK_UP else 1) for score, it in zip(scores, sections, strict=True)]
    found: list[Section] = []
    for at in heapq.nlargest(_MOST, range(len(sections)), key=scores.__getitem__):
        if scores[at] and sum(len(it.text) for it in (*found, sections[at])) <= _ANSWER_CHARS:
            found.append(sections[at])
    return found


def contents() -> str:
    pages: dict[str, dict[str, None]] = {}
    for section in (section for section in _sections() if section.page != _LOOK_UP):
        pages.setdefault(section.title, {})[section.heading] = None
    return "\n".join(f"{title}: {'; '.join(list(headings)[1:])}" for title, headings in pages.items())


@cache
def _sections() -> list[Section]:
    sections = []
    for path in sorted(path for path in _FOLDER.glob("*.md") if path.stem not in _FOR_DEVELOPERS):
        parts = _parts(read_text(path))
        for heading, text in parts:
            words = Counter(
                terms(f"{text} {f'{heading} ' * _HEADING_WEIGHT} {parts[0][0]}".replace("_", " "))
            )
            sections.append(Section(path.stem, parts[0][0], heading, text.strip(), words))
    return sections


def _parts(page: str) -> list[tuple[str, str]]:
    """A comment in a block of code looks like a heading. A long section is cut at an empty line."""
    parts: list[tuple[str, str]] = []
    in_code = False
    for line in page.splitlines(keepends=True):
        in_code ^= line.startswith("```")
        if not parts or (not in_code and re.match("#+ ", line)):
            parts.append((line.strip("# \n"), line))
        elif len(parts[-1][1]) > _SECTION_CHARS * (1 if line.strip() else 0.75):
            parts.append((parts[-1][0], line))
        else:
            parts[-1] = parts[-1][0], parts[-1][1] + line
    return parts
