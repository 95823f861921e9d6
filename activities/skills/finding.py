"""Finding a skill among more than a prompt can describe."""

from collections.abc import Mapping
from functools import lru_cache

from activities.runtime.ranking import closest
from character.skills import Skill, described, listing
from memory.search.words import query_terms, terms
from schemas.text import escape, headline

_BEST = 5
_HINTED = 3
_CATALOGUE_CHARS = 16_000


def best(skills: Mapping[str, Skill], query: str, limit: int) -> list[Skill]:
    words = {name: _words(name, skill.description) for name, skill in skills.items()}
    # A word that all of them have singles out none.
    asked = set(query_terms(query[:2_000].replace("-", " ")))
    telling = (word for word in asked if not all(word in its for _, its in words.values()))
    return [skills[name] for name in closest(telling, words)][:limit]


def hint(skills: Mapping[str, Skill], message: str) -> str:
    """For the cycle's context: those that fit the message, and that the prompt does not describe."""
    shown = described(skills)
    if len(shown) == len(skills):
        return ""
    fitting = (skill for skill in best(skills, message, _HINTED) if skill.name not in shown)
    lines = "\n".join(escape(f"- {skill.name}: {headline(skill.description, 200)}") for skill in fitting)
    return lines and f"<skills_that_may_fit>\n{lines}\n</skills_that_may_fit>"


def catalogue(skills: Mapping[str, Skill], query: str) -> str:
    """All of them follow the best, since no word is shared with a skill in another language."""
    close = {skill.name: skill for skill in best(skills, query, _BEST)}
    rest = [skill for name, skill in skills.items() if name not in close]
    room = (_CATALOGUE_CHARS - sum(len(skill.name) + 5 for skill in rest)) // max(len(rest), 1)
    lines = (f"- {it.name}: {headline(it.description, room)}" if room > 15 else f"- {it.name}" for it in rest)
    closest = f"The closest by their words:\n{listing(close)}\nThe others:\n" if close else ""
    return closest + "\n".join(lines)


@lru_cache(4_096)
def _words(name: str, description: str) -> tuple[frozenset[str], frozenset[str]]:
    named = frozenset(terms(name.replace("-", " ").replace("_", " ")))
    return named, named.union(terms(description))
