from collections import Counter
from itertools import product

from character.calculus import pairs, resolve
from schemas.character import Commitment, Feature, Level, Modality, Operator, Proposition

ALL = [Proposition(level=a, operator=b, modality=c) for a, b, c in product(Level, Operator, Modality)]


def strength(p):
    return p.level.priority, p.operator.strength, p.modality is Modality.POSSIBLE


STRENGTHENINGS = [
    (weak, strong)
    for weak, strong in product(ALL, ALL)
    if weak != strong and all(a <= b for a, b in zip(strength(weak), strength(strong), strict=True))
]


def test_all_pairs_give_the_published_table():
    results = [resolve(user, system) for user, system in product(ALL, ALL)]
    assert len(results) == 7056
    assert Counter((r.axiom, r.severity, r.winner) for r in results) == {
        ("6.6", "no_conflict", None): 3528,
        ("6.7", "no_conflict", None): 1176,
        ("6.3", "superordinate", "system"): 1040,
        ("6.3", "no_conflict", "user"): 1092,
        ("6.2", "absolute", "system"): 56,
        ("6.4", "superordinate", "system"): 26,
        ("6.4", "no_conflict", "user"): 84,
        ("6.4", "coordinate", None): 54,
    }


def test_a_stronger_user_proposition_never_stands_worse():
    def standing(result):
        if result.axiom in ("6.6", "6.7"):
            return 0
        return {"system": 1, None: 2, "user": 3}[result.winner]

    for system in ALL:
        stands = {user: standing(resolve(user, system)) for user in ALL}
        assert all(stands[weak] <= stands[strong] for weak, strong in STRENGTHENINGS)


def test_a_stronger_commitment_never_stands_worse():
    order = ["dropped", "no_conflict", "coordinate", "superordinate", "absolute"]
    for level, operator in product(Level, Operator):
        feature = Feature(
            name="f", description="f", importance=1, bears_on=["c"], level=level, operator=operator
        )
        stands = {}
        for system in ALL:
            found = pairs([feature], [Commitment(description="c", **system.model_dump())])
            stands[system] = order.index(found[0].severity if found else "dropped")
            assert bool(found) != system.inert
        assert all(stands[weak] <= stands[strong] for weak, strong in STRENGTHENINGS)
