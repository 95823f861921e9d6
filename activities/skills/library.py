"""Every change to a skill. The journal gets the version first, and then the folder gets its files."""

import base64
import contextlib
import difflib
import re
import uuid
from collections.abc import Callable
from pathlib import Path

from character.skills import Skill, load_skills, with_text
from character.watches.pages import difference
from memory import catalogue
from memory.blobs import BlobError
from memory.disk import write_whole
from memory.home import Home
from memory.skills.bundle import MAIN_FILE, Bundle, from_folder, text_of
from memory.skills.uses import Tally
from memory.stores import Memory
from schemas.errors import OperatorError
from schemas.skills import (
    ProposalAnswered,
    ProposalView,
    SkillAction,
    SkillChanged,
    SkillDetail,
    SkillFile,
    SkillList,
    SkillProposed,
    SkillView,
    VersionView,
)
from schemas.text import headline


class Library:
    def __init__(self, home: Home, memory: Memory, changed: Callable[[], object] = lambda: None) -> None:
        """`changed` has a running agent take the change up."""
        self._home, self._memory, self._changed = home, memory, changed
        self._librarian, self._uses = memory.librarian, memory.skill_uses

    def skills(self) -> dict[str, Skill]:
        return load_skills(self._home.skills, [])

    def named(self, name: str) -> Skill | None:
        """`Monthly invoices` and `monthly-invoices` are one skill."""
        skills = self.skills()
        alike = (skill for skill in skills.values() if folder_name(skill.name) == folder_name(name))
        return skills.get(name) or next(alike, None)

    def present(self, name: str) -> Bundle | None:
        return _files_of(self.named(name))

    def draft(self, name: str, description: str, text: str) -> Bundle:
        """The skill as it would be. One that is amended keeps its other files and fields."""
        old = self.present(name)
        written = with_text(old.text if old else "", old.skill.name if old else name, description, text)
        return Bundle({**(old.files if old else {}), MAIN_FILE: written.encode()})

    def shown(self, new: Bundle) -> str:
        """What the operator says yes to: all of a new skill, or the difference."""
        old = self.present(new.skill.name)
        return _difference(old.text, new.text) if old else new.text

    def put(
        self,
        new: Bundle,
        action: SkillAction,
        record_id: str | None = None,
        *,
        cycle_id: str | None = None,
        untrusted: bool = False,
    ) -> int:
        """Returns its version. Doing it again changes nothing."""
        record_id = record_id or f"skill/{uuid.uuid4()}"
        with self._librarian.lock:
            skill = self.named(new.skill.name)
            old, name = _files_of(skill), new.skill.name
            if not self._librarian.has(SkillChanged.store, record_id):
                self._keep_unrecorded(old, record_id)
                if not (old and old.digest == new.digest):
                    self._record(record_id, name, action, new, cycle_id, untrusted)
            versions = self._uses.versions(name)
            if versions and versions[-1].id == record_id:
                _write(skill.folder if skill and skill.folder else self._free_folder(name), new, old)
        self._changed()
        return len(versions)

    def revert(self, name: str, version: int | None) -> SkillDetail:
        """Without a version, to the one before what is there now."""
        with self._librarian.lock:
            name, now = self._known(name), self.present(name)
            versions = self._uses.versions(name)
            if version is None:
                others = (it for it in reversed(versions) if it.digest not in ("", now and now.digest))
                wanted = next(others, None)
            else:
                wanted = versions[version - 1] if version <= len(versions) else None
            if not (wanted and wanted.files):
                which = "earlier version" if version is None else f"version {version}"
                raise OperatorError(f"{name} has no {which} to go back to.")
            bundle = self._bundle(wanted)
        self.put(bundle, "reverted", untrusted=wanted.untrusted)
        return self.detail(name)

    def remove(self, name: str) -> SkillDetail:
        """Its versions stay, so `revert` brings it back."""
        with self._librarian.lock:
            skill, record_id = self.named(self._known(name)), f"skill/{uuid.uuid4()}"
            if not (skill and skill.folder and (old := _files_of(skill))):
                raise OperatorError(f"{name} is already removed.")
            self._keep_unrecorded(old, record_id)
            self._record(record_id, skill.name, "removed", None)
            if skill.folder.is_symlink():
                skill.folder.unlink()
            else:
                # What no version holds, such as a hidden file, stays behind under this name.
                aside = skill.folder.rename(skill.folder.with_name(f".removed-{uuid.uuid4().hex[:8]}"))
                _delete(aside, [*old.files, *(path.name for path in _main_files(aside))])
        self._changed()
        return self.detail(skill.name)

    def listed(self) -> SkillList:
        skills, tallies = self.skills(), self._uses.tallies()
        names = sorted({*skills, *self._uses.ever_changed()}, key=lambda it: (it not in skills, it.lower()))
        views = [self._view(name, skills.get(name), tallies.get(name, Tally())) for name in names]
        return SkillList(skills=views, proposals=self.proposals())

    def detail(self, name: str) -> SkillDetail:
        name, versions, before = self._known(name), [], ""
        for number, change in enumerate(self._uses.versions(name), start=1):
            main = (self._memory.blobs.shown(it.content) for it in change.files if it.path == MAIN_FILE)
            text = next(main, "")
            shown = {"files": [it.path for it in change.files], "difference": _difference(before, text)}
            versions.append(
                VersionView.model_validate(dict(change) | shown | {"number": number, "text": text})
            )
            before = text or before
        skill = self.named(name)
        now, view = _files_of(skill), self._view(name, skill, self._uses.tallies().get(name, Tally()))
        text, files = (now.text, sorted(now.files)) if now else ("", [])
        return SkillDetail(**dict(view), text=text, files=files, versions=versions)

    def proposals(self) -> list[ProposalView]:
        """Those that wait for an answer."""
        return [
            ProposalView(id=it.id, name=it.name, reason=it.reason, shown=self.shown(self._proposed(it)))
            for it in catalogue.starting_with(self._librarian, SkillProposed)
            if self._is_open(it)
        ]

    def answer(self, proposal_id: str, accepted: bool) -> ProposalAnswered:
        record_id = f"{proposal_id}/answer"
        with self._librarian.lock:
            proposal = self._librarian.get(SkillProposed, proposal_id)
            earlier = self._librarian.get(ProposalAnswered, record_id)
            if earlier and earlier.accepted == accepted:
                return earlier
            if not (proposal and self._is_open(proposal)):
                raise OperatorError(f"No proposal {headline(proposal_id)} waits for an answer.")
            if accepted:
                self.put(self._proposed(proposal), "saved", f"{proposal_id}/saved")
            signature = self._home.sign("skill proposal", proposal_id, str(accepted))
            return self._librarian.write(
                ProposalAnswered(
                    id=record_id, proposal_id=proposal_id, accepted=accepted, signature=signature
                )
            )

    def _is_open(self, proposal: SkillProposed) -> bool:
        """It lapses if its skill changes, or if what it was drawn from is forgotten."""
        if not proposal.text or self._librarian.has(ProposalAnswered.store, f"{proposal.id}/answer"):
            return False
        try:
            now = self.present(proposal.name)
        except OperatorError:
            return False
        forgotten = self._memory.experience.episodes.suppressed(proposal.cycle_ids)
        return proposal.replaces == (now.digest if now else "") and not forgotten

    def _proposed(self, proposal: SkillProposed) -> Bundle:
        return self.draft(proposal.name, proposal.description, proposal.text)

    def _known(self, name: str) -> str:
        names = [*self.skills(), *self._uses.ever_changed()]
        if name in names:
            return name
        if found := next((it for it in names if folder_name(it) == folder_name(name)), None):
            return found
        hint = "".join(f" Did you mean {it}?" for it in difflib.get_close_matches(name, names, n=1))
        raise OperatorError(f"There is no skill {headline(name)}.{hint}")

    def _view(self, name: str, skill: Skill | None, tally: Tally) -> SkillView:
        versions, edited = self._uses.versions(name), bool(skill)
        with contextlib.suppress(OperatorError):  # It has outgrown what a version can hold.
            edited = bool(versions and (now := _files_of(skill)) and now.digest != versions[-1].digest)
        return SkillView(
            name=name,
            description=skill.description if skill else "",
            version=len(versions),
            edited=edited and bool(versions),
            origin=versions[-1].origin if versions else "",
            removed=skill is None,
            uses=tally.uses,
            outcomes=tally.outcomes,
            last_used=tally.last,
        )

    def _keep_unrecorded(self, old: Bundle | None, record_id: str) -> None:
        if old and [it.digest for it in self._uses.versions(old.skill.name)[-1:]] != [old.digest]:
            self._record(f"{record_id}/found", old.skill.name, "found", Bundle(old.files))

    def _record(
        self,
        record_id: str,
        name: str,
        action: SkillAction,
        bundle: Bundle | None,
        cycle_id: str | None = None,
        untrusted: bool = False,
    ) -> None:
        digest, files = (bundle.digest, bundle.files) if bundle else ("", {})
        self._librarian.write(
            SkillChanged(
                id=record_id,
                cycle_id=cycle_id,
                name=name,
                action=action,
                files=[self._stored(path, data) for path, data in sorted(files.items())],
                digest=digest,
                origin=bundle.origin if bundle else "",
                untrusted=untrusted,
                signature=None if action == "found" else self._home.sign("skill", record_id, name, digest),
            )
        )

    def _stored(self, path: str, data: bytes) -> SkillFile:
        """A key that was pasted into a skill stays out of the journal."""
        if (text := text_of(data)) is None:
            return SkillFile(
                path=path, content=self._memory.blobs.put(base64.b64encode(data).decode()), binary=True
            )
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode()
        for secret in self._home.secret_values():
            text = text.replace(secret, "[secret]")
        return SkillFile(path=path, content=self._memory.blobs.put(text))

    def _bundle(self, version: SkillChanged) -> Bundle:
        try:
            texts = {it: self._memory.blobs.get(it.content) for it in version.files}
        except BlobError as error:
            raise OperatorError(f"That version of {version.name} cannot be read: {error}") from None
        files = {
            it.path: base64.b64decode(text) if it.binary else text.encode() for it, text in texts.items()
        }
        return Bundle(files, version.origin)

    def _free_folder(self, name: str) -> Path:
        """A folder with a broken skill, or with one of another name, is left alone."""
        places = (self._home.skills / f"{folder_name(name)}{f'-{n}' * (n > 1)}" for n in range(1, 1_000))
        return next(place for place in places if not place.is_file() and not _main_files(place))


def folder_name(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name.casefold()).strip("-")[:60] or "skill"


def _difference(old: str, new: str) -> str:
    return "\n".join(difference(old.splitlines(), new.splitlines()))


def _files_of(skill: Skill | None) -> Bundle | None:
    return from_folder(skill.folder) if skill and skill.folder else None


def _main_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[sS][kK][iI][lL][lL].[mM][dD]"))


def _write(folder: Path, new: Bundle, old: Bundle | None) -> None:
    """SKILL.md goes last, so that a new skill is not seen before all of it is there."""
    _delete(folder, [path for path in (old.files if old else ()) if path not in new.files])
    for path in sorted(new.files, key=MAIN_FILE.__eq__):
        if not old or old.files.get(path) != new.files[path]:
            spelt = _main_files(folder)[:1] if path == MAIN_FILE else []
            write_whole(spelt[0].resolve() if spelt else folder / path, new.files[path])


def _delete(folder: Path, paths: list[str]) -> None:
    for path in (folder / name for name in paths):
        path.unlink(missing_ok=True)
        for parent in (parent for parent in path.parents if parent.is_relative_to(folder)):
            with contextlib.suppress(OSError):  # It is not empty.
                parent.rmdir()
