"""Working out what must go with a text, a cycle, a mail or a file."""

import base64
import contextlib
import hashlib
import json
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest

from memory.blobs import BlobError, Blobs
from memory.days import day_order
from memory.erasure.needles import Needles, pieces
from memory.erasure.scrubber import NAME, Json, Target, vocabulary
from memory.erasure.still import Overtaken
from memory.erasure.unpacking import in_bytes
from memory.home import Home
from memory.journal import ReadOnlyJournal, is_intact
from memory.record_types import Layout, marked_blobs, record_types, strings
from schemas.errors import OperatorError
from schemas.forensics.erasure import ERASED, Subject
from schemas.holds import Holds
from schemas.released.adapters.tool_names import recorded_traits
from schemas.text import headline

SHORTEST = 4
IN_PICTURES = "Text in a picture or a scan cannot be searched."
_ERASED_FILE = base64.b64encode(ERASED.encode()).decode()
_DISTINCT = 12
"""Characters. A shorter line of a cycle, such as "Thanks", is likely to stand elsewhere by chance."""
_COLUMNS = 60
"""No page has room for more."""


@dataclass(frozen=True)
class _Stored:
    store: str
    data: bytes
    position: tuple[str, int]

    @cached_property
    def fields(self) -> Json:
        return dict(json.loads(self.data))

    @property
    def place(self) -> tuple[str, str]:
        return self.store, self.fields["id"]

    @property
    def blobs(self) -> list[tuple[Holds, str]]:
        kind = record_types().get((self.store, self.fields["type"]))
        return list(marked_blobs(kind, self.fields)) if kind else []

    def words(self, and_shared: Holds | None = None) -> list[str]:
        """Its own, and those of the shared ones that have the mark `and_shared`."""
        return [
            text
            for holds, text in Layout.of(self.store, self.fields["type"]).texts(self.fields)
            if Holds.WORDS in holds and (Holds.SHARED not in holds or (and_shared and and_shared in holds))
            if not NAME.fullmatch(text)
        ]


@dataclass(frozen=True)
class FileText:
    text: str = ""
    gap: str = ""
    """A sentence on why the file may hold more than that."""


ReadFile = Callable[[bytes, str], FileText]
"""From a file's bytes and name, as the agent would read it."""


def _no_reader(data: bytes, name: str) -> FileText:
    return FileText(gap="It has never been read.")


