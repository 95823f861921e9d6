"""Making a copy of `memory/` without the target. Given no place for the copy, it only finds out.

A blob is named by its hash, and a line is sealed by its hash, so the old ones would confirm a guess. Every
blob that changes gets a new name, and every chain is sealed again from its first change on.
"""

import gzip
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from memory.backup.contents import BLOB_NAME, DAY_FILE, PACK_FILE
from memory.backup.heads import lines_of
from memory.days import file_order
from memory.disk import write_whole
from memory.erasure.scrubber import NAME, Json, Scrubber, Target, dumps
from memory.erasure.still import is_litter, share
from memory.home import Home
from memory.journal import GENESIS, body_from, body_of, fingerprint, is_intact, seal_of, sealed
from memory.packs import Decoder, Encoder, Survey, entries_of
from memory.record_types import strings
from schemas.forensics.erasure import ERASED, Erasure, Finding
from schemas.forensics.repair import Repair
from schemas.text import headline

_GIVEN = ("message", "mail_received", "chat_received", "file", "imported", "approval_decided", "override")
"""Records of what came in. The rest is derived from them."""


@dataclass
class Rewritten:
    """What became of each file, by its path in the home."""

    ends: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    """For a journal file or a pack that changed: where each line or entry ended, and where it ends now."""
    replaced: dict[str, str] = field(default_factory=dict)
    """For a blob or history with a file of its own."""
    lines: dict[str, dict[int, str]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    blobs: int = 0
    histories: int = 0
    kept: int = 0
    """Records that hold the text where it cannot be changed."""


@dataclass(frozen=True)
class _Head:
    """The hash of a store's last line, before and after it was sealed again."""

    old: str
    new: str


class Rewrite:
    def __init__(self, home: Home, target: Target, copy: Path | None) -> None:
        """`copy` is to the new `memory/` what the home is to the old."""
        self._home, self._target, self._copy = home, target, copy
        self._scrubber = Scrubber(target)
        self._result = Rewritten()
        self._heads: dict[str, _Head] = {}
        self._heads_before: dict[str, _Head | None] = {}
        self._kept: dict[str, int] = {}
        self._loose: dict[str, str] = {}

    def run(self, progress: Callable[[float], None]) -> Rewritten:
        files = (path for path in self._home.memory.rglob("*") if path.is_file() and not is_litter(path.name))
        return self._rewrite((self._home.name_of(path) for path in files), progress)

    def go_on(self, home: Home, files: Iterable[str]) -> Rewritten:
        """`home` is the same one later, when these files are new, or are a store's last and have grown."""
        assert self._copy
        self._home, result, again = home, self._result, set(files)
        for file in again:
            (self._copy / file).unlink(missing_ok=True)
            for by_file in (result.ends, result.lines, self._kept):
                by_file.pop(file, None)
            if head := self._heads_before.get(file):
                self._heads[file.split("/")[1]] = head
            elif file in self._heads_before:
                self._heads.pop(file.split("/")[1], None)
        result.findings = [finding for finding in result.findings if finding.file not in again]
        return self._rewrite(again, lambda share: None)

    def _rewrite(self, unordered: Iterable[str], progress: Callable[[float], None]) -> Rewritten:
        files = sorted(unordered, key=file_order)
        self._loose = {name: file for file in files if BLOB_NAME.fullmatch(name := Path(file).name)}
        journal = list(filter(DAY_FILE.fullmatch, files))
        packs = list(filter(PACK_FILE.fullmatch, files))
        rest = sorted({*files} - {*journal, *packs, *self._loose.values()})
        # In this order, each thing has its new name before anything that names it is written.
        steps: list[tuple[Callable[[str], None], str]] = [
            *((self._sign_again, file) for file in journal),
            *((self._pack, file) for file in packs if "/blobs/" in file),
            *((self._loose_blob, digest) for digest in self._loose),
            *((self._pack, file) for file in packs if "/blobs/" not in file),
            *((self._other, file) for file in rest),
            *((self._day, file) for file in journal),
        ]
        for done, (step, name) in enumerate(steps):
            progress(done / len(steps))
            step(name)
        self._result.kept = sum(self._kept.values())
        return self._result

    def _sign_again(self, file: str) -> None:
        """A signature would confirm a guess too. One that was good stays good, for the new words."""
        for _, _, old, new in self._records(file, lambda line: b'"signature":"' in line):
            for signed, changed in zip(_signed_parts(old), _signed_parts(new), strict=True):
                was, before, after = signed.get("signature"), _statement(signed), _statement(changed)
                if not was or signed == changed or (before and before == after):
                    continue
                good = before and self._home.has_key and self._home.signed(was, *before)
                self._target.renamed.setdefault(was, self._home.sign(*after) if good else GENESIS)

    def _pack(self, file: str) -> None:
        data, changed, same = self._read(file), {}, 0
        for entry, content in Survey(data):
            new = self._blob(entry.digest, content) if "/blobs/" in file else self._history(content)
            if new != content:
                changed[entry.offset] = new
            elif entry.offset == same:
                same = entry.end
        # What is torn may hold a part of it.
        if not (changed or (same < len(data) and self._copy)):
            return self._keep(file)
        ends = self._result.ends[file] = []
        if self._copy:
            pack, kept = bytearray(data[:same]), list(entries_of(data[:same]))
            ends += ((entry.end, entry.end) for entry in kept)
            encoder = Encoder(Decoder.of(pack))
            encoder.resume(kept)
            for entry, content in Survey(data):
                if entry.offset >= same:
                    content = changed.get(entry.offset, content)
                    pack += encoder.encode(_sha256(content), content, len(pack))[1]
                    ends.append((entry.end, len(pack)))
            self._write(file, bytes(pack))

    def _loose_blob(self, digest: str) -> None:
        if (file := self._loose.pop(digest, None)) is None:
            return
        if (new := self._blob(digest, data := self._read(file))) == data:
            return self._keep(file)
        self._result.replaced[file] = f"memory/blobs/{_sha256(new)[:2]}/{_sha256(new)}"
        self._write(self._result.replaced[file], new)

    def _blob(self, digest: str, data: bytes) -> bytes:
        text = data.decode(errors="replace")
        for inner in self._loose.keys() & NAME.findall(text) if self._loose else ():
            self._loose_blob(inner)
        if digest not in self._target.blobs and not self._scrubber.may_change(data):
            return data
        if (new := self._scrubber.blob(digest, text)) == text:
            return data
        self._result.blobs += digest not in self._target.renamed
        self._target.renamed[digest] = _sha256(new.encode())
        return new.encode()

    def _history(self, data: bytes) -> bytes:
        if (new := self._scrubber.history(data)) != data:
            self._result.histories += _sha256(data) not in self._target.renamed
            self._target.renamed[_sha256(data)] = _sha256(new)
        return new

    def _other(self, file: str) -> None:
        data = self._read(file)
        new = self._target.needles.removed_from_bytes(data) if file.count("/") > 1 else data
        if file.endswith(".json.gz"):
            new = data
            if (history := self._history(plain := gzip.decompress(data))) != plain:
                new = gzip.compress(history, mtime=0)
                self._target.renamed[_sha256(data)] = _sha256(new)
        if new == data:
            return self._keep(file)
        self._result.replaced[file] = file
        self._write(file, new)

    def _day(self, file: str) -> None:
        store, bodies = file.split("/")[1], {}
        self._heads_before[file], self._kept[file] = self._heads.get(store), 0
        for number, line, old, new in self._records(file, self._scrubber.may_change):
            body = body_of(line) if new == old else body_from(dumps(new))
            if store not in (Erasure.store, Repair.store) or new != old:
                body = self._scrubber.renamed(body.decode()).encode()
            if body != body_of(line):
                bodies[number] = body
            if new != old:
                self._result.findings.append(_finding(file, number, old, new))
            self._kept[file] += self._target.subject == "text" and _holds(self._target, new)
        if not bodies and (store not in self._heads or not self._copy):
            return self._keep(file)
        if bodies:
            self._result.lines[file] = {number: fingerprint(body) for number, body in bodies.items()}
        lines, ends = [], [(0, 0)]
        for number, line in enumerate(lines_of(self._read(file)), start=1):
            if seal := seal_of(line):
                head = self._heads.get(store, _Head(seal.prev, seal.prev))
                # A gap that a repair has put on record must stay one.
                prev = head.new if seal.prev == head.old else GENESIS
                again, digest = sealed(bodies.get(number, body_of(line)), prev)
                self._heads[store] = _Head(seal.hash, digest)
                lines.append(again)
                ends.append((ends[-1][0] + len(line), ends[-1][1] + len(again)))
        self._result.ends[file] = ends
        self._write(file, b"".join(lines))

    def _records(self, file: str, wanted: Callable[[bytes], bool]) -> Iterator[tuple[int, bytes, Json, Json]]:
        """Those that may change: each with its number, its line, and its fields before and after."""
        store, target = file.split("/")[1], self._target
        for number, line in enumerate(lines_of(self._read(file)), start=1):
            if (wanted(line) or target.mentioned_in(line)) and is_intact(line):
                old = json.loads(body_of(line) + b"}")
                yield number, line, old, self._scrubber.record(store, old)

    def _read(self, file: str) -> bytes:
        return (self._home.path / file).read_bytes()

    def _write(self, file: str, data: bytes) -> None:
        if self._copy:
            write_whole(self._copy / file, data)

    def _keep(self, file: str) -> None:
        if not self._copy or (copy := self._copy / file).exists():
            return
        # The erasure's own record is still to be added, and must not show in the old home through a link.
        if file.split("/")[1] == Erasure.store:
            write_whole(copy, self._read(file))
        else:
            share(self._home.path / file, copy)


def _signed_parts(record: Json) -> list[Json]:
    """It, and the operator's message behind it, if it is a job or a run of one."""
    mandate = record.get("mandate")
    return [record, *([{"type": "message", "source": "operator", **mandate}] if mandate else [])]


def _statement(record: Json) -> tuple[str, ...]:
    """What its signature is of. Any other kind of record loses its signature, and with it its force."""
    match record["type"]:
        case "message":
            return "message", record["message_id"], record["source"], record["text"]
        case "approval_decided":
            return "decision", record["parent_id"], record["outcome"], record["text"]
        case "override":
            return "override", record["parent_id"], record["reason"]
        case "erasure":
            return Erasure.model_validate(record).statement
    return ()


def _finding(file: str, line: int, old: Json, new: Json) -> Finding:
    changed = [text for key in new if new[key] != old.get(key) for text in strings(new[key])]
    text = max((text for text in changed if ERASED in text), key=len, default=str(new.get("name", "")))
    start = max(0, text.find(ERASED) - 30)
    return Finding(
        file=file,
        line=line,
        type=old["type"],
        cycle_id=old.get("cycle_id"),
        derived=old["type"] not in _GIVEN,
        excerpt=headline("…" * bool(start) + text[start:], 70),
    )


def _holds(target: Target, record: Json) -> bool:
    return any(target.needles.are_in(text.encode(errors="replace")) for text in strings(record))


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
