"""Ranking the few things that have a name and a description, and no place in the index: tools and skills."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from math import fsum

from memory.search.lexical import Wording


def closest(query: Iterable[str], terms: Mapping[str, tuple[Set[str], Set[str]]]) -> dict[str, float]:
    """Those that fit over half as well as the best, best first. `terms` are each one's name's, and all its.

    A term weighs what it does in search, and twice in a name. Length does not count, so equals stay equal.
    """
    asked = set(query)
    held = Counter(term for _, its in terms.values() for term in its & asked)
    weight = Wording(Counter(asked), held, len(terms), mean_length=1).idf
    fits = {
        name: fsum(map(weight, [*(named & asked), *(its & asked)])) for name, (named, its) in terms.items()
    }
    best = max(fits.values(), default=0)
    return {name: fits[name] for name in sorted(fits, key=lambda name: -fits[name]) if 2 * fits[name] > best}
