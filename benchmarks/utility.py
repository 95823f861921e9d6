"""With outcomes fed back, do helpful cases rise and misleading ones sink?

A simulation. Each topic has helpful, neutral and misleading cases that read alike. A cycle's chance of
success is a half, plus a tenth for each helpful case that it is shown, less a tenth for each misleading
one. Retrieval is told only how the cycle ended, and credits all that it showed alike.
"""

import random
from statistics import fmean

from benchmarks import harness
from schemas.retrieval import RetrievalSettings

EFFECTS = {"helpful": 0.1, "neutral": 0.0, "misleading": -0.1}
TOPICS = (
    "rent tenant lease deposit landlord apartment",
    "backup database restore replica snapshot migration",
    "flight hotel visa luggage airport booking",
    "invoice tax receipt payroll audit refund",
    "recipe oven dough yeast flour baking",
    "patent trademark licence copyright royalty infringement",
    "garden compost seedling pruning soil irrigation",
    "marathon training injury stretching pace recovery",
)
CASES_OF_EACH = 4
ROUNDS, CYCLES_A_ROUND = 5, 20

Round = list[list[str]]
"""For each cycle, the kinds of the cases that it was shown."""


def simulate(
    settings: RetrievalSettings, *, feedback: bool, seed: int, topics: int = len(TOPICS)
) -> list[Round]:
    chance = random.Random(seed)
    vocabularies = [topic.split() for topic in TOPICS[:topics]]
    rows = [
        {
            "problem": {"keywords": chance.sample(words, 4), "domain": words[0]},
            "case_id": f"{kind}-{words[0]}-{n}",
        }
        for words in vocabularies
        for kind in EFFECTS
        for n in range(CASES_OF_EACH)
    ]
    chance.shuffle(rows)
    rounds: list[Round] = []
    with harness.scratch() as home, harness.opened(home, settings) as (librarian, experience):
        harness.import_rows(librarian, experience, {"cbr": rows})
        for number in range(ROUNDS):
            rounds.append([])
            for cycle, words in enumerate(vocabularies * CYCLES_A_ROUND):
                shown = [hit.id for hit in experience.cases.search(" ".join(chance.sample(words, 3)))]
                kinds = [case_id.partition("-")[0] for case_id in shown]
                success = chance.random() < chance_of_success(kinds)
                if feedback:
                    experience.cases.record_outcome(f"cycle-{number}-{cycle}", shown, success)
                rounds[-1].append(kinds)
    return rounds


def chance_of_success(kinds: list[str]) -> float:
    return 0.5 + sum(EFFECTS[kind] for kind in kinds)


def share(kind: str, cycles: Round) -> float:
    return fmean(shown == kind for kinds in cycles for shown in kinds)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    harness.heading("Feedback", "Cycles a topic", "Helpful shown", "Misleading shown", "Chance of success")
    for feedback in (False, True):
        runs = [
            simulate(harness.settings_of(arguments), feedback=feedback, seed=n)
            for n in range(arguments.seeds)
        ]
        for number in range(ROUNDS) if feedback else [ROUNDS - 1]:
            cycles = [kinds for run in runs for kinds in run[number]]
            # A topic's cycles share their cases, so the interval is over topics and not over cycles.
            by_topic = [run[number][topic :: len(TOPICS)] for run in runs for topic in range(len(TOPICS))]
            harness.row(
                "on" if feedback else "off",
                f"{number * CYCLES_A_ROUND + 1}–{(number + 1) * CYCLES_A_ROUND}",
                share("helpful", cycles),
                share("misleading", cycles),
                harness.with_interval([fmean(map(chance_of_success, topic)) for topic in by_topic]),
            )


if __name__ == "__main__":
    main()
