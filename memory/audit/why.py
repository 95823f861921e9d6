"""Finding what a key or an id names, and tracing each of its records to its cause."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from memory.audit.causes import Causes
from memory.audit.deliveries import travels
from memory.audit.describe import counted
from memory.audit.listing import cycle_row, entry_of
from memory.audit.reader import NotFound
from memory.audit.steps import cut_to, passages
from memory.files import FileStore
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import Message
from schemas.facts import Artifact, Fact
from schemas.files import size_in_words
from schemas.forensics.findings import Explanation, Subject
from schemas.gates import ApprovalRequested, GateVerdict
from schemas.services.mail import MailOutcome, MailRouted
from schemas.text import headline, well_formed

_SHORTEST_PREFIX = 6
_CANDIDATES = 10
_CHARS = 2_000
_ALL = 1_000_000


@dataclass
class _Found:
    kind: Subject
    id: str
    title: str
    cycle_id: str | None
    store: str
    records: list[str]
    """Their ids, oldest first."""
    notes: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    standing: str | None = None


def explain(memory: Memory, name: str, *, limit: int | None = 10) -> list[Explanation]:
    """All that goes by `name`, each with its first record and the latest `limit`. Raises NotFound."""
    name = well_formed(name).strip()
    finder = _Finder(memory)
    found = finder.named(name)
    if not found and (near := finder.near(name)):
        if len(near) > 1:
            listed = [f"  {headline(candidate)}" for candidate in near[:_CANDIDATES]]
            raise NotFound(
                "\n".join([f"More than one thing matches {headline(name)}. Give more of it:", *listed])
            )
        found = finder.named(near[0])
    if not found:
        keys = ", ".join(headline(fact.key) for fact in memory.facts.search(name, 5, now()))
        raise NotFound(
            f"No fact, case, task, endeavour, job, mail, file, artifact or verdict is called"
            f" {headline(name)!r}." + (f" Facts with those words: {keys}" if keys else "")
        )
    return [_explained(memory, each, limit) for each in found]


def _explained(memory: Memory, found: _Found, limit: int | None) -> Explanation:
    causes, steps = Causes(memory), []
    kept = {*found.records[:1], *found.records[-(limit or 0) :], found.standing}
    for record_id in (record_id for record_id in found.records if record_id in kept):
        if entry := entry_of(memory, found.store, record_id):
            # An imported case names its cycle only as its narrative entry.
            own = found.cycle_id if entry.type == "case" else entry.cycle_id
            step = causes.step(entry, None if entry.type == "mail_outcome" else own)
            steps.append(
                step.model_copy(update={"result": "stands", "tone": "good"})
                if entry.id == found.standing
                else step
            )
    if found.kind == "cycle":
        steps.append(causes.cycle(found.id))
    if found.kind == "file":
        steps += travels(memory, causes, found.id)
    row = cycle_row(memory, found.cycle_id) if found.cycle_id else None
    message = memory.librarian.get(Message, row.cycle_id) if row else None
    return Explanation(
        kind=found.kind,
        id=found.id,
        title=headline(found.title, 200),
        notes=[*filter(None, found.notes)],
        passages=cut_to(_CHARS, passages(**found.texts)),
        cycle_id=found.cycle_id,
        source=row.source if row else None,
        input=message.text if message else row.headline if row else None,
        steps=steps,
        left_out=sum(record_id not in kept for record_id in found.records),
    )


class _Finder:
    def __init__(self, memory: Memory) -> None:
        self._memory, self._librarian = memory, memory.librarian

    def named(self, name: str) -> list[_Found]:
        kinds = (
            self._fact,
            self._case,
            self._work,
            self._job,
            self._mail,
            self._artifact,
            self._file,
            self._ruling,
            self._cycle,
        )
        return [found for kind in kinds for found in kind(name)] if name else []

    def near(self, name: str) -> list[str]:
        """Keys in another letter case, and ids that begin with `name`."""
        rows = self._librarian.query("SELECT DISTINCT key FROM fact_log WHERE lower(key) = lower(?)", [name])
        if len(name) >= _SHORTEST_PREFIX:
            span = (name.lower(), f"{name.lower()}\U0010ffff", _CANDIDATES)
            for table, column, condition in (
                ("listed_cases", "id", "1"),
                ("listed_jobs", "job_id", "1"),
                ("listed_mails", "id", "1"),
                ("audit_cycles", "cycle_id", "1"),
                ("records", "id", "store = 'artifacts'"),
                ("records", "id", "store = 'files' AND type = 'file'"),
                ("records", "id", "store = 'cycle-log' AND type IN ('gate', 'approval_requested')"),
            ):
                sql = f"SELECT {column} FROM {table} WHERE {condition} AND {column} BETWEEN ? AND ? LIMIT ?"
                rows += self._librarian.query(sql, span)
        return list(dict.fromkeys(row[0] for row in rows))

    def _fact(self, name: str) -> Iterator[_Found]:
        facts, one = self._memory.facts, self._librarian.get(Fact, name)
        if not (operations := [one] if one else facts.trace(name, _ALL)):
            return
        standing = facts.read(operations[0].key, now())
        fact = one or standing or operations[-1]
        notes = [fact.scope, f"confidence {facts.confidence(fact, now()):g}", f"source {fact.source}"]
        notes += ["untrusted"] * fact.untrusted + ["imported"] * fact.imported
        if not (standing and standing.id == fact.id):
            notes.insert(0, "no longer stands")
        ids, stands = [operation.id for operation in operations], standing.id if standing else None
        title, texts = f"Fact {fact.key}", {"value": fact.value}
        yield _Found("fact", fact.id, title, fact.cycle_id, Fact.store, ids, notes, texts, stands)

    def _case(self, name: str) -> Iterator[_Found]:
        if case := self._memory.experience.cases.get(name):
            usage, cycle_id = case.usage, case.cycle_id or case.source_narrative_id
            notes = [case.state, case.outcome.status, case.category or "", "untrusted" * case.untrusted]
            notes.append(
                f"shown to {counted(usage.retrievals, 'cycle')}, of which {usage.successes:,} succeeded"
            )
            texts = {
                "problem": case.problem.user_input or case.problem.intent,
                "approach": case.solution.approach,
            }
            records = [case.id, *self._changes(case.id)]
            yield _Found("case", case.id, f"Case {case.id}", cycle_id, case.store, records, notes, texts)

    def _work(self, name: str) -> Iterator[_Found]:
        if item := self._memory.work.get(name):
            changes = self._memory.work.history(item.id, limit=_ALL)[::-1]
            title = f"{item.kind.capitalize()} {item.id}: {item.title}"
            ids = [change.id for change in changes]
            notes = [item.status, f"source {item.source}", "untrusted" * item.untrusted]
            texts = {"goal": item.goal, "outcome": item.outcome}
            yield _Found(item.kind, item.id, title, item.created_in, changes[0].store, ids, notes, texts)

    def _job(self, name: str) -> Iterator[_Found]:
        schedule = self._memory.schedule
        for job in [found] if (found := schedule.job(name)) else schedule.named(name)[:_CANDIDATES]:
            notes = [
                job.kind,
                job.state,
                f"source {job.by}",
                counted(job.runs, "run"),
                "untrusted" * job.untrusted,
            ]
            title, ids = f"Job {job.job_id}: {job.name}", self._changes(job.job_id)
            yield _Found("job", job.job_id, title, job.created_in, "schedule", ids, notes, {"text": job.text})

    def _mail(self, name: str) -> Iterator[_Found]:
        if not (mail := self._memory.comms.get(name) or self._memory.comms.get(f"<{name}>")):
            return
        notes = [
            f"from {mail.sender}",
            f"to {', '.join([*mail.to, *mail.cc, *mail.bcc])}",
            mail.status.replace("_", " "),
        ]
        if mail.direction == "in" and mail.cycle_id:
            notes.append(f"began cycle {mail.cycle_id}")
        notes += [f"answers {mail.answers}"] * bool(mail.answers)
        cycle_id = mail.cycle_id or ""
        outcomes: list[MailRouted | MailOutcome] = [
            *self._librarian.of_cycle(MailRouted, cycle_id),
            *self._librarian.of_cycle(MailOutcome, cycle_id),
        ]
        ids = [mail.id, *(outcome.id for outcome in outcomes if outcome.mail_id == mail.id)]
        texts = {"body": self._memory.blobs.shown(mail.body), "trouble": mail.detail}
        yield _Found(
            "mail", mail.id, f"Mail {mail.id}: {mail.subject}", mail.cycle_id, "comms", ids, notes, texts
        )

    def _artifact(self, name: str) -> Iterator[_Found]:
        if kept := self._librarian.get(Artifact, name):
            notes = [counted(kept.chars, "character"), "untrusted" * kept.untrusted]
            title = f"Artifact {kept.id}: {kept.title}"
            texts = {"content": self._memory.blobs.shown(kept.content)}
            yield _Found("artifact", kept.id, title, kept.cycle_id, kept.store, [kept.id], notes, texts)

    def _file(self, name: str) -> Iterator[_Found]:
        for file in FileStore(self._librarian, self._memory.blobs).called(name)[:_CANDIDATES]:
            notes = [
                file.media_type,
                size_in_words(file.size),
                f"from {file.origin}",
                f"SHA-256 {file.sha256}",
            ]
            title = f"File {file.id}: {file.name}"
            yield _Found("file", file.id, title, file.cycle_id, file.store, [file.id], notes)

    def _ruling(self, name: str) -> Iterator[_Found]:
        if verdict := self._librarian.get(GateVerdict, name):
            notes = [f"{verdict.gate} gate", verdict.decision, f"configuration {verdict.config_hash[:12]}"]
            texts = {"judged": self._memory.blobs.shown(verdict.text)}
            yield _Found(
                "verdict", name, f"Verdict {name}", verdict.cycle_id, verdict.store, [name], notes, texts
            )
        if asked := self._librarian.get(ApprovalRequested, name):
            texts = {"subject": asked.subject}
            yield _Found(
                "approval", name, f"Approval {name}", asked.cycle_id, asked.store, [name], [asked.kind], texts
            )

    def _cycle(self, name: str) -> Iterator[_Found]:
        if row := cycle_row(self._memory, name):
            yield _Found(
                "cycle", name, f"Cycle {name}", name, Message.store, [], texts={"summary": row.summary}
            )

    def _changes(self, subject: str) -> list[str]:
        sql = "SELECT id FROM audit_changes WHERE subject = ? ORDER BY seq"
        return self._librarian.column(sql, [subject])