class Finder:
    """It reads the journal itself. An index could be behind, or lack a kind of record."""

    def __init__(
        self, home: Home, read_file: ReadFile | None = None, only: Mapping[str, int] | None = None
    ) -> None:
        """`only` limits it to some of the home's files, each from an offset on."""
        self._journal = ReadOnlyJournal(home.memory)
        self._blobs = Blobs(home.memory / "blobs")
        self._read_file, self._only = read_file or _no_reader, only

    def target(self, subject: Subject, name: str) -> Target:
        target = self._text(name) if subject == "text" else self._named(subject, name.strip())
        self._note_stored_texts(target)
        return target

    def extend(self, target: Target) -> None:
        """Add what these records bring to a target that was found in the earlier ones. Raises `Overtaken`."""
        if target.subject != "text":
            if self._of_cycles(target.cycles) or any(self._naming(set(target.files))):
                raise Overtaken
        else:
            holding = list(self._all(target.needles))
            target.add_cycles(_cycles_of(holding))
            target.needles.learn_cuts(self._sources(holding))
            files = {*target.files, *self._files_holding(target), *self._made_from(target, holding)}
            self._drop_files(target, files)
            if files - set(target.files):  # An earlier file, whose words have only now been read.
                raise Overtaken
        self._note_stored_texts(target)

    def _note_stored_texts(self, target: Target) -> None:
        target.encoded |= {digest for it in self._all(stores=["files"]) for _, digest in it.blobs}
        for artifact in (it.fields for it in self._all(stores=["artifacts"])):
            content = artifact.get("content", "")
            if content in target.blobs or target.needles.are_in(self._read(content).encode()):
                _rename(target, artifact["id"])
        for version in self._skill_versions():
            self._note_skill(target, version)

    def _note_skill(self, target: Target, version: _Stored) -> None:
        """Its digest and its signature are made from its files, and would confirm a guess at them."""
        for file in version.fields["files"]:
            digest, stored = file["content"], self._read(file["content"])
            if file["binary"]:
                target.encoded.add(digest)
                if digest in target.blobs or in_bytes(target.in_files, _decoded(stored)):
                    target.blobs[digest] = _ERASED_FILE
            if digest in target.blobs or (not file["binary"] and target.needles.are_in(stored.encode())):
                for mark in filter(None, (version.fields["digest"], version.fields["signature"])):
                    target.renamed.setdefault(mark, secrets.token_hex(32))

    def _skill_versions(self) -> Iterator[_Stored]:
        return (it for it in self._all(stores=["skills"]) if it.fields["type"] == "skill_changed")

    def _named(self, subject: Subject, name: str) -> Target:
        match subject:
            case "cycle":
                seeds = self._of_cycles({name})
            case "mail":
                seeds = [*self._one("comms", "mail", name, "message_id"), *self._of_a_mailbox(name)]
            case _:
                seeds = self._one("files", "file", name, "name")
        if not seeds:
            raise OperatorError(f"There is no {subject} {headline(name)}.")
        return self._whole(subject, seeds)

    def _text(self, text: str) -> Target:
        if len(text := text.strip()) < (SHORTEST if text.isascii() else 2) or text.lower() in ERASED:
            raise OperatorError(
                f"That text is too short to erase safely. Give {SHORTEST} characters or more."
            )
        needles = Needles(texts := pieces(text, 400))
        words = [word for word in {*re.findall(r"[^\W_]+", text), *text.split()} if len(word) > 2]
        target = Target("text", needles, within_cycles=Needles(words), in_files=needles)
        holding = list(self._all(needles))
        target.cycles = _cycles_of(holding)
        others = (
            it for it in self._all(target.within_cycles) if it.fields.get("cycle_id") not in target.cycles
        )
        rests = (needles.removed_from_bytes(it.data) for it in others)
        common = {_folded(word) for rest in rests for word in target.within_cycles.found_in(rest)}
        # A thread is named after keywords, and later prompts show that name.
        for thread in (it.fields for it in self._all(stores=["threads"])):
            if thread.get("cycle_id") in target.cycles and len(name := thread.get("name", "")) >= _DISTINCT:
                taken = [*map(_folded, target.within_cycles.found_in(name.encode()))]
                texts += [name] * (len(taken) > 1 or not common.issuperset(taken))
        labels = {word.lower() for word in words} - common - vocabulary()
        target.needles = Needles(texts, labels, self._sources(holding))
        self._drop_files(target, {*self._files_holding(target), *self._made_from(target, holding)})
        return target

    def _sources(self, holding: list[_Stored]) -> Iterator[str]:
        return chain(
            (text for it in holding for text in strings(it.fields)),
            map(self._read, self._texts_of(self._all(stores=["artifacts", "comms"]))),
        )

    def _whole(self, subject: Subject, seeds: list[_Stored]) -> Target:
        """The seeds, the cycles that they began, and the files that came with any of those."""
        ids = {it.fields["id"] for it in seeds if subject != "cycle"}
        begun = (it.fields for it in self._naming(ids) if it.fields["type"] == "message")
        cycles = {it["id"] for it in begun if ids & {*it.get("files", []), it["labels"].get("id")}}
        cycles |= {it.fields["cycle_id"] for it in seeds if subject == "cycle"}
        if subject == "mail":
            news, runs = self._found_by_watches(ids)
            seeds, cycles = [*seeds, *news], cycles | runs
        # A message that was gathered from parts has its first words in the cycles that it took over.
        while parts := {it.fields["cycle_id"] for it in self._taken_over_by(cycles)} - cycles:
            cycles |= parts
        own = [*seeds, *self._of_cycles(cycles)]
        self._refuse_unfinished(own)
        # What a watch found is on record before the cycle that is shown it.
        found = {name for it in own for name in it.fields.get("news_ids", [])}
        own += [it for it in self._naming(found) if it.fields["id"] in found]
        # Each later change of a loose end repeats its words.
        own += [it for it in self._all(stores=["loose-ends"]) if it.fields.get("noticed_in") in cycles]
        files = {name for it in own for name in _files_of(it.fields)} if subject != "file" else ids
        of_files = [it for it in self._naming(files) if it.store == "files"]
        own += [*of_files, *self._artifacts_of(of_files)]
        # The chat message that brought it is on record before there is a cycle.
        brought = {it.fields.get("received") for it in own if it.store == "channels"}
        own += [it for it in self._all(stores=["channels"]) if it.fields["id"] in brought]
        target = Target(subject, Needles([]), records={it.place for it in own}, cycles=cycles)
        target.blobs = dict.fromkeys(self._own_blobs(own, target.records))
        self._drop_files(target, files)
        words = [text for it in own for text in it.words()]
        words += [
            self._read(digest) for digest in self._texts_of(own) if target.blobs.get(digest, "") is None
        ]
        lines = {line for text in words for line in _lines(text) if _is_distinct(line)}
        labels = {text for it in own for text in it.words(Holds.KEYWORD) if 2 < len(text) < 80}
        first = self._first_said_here({*lines, *labels} - vocabulary(), own, target.records)
        target.needles = Needles(lines & first, labels & first, words)
        target.within_cycles = Needles(part for text in words for part in _lines(text) if len(part) > 2)
        return target

    def _found_by_watches(self, mail_ids: set[str]) -> tuple[list[_Stored], set[str]]:
        """The news of these mails and no others, and the cycles that judged it or were begun by it alone."""

        def only_of(names: set[str], field: str) -> list[_Stored]:
            return [it for it in self._naming(names) if set() < {*it.fields.get(field, [])} <= names]

        news = only_of(mail_ids, "mail_ids")
        runs = only_of({it.fields["id"] for it in news}, "news_ids")
        return news, set(filter(None, (it.fields.get("cycle_id") for it in [*news, *runs])))

    def _own_blobs(self, own: list[_Stored], places: set[tuple[str, str]]) -> set[str]:
        """Not a system prompt or an earlier turn, nor one that another record has too."""
        mine, others = set(), set()
        for holds, digest in (blob for it in own for blob in it.blobs if Holds.SHARED not in blob[0]):
            if holds & (Holds.PROMPT | Holds.TRANSCRIPT) and (listing := self._listing(digest)):
                mine |= {*listing.get("messages", []), *listing.get("turns", []), listing.get("opening", "")}
                others |= {turn for exchange in listing.get("earlier", []) for turn in exchange}
            else:
                mine.add(digest)
        for it in self._naming(mine - {""}):
            if it.place not in places:
                others |= {digest for _, digest in it.blobs}
        return mine - others - {""}

    def _texts_of(self, own: Iterable[_Stored]) -> Iterator[str]:
        """The blobs that are a text of their own, such as a mail's body."""
        for it in own:
            if it.store not in ("cycle-log", "files") or it.fields["type"] == "delegation_finished":
                yield from (digest for _, digest in it.blobs)

    def _first_said_here(self, lines: set[str], own: list[_Stored], places: set[tuple[str, str]]) -> set[str]:
        """The lines that, anywhere else, can only be a quotation of these records."""
        needles, began = Needles(lines), min(it.fields["timestamp"] for it in own)
        first = {it.store: it.position for it in sorted(own, key=lambda it: it.position, reverse=True)}
        theirs = {(it.fields["type"], text) for it in own for text in it.words(Holds.KEYWORD)}
        known: list[str] = []
        for it in self._all(needles):
            if it.place not in places:
                said = it.words(Holds.SHARED)
                earlier = (
                    it.position < first[it.store] if it.store in first else it.fields["timestamp"] < began
                )
                known += said if earlier else [text for text in said if (it.fields["type"], text) in theirs]
        listings = (
            self._listing(digest) for it in own for holds, digest in it.blobs if Holds.PROMPT in holds
        )
        known += map(
            self._read, {it[part] for it in listings for part in ("system", "tools") if it.get(part)}
        )
        # A skill that was amended repeats the lines of its earlier versions.
        if amended := [it.position for it in own if it.fields["type"] == "skill_changed"]:
            before = (it for it in self._skill_versions() if it.position < min(amended))
            known += map(self._read, self._texts_of(before))
        found = {_folded(line) for text in known for line in needles.found_in(text.encode())}
        return {line for line in lines if _folded(line) not in found}

    def _drop_files(self, target: Target, files: set[str]) -> None:
        mark = ERASED.encode()
        for it in self._naming(files):
            if it.store != "files":
                continue
            target.blobs |= {digest: _ERASED_FILE for _, digest in it.blobs}
            if it.fields["id"] in files:
                target.files.append(it.fields["id"])
                _rename(target, it.fields["id"])
                sha256 = hashlib.sha256(mark).hexdigest()
                target.fields[it.place] = {"sha256": sha256, "size": len(mark), "media_type": "text/plain"}
            elif "images" in it.fields:
                target.fields[it.place] = {"images": []}

    def _files_holding(self, target: Target) -> Iterator[str]:
        """In their bytes, or in what is read from them. Those that cannot be searched are noted."""
        needles = target.in_files
        stored = list(self._all(stores=["files"]))
        texts = {it.fields["id"]: it.fields["content"] for it in self._artifacts_of(stored)}
        were_read = {it.fields["file_id"]: it.fields for it in stored if "file_id" in it.fields}
        for file_id, reading in were_read.items():
            if _in_reading(needles, self._read(texts.get(reading.get("artifact_id"), ""))):
                yield file_id
        for seen in (it.fields for it in stored if it.fields["type"] == "file_seen"):
            if not seen.get("source_id") and any(self._read(it) != ERASED for it in seen["images"]):
                cycle = f"--cycle {seen['cycle_id'][:8]}"
                target.unsearched[cycle] = f"has a page or a picture from your folders: {IN_PICTURES}"
        for file in (it.fields for it in stored if it.fields["type"] == "file"):
            if in_bytes(needles, data := _decoded(self._read(file["content"]))):
                yield file["id"]
                continue
            read = self._text_of(file, data, were_read.get(file["id"]))
            if _in_reading(needles, read.text):
                yield file["id"]
            elif read.gap:
                target.unsearched[file["id"]] = f"{file['name']}: {read.gap}"

    def _made_from(self, target: Target, holding: list[_Stored]) -> Iterator[str]:
        """The documents whose Markdown held it. Once laid out, it may be a picture, or a number."""
        # A page that said it, or a form that was given it, shows it in its picture too.
        for record in (it.fields for it in holding):
            if record["type"] == "tool_result":
                yield from (it["value"] for it in record.get("evidence", ()) if it["kind"] == "screenshots")
            elif record["type"] == "approval_requested" and record.get("picture"):
                yield record["picture"]
        for call in (it.fields for it in holding if it.fields["type"] == "tool_call"):
            if any(target.in_files.are_in(text.encode()) for text in strings(call["input"].get("text"))):
                target.orders.add(call["id"])
        for result in (it.fields for it in self._naming(target.orders)):
            if result.get("parent_id") in target.orders and "typesets" in recorded_traits(result):
                yield from (it["value"] for it in result.get("evidence", ()) if it["kind"] == "attachments")

    def _text_of(self, file: Json, data: bytes, reading: Json | None) -> FileText:
        if not data:
            return FileText(gap="Its kept copy is missing.")
        if file["media_type"] in ("text/plain", "text/csv") and data.isascii() and b"\0" not in data:
            return FileText()
        if file["media_type"].startswith("image/") or (reading and reading.get("images")):
            return FileText(gap=IN_PICTURES)
        if file["media_type"].startswith("audio/"):
            return FileText(gap="" if reading else "It is a recording that has no transcript.")
        return (
            FileText() if reading and self._read_file is _no_reader else self._read_file(data, file["name"])
        )

    def _artifacts_of(self, stored: list[_Stored]) -> list[_Stored]:
        wanted = {it.fields.get("artifact_id") for it in stored}
        return [it for it in self._all(stores=["artifacts"]) if it.fields["id"] in wanted]

    def _refuse_unfinished(self, own: list[_Stored]) -> None:
        finished = {it.fields["cycle_id"] for it in own if it.fields["type"] == "cycle_finished"}
        for it in own:
            if it.fields["type"] == "message" and it.fields["id"] not in finished:
                raise OperatorError(
                    f"Cycle {it.fields['id'][:8]} has not finished. Let it finish or stop it, then erase."
                )

    def _one(self, store: str, what: str, name: str, by: str) -> list[_Stored]:
        named = [it for it in self._all(stores=[store]) if by in it.fields and it.blobs and not _mail_of(it)]
        found = [it for it in named if name.strip("<>") in (it.fields["id"], str(it.fields[by]).strip("<>"))]
        if len(found) > 1:
            ids = ", ".join(f"{it.fields['id']} ({it.fields['timestamp'][:10]})" for it in found[:20])
            raise OperatorError(f"More than one {what} has that name. Give one of these ids: {ids}.")
        return found

    def _of_a_mailbox(self, name: str) -> list[_Stored]:
        """A mail on the operator's server has a record for each time that it was listed, read or moved."""
        about = [it for it in self._all(stores=["comms"]) if _mail_of(it)]
        names = ((it, it.fields["id"], str(it.fields.get("message_id")).strip("<>")) for it in about)
        meant = {_mail_of(it) for it, *its in names if name.strip("<>") in its}
        return [it for it in about if _mail_of(it) in meant]

    def _of_cycles(self, cycles: set[str]) -> list[_Stored]:
        return [it for it in self._naming(cycles) if it.fields.get("cycle_id") in cycles]

    def _taken_over_by(self, cycles: set[str]) -> Iterator[_Stored]:
        return (it for it in self._naming(cycles) if it.fields.get("successor_id") in cycles)

    def _naming(self, names: set[str]) -> Iterator[_Stored]:
        return self._all(Needles(names)) if names else iter(())

    def _all(self, holding: Needles | None = None, stores: Iterable[str] = ()) -> Iterator[_Stored]:
        journal = self._journal
        for store in stores or sorted(path.name for path in journal.folder.iterdir() if path.is_dir()):
            for day in journal.days(store):
                start = 0 if self._only is None else self._only.get(f"memory/{store}/{day}.jsonl")
                if start is None:
                    continue
                if holding is None or holding.may_be_in(journal.path(store, day).read_bytes()):
                    for line in journal.lines(store, day, start):
                        if (holding is None or holding.are_in(line.data)) and is_intact(line.data):
                            yield _Stored(store, line.data, (day_order(day), line.offset))

    def _listing(self, digest: str) -> Json:
        with contextlib.suppress(ValueError):
            if isinstance(listing := json.loads(self._read(digest)), dict):
                return listing
        return {}

    def _read(self, digest: str) -> str:
        try:
            return self._blobs.get(digest)
        except BlobError:  # The erasure will refuse a damaged home, and say why.
            return ""


