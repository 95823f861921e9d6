"""Kill the worker and the Temporal server at seeded moments in a mixed load, and check what is left."""

import argparse
import logging
import random
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from activities.channels.sending import REPEAT
from schemas.chat_services import CHAT_SERVICES
from tests.support import forked
from tests.support.crashes.checks import Evidence, problems, with_history
from tests.support.crashes.killer import Kill, plans
from tests.support.crashes.script import kind_of
from tests.support.crashes.trial import run_trial


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="in all")
    parser.add_argument("--seed", type=int, nargs="+", default=[1], help="several share the kills, in turn")
    parser.add_argument("--agents", type=int, default=5, help="at once: most of the time is waiting")
    parser.add_argument("--embedder", default="none", choices=["wordllama", "none"])
    asked = parser.parse_args()
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)  # aiosmtpd reports each connection that is cut.
    logging.getLogger("radicale").setLevel(logging.ERROR)
    # Each child runs the imports of this module again, since it is the main one.
    forked.preload(run_trial.__module__, *(f"activities.channels.services.{name}" for name in CHAT_SERVICES))
    folder, began = Path(tempfile.mkdtemp(prefix="springdrift-crashes-")), time.monotonic()
    names = [f"{seed}/{number}" for seed in dict.fromkeys(asked.seed) for number in range(asked.agents)]
    print(
        f"Seeds {asked.seed}, {asked.agents} agents each. Their homes and logs are in {folder}.", flush=True
    )

    found: list[str] = []

    def trial(name: str) -> tuple[list[Kill], Evidence] | None:
        chance, share = random.Random(name), len(range(names.index(name), asked.kills, len(names)))
        (folder / name).mkdir(parents=True)
        try:
            kills, evidence = run_trial(folder / name, plans(chance, share), chance, asked.embedder)
        except Exception as error:  # The other agents' hours of kills still count.
            logging.exception("Agent %s broke off.", name)
            return found.append(f"{name}: broke off: {error!r}")
        own = problems(evidence)
        found.extend(f"{name}: {each}" for each in own)
        print(f"Agent {name}: {len(kills)} kills, {len(own)} problems.", *own, sep="\n  ", flush=True)
        return kills, evidence

    with ThreadPoolExecutor(asked.agents) as threads:
        ended = list(filter(None, threads.map(trial, names)))
    if ended:
        _report([kill for kills, _ in ended for kill in kills], [evidence for _, evidence in ended])
    print(f"Problems: {len(found)}. Minutes: {(time.monotonic() - began) / 60:.1f}.", *found, sep="\n  ")
    if found:
        raise SystemExit(1)
    shutil.rmtree(folder)


def _report(kills: list[Kill], evidence: Iterable[Evidence]) -> None:
    def count(kind: str | None) -> int:
        return sum(len(one.all(kind)) for one in evidence)

    requests = sum(one.requests.total() for one in evidence)
    histories = sum(len(with_history(one.records["histories"])) for one in evidence)
    doubts = [(task, one.mails) for one in evidence for task in one.in_doubt()]
    shown = [text for one in evidence for texts in one.chats.values() for text in texts]
    lines = {
        "Kills": _tally(kill.victim for kill in kills),
        "Moments": _tally(kill.moment for kill in kills),
        "With a cycle in flight": sum(kill.in_flight for kill in kills),
        "Tasks accepted": _tally(kind_of(task) for one in evidence for task in one.accepted),
        "Cycles": _tally(ending["status"] for one in evidence for ending in one.all("cycle_finished")),
        "Archived": f"{count('narrative')} entries, {histories} histories",
        "Records": count(None),
        "Model requests": f"{requests}, of which {requests - count('llm_response')} were cut off",
        "Mails sent": sum(len(one.mails) for one in evidence),
        "Chat messages sent": f"{len(shown)}, with {sum(REPEAT in text for text in shown)} marked repeats",
        "Calendar events": sum(len(one.events) for one in evidence),
        "Answers by model": _tally(call["model"] for one in evidence for call in one.all("llm_response")),
        "Reported as in doubt": _tally(
            "sent" if any(mail.endswith(task) for mail in mails) else "not sent" for task, mails in doubts
        ),
    }
    for command in next(iter(evidence)).audits:
        lines[command] = "exit " + ", ".join(str(one.audits[command][0]) for one in evidence)
    for name, value in lines.items():
        print(f"{name:<24}{value}")


def _tally(names: Iterable[str]) -> str:
    counts = Counter(names)
    parts = ", ".join(f"{name} {count}" for name, count in counts.most_common())
    return f"{counts.total()} ({parts})" if counts else "0"


if __name__ == "__main__":
    main()
