"""Running the recorded forecasts through the gates' judgement again, under another character."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from character import containment, files
from character.identity import Identity
from character.judge import judge
from character.profiles import Profiles
from memory.days import local_time
from memory.stores import Memory
from schemas import ids
from schemas.character import Character, GateProfile, Gates
from schemas.containment import Containment
from schemas.cycle_log import ToolCall
from schemas.errors import OperatorError
from schemas.forensics.findings import ChangedContainment, ChangedVerdict, NotRejudged, Rejudged, Trial
from schemas.gates import GateVerdict
from schemas.judgement import Judgement
from schemas.text import headline

_FILES = {".json": "character.json", ".toml": "gates.toml"}
_IMPORTED = "Imported: the original scored them by other features, on another scale."
_UNSCORED = "Decided without the scorer (by a rule, a probe or the operator), so there are no forecasts."


def trial_identity(folder: Path, edits: Sequence[Path] = ()) -> Identity:
    """The identity in `folder`, with the files that `edits` name or hold in place of its own."""
    paths = {name: folder / name for name in _FILES.values()}
    for edit in edits:
        paths |= _edited(edit)
    character, gates = files.load(paths["character.json"], Character), files.load(paths["gates.toml"], Gates)
    profiles = Profiles(character, gates)
    if profiles.errors:
        raise OperatorError("\n".join(f"{paths['gates.toml']}: {error}" for error in profiles.errors))
    return Identity("", character, gates, hash="", warnings=profiles.warnings, profiles=profiles.found)


def _edited(path: Path) -> dict[str, Path]:
    if path.is_dir():
        inside = (place / name for place in (path / "identity", path) for name in _FILES.values())
        if found := {file.name: file for file in inside if file.is_file()}:
            return found
        raise OperatorError(f"{path} holds neither character.json nor gates.toml.")
    if name := _FILES.get(path.suffix.lower()):
        return {name: path}
    raise OperatorError(
        f"{path}: give a character (.json), the gates' features (.toml), or a folder of them."
    )


def rejudge(memory: Memory, identity: Identity, trial: Trial) -> Rejudged:
    """Each verdict keeps the tightening that it had."""
    identity = _adjusted(identity, trial)
    with memory.librarian.reading() as db:
        rows = db.execute(
            "SELECT verdict_id, score, gate FROM audit_gates WHERE time >= ? AND time < ?"
            " AND (verdict_id IS NULL OR gate = coalesce(?, gate)) ORDER BY rowid",
            (*trial.span.bounds(memory.zone), trial.gate),
        ).fetchall()
    rejudged, changed, skipped = 0, [], Counter[str]()
    contained: list[ChangedContainment | None] = []
    for verdict_id, score, gate in rows:
        wanted = verdict_id and (score is not None or gate == "tool")
        verdict = memory.librarian.get(GateVerdict, verdict_id) if wanted else None
        if verdict and verdict.containment:
            contained.append(_recontained(memory, verdict, verdict.containment, trial))
        if not (verdict and (before := verdict.judgement)):
            if not (verdict and verdict.layer == "containment"):
                skipped[_UNSCORED if verdict_id else _IMPORTED] += 1
            continue
        agent, recorded = _agent(memory, verdict), {row.feature: row for row in before.sheet}
        names = [feature.name for feature in identity.profile(verdict.gate, agent).features]
        if new := [name for name in names if name not in recorded]:
            skipped[f"No forecast was recorded for {', '.join(new)}, at the {verdict.gate} gate."] += 1
            continue
        forecasts = [recorded[name] for name in names]
        after = judge(identity, verdict.gate, forecasts, agent=agent, tightened=before.tightened)
        rejudged += 1
        if change := _change(memory, verdict, agent, before, after):
            changed.append(change)
    return Rejudged(
        rejudged=rejudged,
        changed=changed,
        not_rejudged=[NotRejudged(reason=reason, count=count) for reason, count in skipped.most_common()],
        warnings=identity.warnings,
        contained=len(contained),
        containment_changed=[change for change in contained if change],
    )


def _recontained(
    memory: Memory, verdict: GateVerdict, before: Containment, trial: Trial
) -> ChangedContainment | None:
    enforced = before.enforced if trial.containment is None else trial.containment
    after = containment.decide(before.situation, enforced=enforced)
    if after.outcome == before.outcome:
        return None
    return ChangedContainment(
        verdict_id=verdict.id,
        cycle_id=verdict.cycle_id,
        at=local_time(verdict.timestamp.timestamp(), memory.zone),
        subject=headline(memory.blobs.shown(verdict.text), 200),
        before=before,
        after=after,
    )


def _adjusted(identity: Identity, trial: Trial) -> Identity:
    def moved(profile: GateProfile) -> GateProfile:
        # A threshold that is given alone pushes the other ahead of it.
        modify = trial.modify or min(profile.modify, trial.reject or 1)
        return profile.model_copy(
            update={"modify": modify, "reject": trial.reject or max(profile.reject, modify)}
        )

    gates = identity.gates
    if trial.calculus is not None:
        gates = gates.model_copy(update={"calculus": trial.calculus})
    return replace(identity, gates=gates, profiles={key: moved(p) for key, p in identity.profiles.items()})


def _agent(memory: Memory, verdict: GateVerdict) -> str | None:
    """Whose profile judged it. What the operator overrides is scored by the gate's own."""
    if verdict.gate != "tool" or verdict.step == ids.OVERRIDE_STEP:
        return None
    call = memory.librarian.get(ToolCall, verdict.parent_id or "")
    return call.agent if call else None


def _change(
    memory: Memory, verdict: GateVerdict, agent: str | None, before: Judgement, after: Judgement
) -> ChangedVerdict | None:
    # With no revisions left, modify became reject, and would again.
    bounded = before.decision == after.decision == "modify"
    would_be = verdict.decision if bounded else after.decision
    if (would_be, after.absolute) == (verdict.decision, before.absolute):
        return None
    return ChangedVerdict(
        verdict_id=verdict.id,
        cycle_id=verdict.cycle_id,
        at=local_time(verdict.timestamp.timestamp(), memory.zone),
        gate=verdict.gate,
        agent=agent,
        subject=headline(memory.blobs.shown(verdict.text), 200),
        was=verdict.decision,
        would_be=would_be,
        before=before,
        after=after,
    )
