"""What the Archivist is shown about loose ends, and keeping what it says of them."""

from contextlib import suppress
from datetime import datetime, tzinfo
from xml.etree.ElementTree import Element

from activities.loose_ends.listing import due_in_words, due_of, words_of
from activities.scheduling.times import written
from memory.cycles.readings import enclosures, readings
from memory.cycles.trust import Trust
from memory.forgetting.veil import FORGOTTEN
from memory.search.words import query_terms
from memory.stores import Memory
from schemas.cycle_log import CycleFinished, Message
from schemas.files import StoredFile
from schemas.gates import SensoryEvent
from schemas.ids import hashed
from schemas.loose_ends import MAX_END_CHARS, LooseEnd
from schemas.services.schedule import JobError, JobView
from schemas.text import attributes, clip, escape, headline

MOST_OPEN = 15
"""Of the operator's own, and as many from outside, so that strangers cannot crowd those out."""
_READ_CHARS = 8_000
_JOBS = 20
_CLOSED_SHOWN, _DISMISSED_COMPARED = 8, 1_000


class Noticing:
    """For one finished cycle."""

    def __init__(self, memory: Memory, message: Message, finished: CycleFinished) -> None:
        self._memory, self._ends = memory, memory.loose_ends
        self._message, self._finished = message, finished

    @property
    def may_settle(self) -> bool:
        """Whether a cycle with nothing to report is worth a call: its mail may be the awaited answer."""
        came_in = self._message.source == "email" or bool(self._message.quoted)
        return self._ends.enabled and came_in and bool(self._ends.open())

    def shown(self) -> str:
        zone = self._memory.zone
        jobs = (_in_short(job, zone) for job in self._memory.schedule.jobs(limit=_JOBS))
        parts = [
            f"<now>{self._message.timestamp.astimezone(zone):%A %Y-%m-%d %H:%M}</now>",
            f"<jobs>{escape('; '.join(jobs))}</jobs>",
        ]
        if self._ends.enabled:
            listed = "".join(
                f"<end{attributes({'id': end.end_id, 'state': end.state, 'due': due_in_words(end, zone)})}>"
                f"{escape(end.text)}</end>"
                for end in self._listed()
            )
            parts += [f"<loose_ends>{listed}</loose_ends>", *self._read()]
        return "\n".join(parts)

    def from_outside(self, text: str) -> bool:
        """Whether the Archivist's `text` may come from mail, a file or the web."""
        trust = Trust(self._memory, self._message)
        return trust.read_outside or trust.borrowed(text) or self.repeats_a_stranger(text)

    def repeats_a_stranger(self, text: str) -> bool:
        """Whether it has words from an untrusted loose end that the cycle itself did not have."""
        told = "\n".join([self._message.text, self._finished.reply])
        new = set(query_terms(text)) - set(query_terms(told))
        theirs = (set(query_terms(end.text)) for end in self._listed() if end.untrusted)
        return any(len(new & words) > 1 for words in theirs)

    def keep(self, archive: Element, moment: datetime) -> None:
        if not self._ends.enabled:
            return
        with self._memory.librarian.lock:
            for element in archive.findall("settled"):
                if (end := self._ends.get(element.attrib["id"].strip())) and end.state == "open":
                    self._settle(end, moment)
            for number, element in enumerate(archive.findall("loose_end")):
                self._note(element, f"{self._message.cycle_id}/archive/end-{number}", moment)

    def _listed(self) -> list[LooseEnd]:
        return [*self._ends.open(), *self._ends.closed(_CLOSED_SHOWN)] if self._ends.enabled else []

    def _settle(self, end: LooseEnd, moment: datetime) -> None:
        """A stranger's word must not close what the operator owes behind their back."""
        cycle_id = self._message.cycle_id
        record_id = f"{cycle_id}/archive/{end.end_id}"
        if not self._message.from_operator and end.kind != "awaited":
            text = f"The loose end {end.end_id} seems to be settled, so it is closed. Tell me if it is not."
            detail = f"{words_of(end)} (By {self._origin()}.)"
            event = SensoryEvent(
                id=record_id, cycle_id=cycle_id, name="loose_end_settled", text=text, detail=detail
            )
            self._memory.librarian.write(event)
        self._ends.save(end.model_copy(update={"state": "settled"}), record_id, moment, cycle_id)

    def _note(self, element: Element, record_id: str, moment: datetime) -> None:
        message, text, due = self._message, headline(element.text or "", MAX_END_CHARS), None
        with suppress(JobError, KeyError):
            due = due_of(element.attrib["due"], self._memory.zone, message.timestamp)
        new = LooseEnd.model_validate(
            {
                "end_id": f"end-{hashed(record_id, 6)}",
                **{
                    "kind": element.attrib["kind"].strip(),
                    "text": text,
                    "due": due,
                    "origin": self._origin(),
                },
                **{"noticed_in": message.cycle_id, "noticed_at": message.timestamp},
                "untrusted": self.from_outside(text) and not Trust(self._memory, message).operator_said(text),
            }
        )
        still_open = self._ends.open()
        named = self._ends.get(element.get("id", "").strip())
        if FORGOTTEN in text or self._ends.get(new.end_id):
            return
        if known := named or next((end for end in still_open if _same(end, new)), None):
            # Only its date moves, and only the operator moves one that they gave.
            may_move = message.from_operator or (known.untrusted and not known.corrected)
            if known.state == "open" and due and due != known.due and may_move:
                moved = known.model_copy(update={"due": due, "raised_at": None})
                self._ends.save(moved, record_id, moment, message.cycle_id)
            return
        closed = [*self._ends.closed(_DISMISSED_COMPARED, "dismissed"), *self._ends.closed(_CLOSED_SHOWN)]
        if any(_same(end, new) and (end.state == "dismissed" or end.due == due) for end in closed):
            return
        if sum(end.untrusted == new.untrusted for end in still_open) < MOST_OPEN or self._make_room(
            new, moment
        ):
            self._ends.save(new, record_id, moment, message.cycle_id)

    def _make_room(self, new: LooseEnd, moment: datetime) -> bool:
        """One with no date, or one that is past, gives way."""
        spare = [
            end
            for end in self._ends.open()
            if end.untrusted == new.untrusted and not end.corrected and not (end.due and end.due > moment)
        ]
        if oldest := min(spare, key=lambda end: end.noticed_at, default=None):
            self._ends.save(
                oldest.model_copy(update={"state": "lapsed"}), f"{oldest.end_id}/for/{new.end_id}", moment
            )
        return oldest is not None

    def _read(self) -> list[str]:
        """The steps give only a line of each mail or file, and a deadline may stand anywhere in one."""
        message = self._message
        texts = [text for _, text in enclosures(self._memory, message)]
        texts += [
            each.text
            for each in readings(self._memory, message.cycle_id)
            if each.step and each.kind == "stored"
        ]
        return [f"<read>{escape(clip(text, _READ_CHARS // len(texts[:4])))}</read>" for text in texts[:4]]

    def _origin(self) -> str:
        message, labels = self._message, self._message.labels
        day = f"{message.timestamp.astimezone(self._memory.zone):%-d %B}"
        if message.source == "email":
            return headline(f"a mail of {day} from {labels.get('from', 'someone')}", 200)
        if not message.from_operator:
            return headline(
                f"the job “{labels['name']}”, {day}" if "name" in labels else f"a message of {day}", 200
            )
        files = filter(None, (self._memory.librarian.get(StoredFile, each) for each in message.files))
        return headline(", ".join([f"your message of {day}", *(f"with {file.name}" for file in files)]), 200)


def _in_short(job: JobView, zone: tzinfo) -> str:
    """Its title leaves out a name that may come from outside."""
    if job.when:
        return f"{job.title}, a {job.when.kind} watch"
    return f"{job.title}, {written(job.soonest, zone)}" if job.soonest else job.title


def _same(one: LooseEnd, other: LooseEnd) -> bool:
    """A model does not word a thing twice alike. "Pay Ann" and "Pay Bob" must stay two."""
    ours, theirs = (set(query_terms(end.text)) for end in (one, other))
    fewer, more = sorted((ours, theirs), key=len)
    return one.text.casefold() == other.text.casefold() or (
        len(fewer) > 1 and fewer <= more and 2 * len(fewer) >= len(more)
    )