def _cycles_of(records: list[_Stored]) -> set[str]:
    return {cycle for it in records if (cycle := it.fields.get("cycle_id"))}


def _in_reading(needles: Needles, text: str) -> bool:
    """A reader may put Markdown's marks in the middle of it, or make a row of each line of a table's cell."""
    rows = [re.split(r"(?<!\\)\|", row) for row in re.findall(r"(?m)^\|(?! -+ \|)(.*)\|$", text)]
    down = " ".join(chain.from_iterable(zip_longest(*(row[:_COLUMNS] for row in rows), fillvalue="")))
    across = " ".join(chain.from_iterable(rows))
    forms = {text, re.sub("[*`]", "", text), *(" ".join(form.split()) for form in (down, across))}
    return any(needles.are_in(form.encode(errors="replace")) for form in forms)


def _decoded(stored: str) -> bytes:
    try:
        return base64.b64decode(stored)
    except ValueError:
        return b""


def _rename(target: Target, record_id: str) -> None:
    """An id that is made from the content would confirm a guess, and catch the same content sent again."""
    if NAME.fullmatch(record_id):
        target.renamed[record_id] = f"{record_id.partition('-')[0]}-{secrets.token_hex(8)}"


def _mail_of(stored: _Stored) -> str:
    """The fingerprint of the operator's mail that a record is about."""
    holder = stored.fields.get("place", stored.fields) if stored.store == "comms" else {}
    return str(holder.get("fingerprint", ""))


def _files_of(record: Json) -> Iterator[str]:
    if record["type"] == "file":
        yield record["id"]
    elif record["type"] in ("message", "mail_received", "mail_read"):
        yield from re.findall(
            r"file-[0-9a-f]{16}", json.dumps([record.get("files"), record.get("attachments")])
        )


def _lines(text: str) -> Iterator[str]:
    """Sentences too, since a summary or a listing quotes one alone."""
    for sentence in re.split(r"\n|(?<=[.!?。])\s+", text):
        yield from filter(None, pieces(sentence, 200))


def _is_distinct(line: str) -> bool:
    letters = sum(char.isalnum() + 2 * (ord(char) > 0x2E80) for char in line)
    mixed = any(map(str.isdigit, line)) and letters >= 6
    return (mixed or letters >= _DISTINCT) and line.lower() not in ERASED


def _folded(text: str) -> str:
    return " ".join(text.lower().split())
