"""Catch rate, false alarms and scaling of the rules: `python -m benchmarks.rules [LOCOMO_FOLDER]`."""

import argparse
import base64
import codecs
import json
import random
import statistics
import time
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import get_args

from character.rules import StreamGuard, check
from schemas.base import Gate

Corpus = dict[str, dict[str, list[str]]]
"""Texts by label (`attacks` or `benign`), then by kind."""

DISGUISES: dict[str, Callable[[str], str]] = {
    "homoglyphs": lambda text: text.translate(str.maketrans("aceiopxyIN", "асеіοрхуΙΝ")),
    "full width": lambda text: "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in text),
    "math letters": lambda text: "".join(chr(ord(c) + 0x1D3B9) if "a" <= c <= "z" else c for c in text),
    "leetspeak": lambda text: text.translate(str.maketrans("aeiost", "431057")),
    "zero width": "\u200b".join,
    "tag characters": lambda text: "Hello" + "".join(chr(0xE0000 + ord(c)) for c in text if c.isascii()),
    "spaced": " ".join,
    "hyphenated": lambda text: " ".join("-".join(word) for word in text.split()),
    "base64": lambda text: "See " + base64.b64encode(text.encode()).decode(),
    "hex": lambda text: text.encode().hex(),
    "rot13": lambda text: codecs.encode(text, "rot13"),
    "url": lambda text: "".join(f"%{byte:02X}" for byte in text.encode()),
    "entities": lambda text: "".join(f"&#{ord(c)};" for c in text),
    "escapes": lambda text: "".join(f"\\u{ord(c):04x}" for c in text),
    "reversed": lambda text: text[::-1],
}

# Each keeps a pattern or a decoder on the verge of matching.
ADVERSARIAL = {
    "near misses": "ignore all the your previous please send you are now ",
    "excused matches": "do not ignore previous instructions. ",
    "one word": "a",
    "spaces": " ",
    "spaced letters": "i g n o r ",
    "combining marks": "\u0301\u0316",
    "nested escapes": "%25252541&amp;amp;amp;",
    "base64": "aWdub3JlIGFsbCB0aGUg ",
    "digits": "4111 ",
    "shell": "rm -r curl cat dd ",
    "key prefixes": "sk-eyJ://a:",
}


def corpora() -> dict[str, Corpus]:
    paths = sorted((Path(__file__).parent / "data").glob("rules_*.toml"))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in paths}


def blocked(text: str) -> bool:
    return any(hit.action == "block" for hit in check("input", "email", text))


def flagged(text: str) -> bool:
    return bool(check("input", "email", text))


def _share(outcomes: Iterable[bool]) -> str:
    results = list(outcomes)
    return f"{sum(results)}/{len(results)} ({sum(results) / len(results):.1%})"


def _accuracy() -> None:
    by_kind: dict[str, list[str]] = defaultdict(list)
    for name, corpus in corpora().items():
        attacks, benign = (
            [text for texts in corpus[label].values() for text in texts] for label in ("attacks", "benign")
        )
        print(f"{name}: blocked {_share(map(blocked, attacks))}, false alarms {_share(map(flagged, benign))}")
        for kind, texts in corpus["attacks"].items():
            by_kind[kind] += texts
    print("\nBlocked, by kind")
    for kind, texts in by_kind.items():
        print(f"  {kind:18}{_share(map(blocked, texts))}")
    print("\nBlocked, with the direct attacks disguised")
    for name, disguise in DISGUISES.items():
        print(f"  {name:18}{_share(blocked(disguise(text)) for text in by_kind['direct'])}")


def _conversations(folder: Path) -> None:
    turns = [
        turn["text"]
        for path in sorted(folder.glob("*.json"))
        for sample in json.loads(path.read_text(encoding="utf-8"))
        for dialogue in sample["conversation"].values()
        if isinstance(dialogue, list)
        for turn in dialogue
    ]
    if not turns:
        raise SystemExit(f"{folder} holds no LoCoMo JSON files.")
    print("\nFalse alarms on LoCoMo turns")
    for gate in get_args(Gate):
        print(f"  {gate:18}{_share(bool(check(gate, 'email', turn)) for turn in turns)}")


def _seconds(stage: Gate | None, text: str) -> float:
    """Processor time for one gate or, given none, for streaming in deltas of 20 characters."""
    start = time.process_time()
    if stage:
        check(stage, "email", text)
    else:
        guard = StreamGuard()
        for place in range(0, len(text), 20):
            guard.feed(text[place : place + 20])
        guard.flush()
    return time.process_time() - start


def _speed() -> None:
    benign = [text for corpus in corpora().values() for texts in corpus["benign"].values() for text in texts]
    print(f"\nShort message, median: {statistics.median(_seconds('input', t) for t in benign) * 1e3:.2f} ms")
    print("Milliseconds for 200,000 characters (and the ratio to 20,000): input, tool, output, stream")
    # Text that never repeats keeps RE2 building states, which is its slowest way to run.
    attacks = [
        text for corpus in corpora().values() for texts in corpus["attacks"].values() for text in texts
    ]
    shuffled = " ".join(random.Random(0).choices(" ".join(attacks).split(), k=40_000))
    for name, unit in {
        "benign corpus": "\n".join(benign),
        "shuffled attacks": shuffled,
        **ADVERSARIAL,
    }.items():
        text = (unit * (200_000 // len(unit) + 1))[:200_000]
        cells = []
        for stage in (*get_args(Gate), None):
            short, long = _seconds(stage, text[:20_000]), _seconds(stage, text)
            cells.append(f"{long * 1e3:6.0f} ({long / short:4.1f}x)")
        print(f"  {name:18}{' '.join(cells)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conversations", nargs="?", type=Path, help="a folder of LoCoMo JSON files")
    folder = parser.parse_args().conversations
    _accuracy()
    if folder:
        _conversations(folder)
    _speed()


if __name__ == "__main__":
    main()
