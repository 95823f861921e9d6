"""Recall over LoCoMo's long conversations: one home for each, one narrative entry for each dialogue.

DIR holds a locomo*.json, or a folder conversations that does.
"""

import json
import re
from pathlib import Path
from statistics import fmean

from benchmarks import harness
from benchmarks.harness import Row
from memory.experience import Experience

DEPTHS = (5, 10)


def entries(conversation: Row) -> list[Row]:
    """Only what was said: no dates, captions or keywords."""
    return [
        {
            "cycle_id": f"D{name[1]}",
            "summary": "\n".join(f"{turn['speaker']}: {turn['text']}" for turn in turns),
        }
        for key, turns in conversation.items()
        if (name := re.fullmatch(r"session_(\d+)", key))
    ]


def single_turns(sample: Row) -> list[Row]:
    return [
        {
            "cycle_id": f"{sample['sample_id']}-{turn['dia_id']}",
            "summary": f"{turn['speaker']}: {turn['text']}",
        }
        for key, turns in sample["conversation"].items()
        if re.fullmatch(r"session_\d+", key)
        for turn in turns
    ]


def recall_turns(experience: Experience, sample: Row) -> list[list[float]]:
    """Among so many entries, most are never read, so this also measures how they are nominated."""
    shares = []
    for question in sample["qa"]:
        named = re.findall(r"D\d+:\d+", " ".join(question["evidence"]))
        if evidence := {f"{sample['sample_id']}-{turn}" for turn in named}:
            found = [hit.id for hit in experience.recall.search(question["question"], max(DEPTHS))]
            shares.append([len(evidence.intersection(found[:depth])) / len(evidence) for depth in DEPTHS])
    return shares


def recall(experience: Experience, questions: list[Row], unasked: bool = False) -> list[list[float]]:
    """For each question, the share of its evidence dialogues that is found at each depth."""
    shares = []
    for question in questions:
        if evidence := set(re.findall(r"(D\d+):", " ".join(question["evidence"]))):
            hits = experience.recall.search(question["question"], max(DEPTHS), unasked=unasked)
            found = [hit.id for hit in hits]
            shares.append([len(evidence.intersection(found[:depth])) / len(evidence) for depth in DEPTHS])
    return shares


def report(name: str, shares: list[list[float]]) -> None:
    harness.row(name, len(shares), *map(harness.with_interval, zip(*shares, strict=True)))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    settings = harness.settings_of(arguments)
    samples = json.loads(harness.data_file(arguments.folder, "conversations", "locomo*.json").read_bytes())
    harness.heading("Conversation", "Questions", *(f"Top {depth}" for depth in DEPTHS))
    results, in_prompt = [], []
    for sample in samples:
        with harness.scratch() as home, harness.opened(home, settings) as (librarian, experience):
            harness.import_rows(librarian, experience, {"narrative": entries(sample["conversation"])})
            results.append(recall(experience, sample["qa"]))
            in_prompt += recall(experience, sample["qa"], unasked=True)
            embedder = experience.embedder_status()
        report(sample["sample_id"], results[-1])
    if results[1:]:
        report("All but the first", [shares for result in results[1:] for shares in result])
    report("All", [shares for result in results for shares in result])
    report("All, as the Curator asks", in_prompt)
    with harness.scratch() as home, harness.opened(home, settings) as (librarian, experience):
        turns = [turn for sample in samples for turn in single_turns(sample)]
        harness.import_rows(librarian, experience, {"narrative": turns})
        pooled = [shares for sample in samples for shares in recall_turns(experience, sample)]
    report(f"The very turn, among all {len(turns):,}", pooled)
    print(f"\nEmbedder: {embedder}")

    # These questions are about private lives, and those cases about markets, law and servers.
    for path in arguments.folder.glob("case-benchmark/cases.jsonl"):
        with harness.scratch() as home, harness.opened(home, settings) as (librarian, experience):
            harness.import_rows(librarian, experience, {"cbr": harness.read_rows(path)})
            shown = [bool(experience.cases.search(qa["question"])) for one in samples for qa in one["qa"]]
        print(f"Questions that bring up any case of the case benchmark: {fmean(shown):.1%} of {len(shown)}")


if __name__ == "__main__":
    main()
