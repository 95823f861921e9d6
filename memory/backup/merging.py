"""One sound file from several versions of it, of which any may be damaged or have lost its end."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from memory.backup.heads import lines_of
from memory.journal import seal_of
from memory.packs import Decoder, Encoder, Survey, whole_entries

_START = b'{"v":'


@dataclass(frozen=True, slots=True)
class SoundLine:
    data: bytes
    id: str
    prev: str
    hash: str


def sound_lines(data: bytes) -> Iterator[SoundLine]:
    """Also a record that has lost only the line break before it or after it."""
    for line in lines_of(data):
        for part in line.split(b"\0") if b"\0" in line else [line]:
            if not (seal := seal_of(part)):
                continue
            if not seal.intact:
                seal = seal_of(part := part[max(0, part.rfind(_START)) :])
            if seal and seal.intact and (record_id := _id_of(part)):
                yield SoundLine(part.rstrip(b"\r\n") + b"\n", record_id, seal.prev, seal.hash)


def merged_lines(versions: Iterable[bytes], *, only_gaps_from: Sequence[bytes] = ()) -> bytes:
    """Every sound line, in order. Give the oldest version first: of two forms of a record, its form stands.

    A line is never sealed again, so all that git and other copies remember of it stays true.
    """
    merged: list[SoundLine] = []
    for data in versions:
        merged = _woven(merged, _not_rewritten(sound_lines(data), merged))
    for data in only_gaps_from:
        ids, hashes = {line.id for line in merged}, {line.hash for line in merged}
        lines = [line for line in sound_lines(data) if line.hash in hashes or line.id not in ids]
        named = hashes | {line.prev for line in merged}
        end = max((at + 1 for at, line in enumerate(lines) if line.hash in named), default=0)
        merged = _woven(lines[:end], merged)
    return b"".join(line.data for line in merged)


def merged_pack(copies: Sequence[bytes], ours: bytes) -> bytes:
    """Every content that can be read. If it can be, the pack is byte for byte as it was before the damage."""
    # Entries never move, so what is new fits onto a good copy, and may need it as its base.
    candidates = [ours, *(copy + ours[len(copy) :] for copy in reversed(copies)), *copies]
    held = [digests_in(candidate) for candidate in candidates]
    wanted = set().union(*held)
    for candidate, digests in zip(candidates, held, strict=True):
        survey = Survey(whole := whole_entries(candidate))
        if digests == wanted and not survey.damage() and not survey.torn:
            return whole
    pack = bytearray()
    encoder = Encoder(Decoder.of(pack))
    # A blob must come after those that it names, so the oldest goes first.
    for candidate in [*copies, *candidates[1 : 1 + len(copies)], ours]:
        for entry, content in Survey(candidate):
            if entry.digest in wanted:
                wanted.remove(entry.digest)
                pack += encoder.encode(entry.digest, content, len(pack))[1]
    return bytes(pack)


def digests_in(pack: bytes) -> set[str]:
    return {entry.digest for entry, _ in Survey(pack)}


def _not_rewritten(lines: Iterable[SoundLine], known: list[SoundLine]) -> list[SoundLine]:
    """Without those that stand in the very place of a known record, and have its id."""
    by_id, kept = {line.id: line for line in known}, []
    hashes, dropped = {line.hash for line in known}, set()
    for line in lines:
        first = by_id.get(line.id)
        if first and line.hash not in hashes and (line.prev == first.prev or line.prev in dropped):
            dropped.add(line.hash)
        else:
            kept.append(line)
    return kept


def _woven(older: list[SoundLine], newer: list[SoundLine]) -> list[SoundLine]:
    """What only `newer` has goes just before the next line that both have, or else at the end."""
    places = {line.hash: at for at, line in enumerate(older)}
    before: dict[int, list[SoundLine]] = {}
    waiting: dict[str, SoundLine] = {}
    for line in newer:
        if line.hash in places:
            before.setdefault(places[line.hash], []).extend(waiting.values())
            waiting = {}
        else:
            waiting[line.hash] = line
    return [*(it for at, line in enumerate(older) for it in (*before.get(at, ()), line)), *waiting.values()]


def _id_of(line: bytes) -> str | None:
    try:
        return str(json.loads(line)["id"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
