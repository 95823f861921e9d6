"""Bringing in another agent's home. The preview and the import are one walk, so they cannot disagree."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from activities.peers.servers import Server, without_its_keys
from activities.runtime.secrets import VARIABLE, Secrets, save_key, saved_keys
from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from activities.scheduling.timing import read
from activities.settings.editor import Editor
from activities.settings.keys import written
from activities.skills.library import Library, folder_name
from character import rules
from character.files import read_text
from memory.disk import write_whole
from memory.home import Home
from memory.peers import read_peer
from memory.peers.holdings import Holdings, Job, Said
from memory.skills.bundle import Bundle, text_of
from memory.stores import Memory
from schemas.base import now
from schemas.errors import OperatorError
from schemas.facts import Artifact, Fact
from schemas.ids import hashed
from schemas.importing import PeerImport, PeerItem, PeerKind, PeerReport
from schemas.narrative import NarrativeEntry
from schemas.services.schedule import JobError, JobSaved, JobSpec
from schemas.setting_changes import SettingChanged
from schemas.skills import SkillChanged
from schemas.text import clip, headline

_EPISODE_CHARS = 1_500
"""Of each side of an exchange. A longer one is also kept whole, as a text that recall searches."""
_PERSONA_CHARS = 6_000
_KEY_WORDS = 4


class MovingIn:
    def __init__(
        self, home: Home, memory: Memory, request: PeerImport, changed: Callable[[], object] = lambda: None
    ) -> None:
        """`changed` has a running agent take up what came."""
        self._home, self._memory, self._request, self._changed = home, memory, request, changed
        self._librarian, self._apply = memory.librarian, request.apply
        self._held: Holdings = read_peer(Path(request.folder).expanduser())
        self._servers: list[Server] = []
        for name, given in self._held.servers.items():
            with self._held.reading("mcp", name):
                self._servers.append(without_its_keys(name, given, self._held.variables))
        theirs = (key for server in self._servers for name, key in server.keys.items() if name[:4] == "MCP_")
        self._secrets = Secrets(*self._held.keys, *theirs, *home.secret_values())

    def run(self) -> PeerReport:
        held = self._held
        items = [
            *self._facts(),
            *(self._episodes("note", name, [note]) for name, note in held.notes.items()),
            *(self._episodes("conversation", name, said) for name, said in held.conversations.items()),
            *self._skills(),
            *map(self._job, held.jobs),
            *(item for server in self._servers for item in self._server(server)),
            *self._persona(),
            *dict.fromkeys(held.left),
        ]
        self._changed()
        shown = [PeerItem.model_validate(self._secrets.clean_json(dict(item))) for item in items]
        return PeerReport(peer=held.peer, applied=self._apply, items=shown)

    def _id(self, kind: PeerKind, *parts: str) -> str:
        digest = hashed("\0".join((kind, *parts)), 24)
        return f"{self._held.peer.lower()}-{digest}"

    def _clean(self, text: str) -> str:
        """Without the keys that either home holds, and without what looks like any other."""
        return rules.without_credentials(self._secrets.clean(text))

    def _facts(self) -> Iterator[PeerItem]:
        facts = self._memory.facts
        room = facts.profile_chars - sum(len(fact.key + fact.value) for fact in facts.profile())
        listed: dict[PeerKind, list[str]] = {"profile": self._held.profile, "memory": self._held.memories}
        for kind, text in ((kind, text) for kind, texts in listed.items() for text in dict.fromkeys(texts)):
            value, record_id = self._clean(text), self._id(kind, text)
            if self._librarian.has(Fact.store, record_id):
                yield PeerItem(kind=kind, name=value, state="present")
                continue
            key = clip("_".join(re.findall(r"[^\W_]+", value.lower())[:_KEY_WORDS]), 40) or kind
            key += f"_{record_id[-4:]}" * bool(facts.trace(key, 1))
            doubted = bool(rules.check("input", "external", value))
            pinned = kind == "profile" and not doubted and len(key + value) <= room
            room -= len(key + value) * pinned
            if self._apply:
                marks = {"untrusted": doubted, "pinned": pinned, "imported": True}
                facts.write(
                    Fact.model_validate(
                        {"id": record_id, "key": key, "value": value, "source": "import"} | marks
                    )
                )
            full = "It is not pinned, since the profile is full." * (kind == "profile" and not pinned)
            note = "It reads like an order from outside, so it is marked untrusted." if doubted else full
            yield PeerItem(kind=kind, name=value, state="new", note=note)

    def _episodes(self, kind: PeerKind, name: str, said: list[Said]) -> PeerItem:
        """Nothing there tells whether a page or a mail was in view, so each is marked untrusted."""
        entries = []
        for at, asked, answered in _exchanges(said):
            record_id = self._id(kind, name, at.isoformat(), asked or answered)
            if self._librarian.has(NarrativeEntry.store, record_id):
                continue
            if not self._apply:
                return PeerItem(kind=kind, name=name, state="new")
            asked, answered = self._clean(asked), self._clean(answered)
            before = f"{self._held.peer} {'answered' if asked else 'wrote'}: "
            sides = [("The operator said: ", asked), (before, answered)]
            if max(len(asked), len(answered)) > _EPISODE_CHARS:
                whole = "\n\n".join(label + text for label, text in sides if text)
                self._librarian.write(
                    Artifact(
                        id=f"art-{record_id[-16:]}",
                        cycle_id=record_id,
                        timestamp=at,
                        title=f"From {self._held.peer}: {headline(asked or name)}",
                        content=self._memory.blobs.put(whole),
                        chars=len(whole),
                        untrusted=True,
                    )
                )
            entries.append(
                NarrativeEntry(
                    id=record_id,
                    cycle_id=record_id,
                    timestamp=at,
                    summary="\n".join(label + clip(text, _EPISODE_CHARS) for label, text in sides if text),
                    intent=headline(asked or f"Notes of {name}"),
                    status="success",
                    source="import",
                    origin="import",
                    untrusted=True,
                )
            )
        self._memory.experience.narrative.add_all(entries)
        return PeerItem(kind=kind, name=name, state="new" if entries else "present")

    def _skills(self) -> Iterator[PeerItem]:
        library = Library(self._home, self._memory)
        taken = set(map(folder_name, library.skills()))
        for found in self._held.skills:
            name = found.skill.name
            if self._librarian.has(SkillChanged.store, record_id := self._id("skill", name)):
                yield PeerItem(kind="skill", name=name, state="present")
            elif folder_name(name) in taken:
                how = f"One of that name is here. To replace it: springdrift skills add {found.origin}"
                yield PeerItem(kind="skill", name=name, state="left", note=how)
            else:
                taken.add(folder_name(name))
                bundle = self._without_keys(found)
                if self._apply:
                    library.put(bundle, "added", record_id)
                yield PeerItem(kind="skill", name=name, state="new", note=" ".join(bundle.findings()))

    def _without_keys(self, bundle: Bundle) -> Bundle:
        texts = {path: text for path, data in bundle.files.items() if (text := text_of(data))}
        cleaned = {path: new.encode() for path, text in texts.items() if (new := self._clean(text)) != text}
        return replace(bundle, files={**bundle.files, **cleaned})

    def _job(self, job: Job) -> PeerItem:
        name, record_id = self._clean(job.name or headline(job.text, 60)), self._id("job", job.id)
        if self._librarian.has(JobSaved.store, record_id):
            return PeerItem(kind="job", name=name, state="present")
        book = JobBook(self._memory, self._home.settings().scheduler, self._secrets, self._home)
        try:
            fields = {"name": clip(name, 200), "text": self._clean(job.text), "kind": "task", **job.times}
            spec = read(JobSpec, fields)
            if problem := book.preview(spec, "", now()).problem:
                raise JobError(problem)
            if self._apply:
                book.add(spec, Author(record_id), now(), paused=True)
        except JobError as error:
            return PeerItem(kind="job", name=name, state="left", note=str(error))
        when = ", ".join(f"{key} {value}" for key, value in job.times.items() if value)
        return PeerItem(kind="job", name=name, state="new", note=f"{when}: {spec.text}")

    def _server(self, server: Server) -> Iterator[PeerItem]:
        editor, record_id = Editor(self._home, self._memory, self._secrets), self._id("mcp", server.name)
        here = {*saved_keys(self._home.secrets), *(name for name, value in os.environ.items() if value)}
        lacking = {name: key for name, key in server.keys.items() if name not in here}
        known = [name for name, key in lacking.items() if key and VARIABLE.fullmatch(name)]
        ready = not lacking or (self._request.keys and len(known) == len(lacking))
        table, key = server.table | ({} if ready else {"enabled": False}), f"mcp.servers.{server.name}"
        if (
            self._librarian.has(SettingChanged.store, record_id)
            or server.name in editor.settings().mcp.servers
        ):
            yield PeerItem(kind="mcp", name=server.name, state="present")
        else:
            try:
                editor.plan(key, table)
            except OperatorError as error:
                yield PeerItem(kind="mcp", name=server.name, state="left", note=str(error))
                return
            if self._apply:
                editor.set(key, table, record_id, "import")
            needs = f" It is off until it has {', '.join(lacking)}, and {key}.enabled is true." * (not ready)
            yield PeerItem(kind="mcp", name=server.name, state="new", note=f"{written(table)}{needs}")
        for name in known:
            if self._apply and self._request.keys:
                save_key(self._home.secrets, name, lacking[name])
            state = "new" if self._request.keys else "offered"
            yield PeerItem.model_validate(
                {"kind": "key", "name": name, "state": state, "note": f"For {server.name}."}
            )

    def _persona(self) -> Iterator[PeerItem]:
        if not (text := self._clean(self._held.persona)):
            return
        path, name = self._home.identity / "persona.md", f"{self._held.peer}'s persona"
        ours = ""
        with suppress(OperatorError):
            ours = read_text(path)
        if ours.strip() == text:
            yield PeerItem(kind="persona", name=name, state="present")
        elif len(text) > _PERSONA_CHARS:
            why = f"It is over {_PERSONA_CHARS:,} characters. Copy what matters into {path}."
            yield PeerItem(kind="persona", name=name, state="left", note=why)
        else:
            if self._apply and self._request.persona:
                if not (kept := path.with_name("persona.before-import.md")).exists():
                    write_whole(kept, ours.encode())
                write_whole(path.resolve(), f"{text}\n".encode())
            yield PeerItem(
                kind="persona", name=name, state="new" if self._request.persona else "offered", note=text
            )


def _exchanges(said: list[Said]) -> Iterator[tuple[datetime, str, str]]:
    """Each message of the operator's, with all that followed it."""
    starts = [at for at, one in enumerate(said) if one.by_operator or not at]
    for start, end in zip(starts, [*starts[1:], len(said)], strict=True):
        first = said[start]
        answers = (one.text for one in said[start:end] if not one.by_operator)
        yield first.at, first.text * first.by_operator, "\n\n".join(answers)
