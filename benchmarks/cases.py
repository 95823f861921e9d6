"""The paper's case benchmark, through the importer and the search that cycles use.

DIR holds cases.jsonl and queries.jsonl, or a folder case-benchmark that does.
"""

import random
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean

from benchmarks import harness
from benchmarks.harness import Row
from memory.experience import Experience
from schemas.retrieval import PRESETS, RetrievalSettings, Weights

K = 4
Search = Callable[[Row], list[str]]

BASELINES: dict[str, dict[str, object]] = {
    # The labels mean "same domain and two shared keywords", which is what those two signals measure.
    "Default weights without field and domain": {
        "weights": PRESETS["default"].model_copy(update={"field": 0, "domain": 0})
    },
    "Dense cosine only": {"weights": Weights(embedding=1)},
    "Index only": {"weights": Weights(index=1)},
    "0.3 index + 0.6 embedding": {"weights": Weights(index=0.3, embedding=0.6)},
    "The paper's six weights": {"weights": "paper"},
    "Default weights, no embedder": {"embedder": "none"},
}


def searcher(experience: Experience, *, domain: bool, everything: bool = False) -> Search:
    def search(query: Row) -> list[str]:
        words = [query["intent"], *query["keywords"], *query["entities"]] if everything else query["keywords"]
        hits = experience.cases.search(" ".join(words), domain=query["domain"] if domain else None)
        return [hit.id for hit in hits]

    return search


def report(name: str, search: Search, queries: Sequence[Row]) -> None:
    marks = [[found in query["relevant_ids"] for found in search(query)] for query in queries]
    # A place left empty counts as a miss.
    precision = [sum(hits) / K for hits in marks]
    reciprocal = [1 / (hits.index(True) + 1) if any(hits) else 0.0 for hits in marks]

    def of(level: str) -> list[float]:
        return [
            value for value, query in zip(precision, queries, strict=True) if query["difficulty"] == level
        ]

    overall, hard = harness.with_interval(precision), harness.with_interval(of("hard"))
    harness.row(
        name, overall, fmean(of("easy")), fmean(of("medium")), hard, fmean(reciprocal), fmean(precision[1::2])
    )


def learning_curve(cases: list[Row], queries: list[Row], settings: RetrievalSettings) -> None:
    """A small case base seldom holds four relevant cases, so P@4 stands beside the most that it can be."""
    harness.heading("Cases", "P@4", "The most that the labels allow")
    shuffled = random.Random(0).sample(cases, len(cases))
    with harness.scratch() as home, harness.opened(home, settings) as (librarian, experience):
        search = searcher(experience, domain=True)
        for size in sorted({min(size, len(cases)) for size in (25, 50, 100, 200, 400, len(cases))}):
            harness.import_rows(librarian, experience, {"cbr": shuffled[:size]})
            present = {case["case_id"] for case in shuffled[:size]}
            found = [len(set(query["relevant_ids"]).intersection(search(query))) for query in queries]
            possible = [min(K, len(present.intersection(query["relevant_ids"]))) for query in queries]
            harness.row(size, fmean(found) / K, fmean(possible) / K)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="without baselines and learning curve")
    arguments = parser.parse_args()
    settings = harness.settings_of(arguments)
    cases = harness.read_rows(harness.data_file(arguments.folder, "case-benchmark", "cases.jsonl"))
    queries = harness.read_rows(harness.data_file(arguments.folder, "case-benchmark", "queries.jsonl"))
    with harness.scratch() as home:
        with harness.opened(home, settings) as (librarian, experience):
            harness.import_rows(librarian, experience, {"cbr": cases})
            print(f"{len(cases)} cases, {len(queries)} queries. Embedder: {experience.embedder_status()}")
            harness.heading("Method", "P@4", "Easy", "Medium", "Hard", "MRR", "P@4, odd queries")
            for everything, words in ((False, "keywords"), (True, "intent, keywords, entities")):
                for domain in (True, False):
                    name = f"Default: {words}{', domain' if domain else ''}"
                    report(name, searcher(experience, domain=domain, everything=everything), queries)
        if arguments.quick:
            return
        for name, changes in BASELINES.items():
            with harness.opened(home, settings.model_copy(update=changes)) as (_, experience):
                experience.wait_until_indexed()
                report(name, searcher(experience, domain=True), queries)
    chance, ids = random.Random(0), [case["case_id"] for case in cases]
    report("Random", lambda _: chance.sample(ids, K), queries)
    learning_curve(cases, queries, settings)


if __name__ == "__main__":
    main()
